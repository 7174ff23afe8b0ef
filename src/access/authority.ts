import { partsOf, secretsSentByProperties, WHOLE } from '../model/authorship.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import type { Account, Author } from '../store/authors.js';
import type { Judge, SecretRecord, Secrets, Use } from '../store/secrets.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { RecentAnswers } from '../util/recent-answers.js';
import { quote } from '../util/text.js';
import type { Accounts } from './accounts.js';
import { adopt } from './adoption.js';
import type { UserPrincipal } from './chain.js';
import type { Authorizer } from './provider.js';
import { Rights } from './rights.js';
import type { FileRoles } from './roles-file.js';
import { againstCode, againstSecret, barredStanding, inheritedStanding, type Standing } from './standing.js';

interface Sources {
  store: Store;
  secrets: Secrets;
  accounts: Accounts;
  fileRoles(): FileRoles;
  authorizer: Authorizer | undefined;
}

/** How often one refusal is told in the events, however often it is met. */
const RETELL_SECONDS = 600;
const REMEDY = 'Give them the right back, or have someone who has it apply the deployment again, with this part in it';
/** For a part that its deployment no longer has, such as the address of a last notification. */
const NOBODY: Standing = { ...inheritedStanding('who is no longer on record', []), runsCode: false };

/** Judges each read of a secret and each run of a command by the rights that its author has at that moment. */
export class Authority implements Judge {
  readonly accounts: Accounts;
  private readonly told: RecentAnswers<void>;

  constructor(
    private readonly sources: Sources,
    private readonly runtime: Runtime,
  ) {
    this.accounts = sources.accounts;
    this.told = new RecentAnswers(runtime.clock, RETELL_SECONDS);
  }

  async demandCode(use: Use, what: string): Promise<void> {
    const standing = await this.standingIn(use, what);
    const against = againstCode(standing);
    if (against)
      await this.refuse(use, `${what} is refused: the deployment's author, ${standing.name}, ${against}. ${REMEDY}`);
  }

  async demandSecret(use: Use, secret: SecretRecord): Promise<void> {
    const what = `the use of secret ${quote(secret.key)}`;
    const standing = await this.standingIn(use, what);
    const against = againstSecret(standing, secret);
    const remedy = standing.barred ? REMEDY : 'Its owner must share it, or be the one to apply the deployment again';
    if (against)
      await this.refuse(use, `${what} is refused: the deployment's author, ${standing.name}, ${against}. ${remedy}`);
    for (const account of secret.private ? await this.steering(use, secret.key) : []) {
      const editor = await this.standingOf(use, account);
      const objection = againstSecret(editor, secret);
      if (objection)
        await this.refuse(
          use,
          `${what} is refused: it depends on runtime properties that were set by ${editor.name}, who ${objection}. Have its owner set them`,
        );
    }
  }

  /** Throws where the author's provider cannot say. */
  async standingOf(ref: DeploymentRef, author: Account & Partial<Author>): Promise<Standing> {
    if (author.inherited) return inheritedStanding(author.username, JSON.parse(author.inherited) as string[]);
    const { user, doubt } = await this.accounts.find(author);
    if (doubt) await this.tell(ref, 'author_unconfirmed', `${doubt}, so its last answer stands, for up to an hour`);
    return user ? this.standingOfUser(ref, user) : barredStanding(author.username, 'is deleted or deactivated');
  }

  /** Gives authors to a deployment that was stored with none. */
  async adopt(ref: DeploymentRef): Promise<void> {
    if (!(await this.sources.store.authors.of(ref, WHOLE)))
      await adopt(ref, { ...this.sources, standingOf: (user) => this.standingOfUser(ref, user) });
  }

  async adoptAll(): Promise<void> {
    for (const ref of await this.sources.store.authors.unrecorded()) await this.adopt(ref);
  }

  private async standingIn(use: Use, what: string): Promise<Standing> {
    const { authors } = this.sources.store;
    const author = (await authors.of(use, use.part)) ?? (await this.adopt(use).then(() => authors.of(use, use.part)));
    if (!author) return NOBODY;
    return this.standingOf(use, author).catch(async (error: unknown) => {
      if (!(error instanceof TidemarkError)) throw error;
      const message = `${what} is refused: ${error.message}. Mend the provider, or have another user apply the deployment again`;
      await this.tell(use, 'use_refused', message);
      throw new TidemarkError(error.code, message);
    });
  }

  private async standingOfUser({ tenant, deployment }: DeploymentRef, user: UserPrincipal): Promise<Standing> {
    const { identity, name } = user;
    const rights = new Rights(identity, tenant, this.sources.fileRoles());
    const endpoint = { method: 'PUT', path: `/api/deployments/${deployment}` };
    // A `deny`, or an authorizer's no, refuses requests. A freeze on changes must not stop all scaling.
    const allowed = async (): Promise<boolean | undefined> =>
      this.sources.authorizer?.authorize({ identity, tenant, permission: 'deploy', ...endpoint });
    let barred: string | undefined;
    if (!rights.member) barred = `no longer belongs to tenant ${tenant}`;
    else if (!rights.grants('deploy', endpoint) && !(await allowed().catch(() => false)))
      barred = 'lacks the permission "deploy"';
    return {
      name,
      barred,
      runsCode: rights.grants('run_code'),
      sees: (secret) => !secret.private || rights.administrator || secret.created_by === name,
    };
  }

  /** Those whose runtime properties may have chosen this secret, or the address that it goes to. */
  private async steering(use: Use, key: string): Promise<Account[]> {
    const { store } = this.sources;
    if (use.polled)
      return secretsSentByProperties(use.polled.spec).includes(key) ? store.authors.editors(use, use.polled.node) : [];
    const editors = use.part === WHOLE ? await store.authors.editors(use) : [];
    if (editors.length === 0) return [];
    const [whole] = partsOf((await store.topology(use, '')).deployment.spec);
    return whole?.secrets.includes(key) ? [] : editors;
  }

  private async refuse(use: Use, message: string): Promise<never> {
    await this.tell(use, 'use_refused', message);
    throw new TidemarkError('forbidden_error', message);
  }

  private tell({ tenant, deployment }: DeploymentRef, type: string, message: string): Promise<void> {
    const { clock, log } = this.runtime;
    return this.told.get(`${deploymentKey({ tenant, deployment })} ${message}`, async () => {
      const level = type === 'use_refused' ? 'error' : 'warning';
      log.warn({ tenant, deployment, cause: message }, "an author's rights are in question");
      await this.sources.store
        .note([], [{ tenant, deployment, time: clock.now(), type, level, message }])
        .catch((error: unknown) => log.warn({ cause: messageOf(error) }, 'an event could not be recorded'));
    });
  }
}
