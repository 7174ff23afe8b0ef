import { setTimeout as delay } from 'node:timers/promises';
import { pollsPart, receiverPart, WHOLE } from '../model/authorship.js';
import { Masker } from '../model/masking.js';
import type { Destination } from '../model/notice.js';
import type { NodeRecord } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import type { SecretReader } from '../model/secret-text.js';
import type { Clock } from '../util/clock.js';
import { TidemarkError } from '../util/errors.js';
import { RecentAnswers } from '../util/recent-answers.js';
import { quote } from '../util/text.js';
import { HeldSecrets } from './held-secrets.js';
import type { KeyRing } from './key-ring.js';
import type { Row } from './rows.js';
import type { Db } from './tables.js';

export type SecretRecord = Omit<Row<'secrets'>, 'sealed'>;

const SHOWN = ['tenant', 'key', 'hidden', 'private', 'every_tenant', 'created_at', 'updated_at', 'created_by'] as const;

const GUARDED = ['hidden', 'private', 'created_at', 'created_by'] as const;

/** Which part of which deployment is acting. */
export interface Use extends DeploymentRef {
  part: string;
  /** Set for a node's polls. */
  polled?: NodeRecord;
}

/** Each throws unless the part's author may do this now. */
export interface Judge {
  demandSecret(use: Use, secret: SecretRecord): Promise<void>;
  demandCode(use: Use, what: string): Promise<void>;
}

interface Judged {
  judge: Judge;
  clock: Clock;
  polled: RecentAnswers<[string, Masker]>;
  maskers: RecentAnswers<Masker | undefined>;
}

/** Thousands of instances are polled with one secret, and share one reading of it for this long. */
const POLL_SECONDS = 0.5;
/** How long polls without secrets keep a masker while their node does not change. */
const QUIET_SECONDS = 60;
const PATIENCE_MS = 1000;

/** Each tenant's secrets, sealed in the database. */
export class Secrets {
  private readonly held: HeldSecrets;
  private judged: Judged | undefined;

  constructor(
    private readonly db: Db,
    private readonly ring: KeyRing,
  ) {
    this.held = new HeldSecrets(db, ring);
  }

  /** The judge needs the store, so it comes later. No deployment gets a secret before it has. */
  judgeBy(judge: Judge, clock: Clock): void {
    this.judged = {
      judge,
      clock,
      polled: new RecentAnswers(clock, POLL_SECONDS),
      maskers: new RecentAnswers(clock, QUIET_SECONDS),
    };
  }

  get judge(): Judge {
    return this.judging.judge;
  }

  /** The tenant's own, and the global ones whose keys it does not have. */
  async list(tenant: string): Promise<SecretRecord[]> {
    const records = await this.db
      .selectFrom('secrets')
      .select(SHOWN)
      .where((row) => row.or([row('tenant', '=', tenant), row('every_tenant', '=', 1)]))
      .orderBy('key')
      .execute();
    const own = new Set(records.filter((record) => record.tenant === tenant).map(({ key }) => key));
    return records.filter((record) => record.tenant === tenant || !own.has(record.key));
  }

  async tenantsWith(key: string): Promise<string[]> {
    const rows = await this.db.selectFrom('secrets').select('tenant').where('key', '=', key).execute();
    return rows.map(({ tenant }) => tenant);
  }

  /** It needs no key, so a secret whose key is lost can still be replaced or deleted. */
  async describe(tenant: string, key: string): Promise<SecretRecord> {
    const { sealed: _sealed, ...record } = await this.row(tenant, key);
    return record;
  }

  async get(tenant: string, key: string): Promise<SecretRecord & { value: string }> {
    const { sealed, ...record } = await this.row(tenant, key);
    return { ...record, value: this.ring.open(sealed, `${record.tenant}/${key}`) };
  }

  /**
   * How a deployment reads secrets, with the rights that their author has at each read.
   * @param part Default: the polls of a node, or else the whole of a blueprint.
   */
  readerFor(ref: DeploymentRef | NodeRecord, part?: string): SecretReader {
    const { tenant, deployment } = ref;
    if (part !== undefined || !('node' in ref && 'spec' in ref)) {
      const read = (key: string): Promise<string> => this.give({ tenant, deployment, part: part ?? WHOLE }, key);
      return Object.assign(read, { masker: () => this.maskerFor(ref) });
    }
    const use = { tenant, deployment, part: pollsPart(ref.spec).id, polled: ref };
    if (!use.part) return Object.assign((key: string) => this.give(use, key), { masker: () => this.maskerOfPoll(ref) });
    // A masker that is read after a value knows it, and every value that was read before.
    let latest: Masker | undefined;
    const read = async (key: string): Promise<string> => {
      const [value, masker] = await this.judging.polled.get(
        `${deploymentKey(ref)} ${ref.node} ${use.part} ${key}`,
        async () => [await this.give(use, key), await this.maskerFor(ref)],
      );
      if (!latest || masker.size > latest.size) latest = masker;
      return value;
    };
    return Object.assign(read, { masker: async () => latest ?? new Masker() });
  }

  /** Deployments share an address's outbox. Leaves out the notices of those that may not use its secrets, and throws if that is all. */
  async forNotices<Notice extends DeploymentRef>(
    destination: Destination,
    notices: Notice[],
  ): Promise<{ notices: Notice[]; read: SecretReader }> {
    const { tenant } = destination;
    const { id: part, secrets: keys } = receiverPart(destination);
    const values = new Map<string, string>();
    const refusals = new Map<string, TidemarkError>();
    const authored = this.db.selectFrom('authors').where('tenant', '=', tenant).where('part', '=', part);
    const theirs = notices.length > 0 ? notices : await authored.select('deployment').execute();
    const senders = new Set(theirs.length > 0 ? theirs.map(({ deployment }) => deployment) : ['']);
    for (const deployment of senders) {
      try {
        for (const key of keys) values.set(key, await this.give({ tenant, deployment, part }, key));
      } catch (error) {
        if (!(error instanceof TidemarkError && error.code === 'forbidden_error')) throw error;
        refusals.set(deployment, error);
      }
    }
    if (refusals.size === senders.size) throw [...refusals.values()][0];
    return {
      notices: notices.filter(({ deployment }) => !refusals.has(deployment)),
      read: async (key) => values.get(key) as string,
    };
  }

  /** Knows every value that the deployment has been given. */
  maskerFor(ref: DeploymentRef): Promise<Masker> {
    return this.held.masker(ref);
  }

  /** For a deployment that was given its secrets before anything kept count. */
  async assumeHeld(ref: DeploymentRef, keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      const row = await this.find(ref.tenant, key);
      if (row?.tenant === ref.tenant) await this.held.add(ref, row);
    }
  }

  /**
   * False where it exists and `replace` is off.
   * @param seen What the caller was allowed to replace. False too where the secret has changed hands or visibility since.
   */
  async put(record: SecretRecord, value: string, replace: boolean, seen?: SecretRecord): Promise<boolean> {
    const { tenant, key, hidden, every_tenant, created_at, updated_at, created_by } = record;
    const content = {
      sealed: this.ring.seal(value, `${tenant}/${key}`),
      hidden,
      private: record.private,
      every_tenant,
      updated_at,
    };
    const result = await this.db
      .insertInto('secrets')
      .values({ tenant, key, created_at, created_by, ...content })
      .onConflict((conflict) => {
        if (!replace) return conflict.doNothing();
        const update = conflict.columns(['tenant', 'key']).doUpdateSet(content);
        return seen
          ? GUARDED.reduce((query, column) => query.where(`secrets.${column}`, '=', seen[column]), update)
          : update;
      })
      .executeTakeFirstOrThrow();
    this.judged?.polled.clear();
    return Number(result.numInsertedOrUpdatedRows) > 0;
  }

  async delete(tenant: string, key: string): Promise<void> {
    await this.db.deleteFrom('secrets').where('tenant', '=', tenant).where('key', '=', key).execute();
    this.judged?.polled.clear();
  }

  /** Seals every secret with the first key, which `generate` makes first. Older keys stay in the file, for snapshots. */
  async rotate(generate: boolean): Promise<{ key_id: string; resealed: number }> {
    const key_id = this.ring.sealingKey(generate);
    return this.db.transaction().execute(async (db) => {
      const rows = await db.selectFrom('secrets').selectAll().execute();
      for (const { tenant, key, sealed } of rows) {
        const resealed = this.ring.seal(this.ring.open(sealed, `${tenant}/${key}`), `${tenant}/${key}`);
        // One that was replaced meanwhile keeps its new value.
        await db
          .updateTable('secrets')
          .set({ sealed: resealed })
          .where('tenant', '=', tenant)
          .where('key', '=', key)
          .where('sealed', '=', sealed)
          .execute();
      }
      await this.held.reseal(db);
      return { key_id, resealed: rows.length };
    });
  }

  /** How many were sealed with a key that is not here. */
  async unreadable(): Promise<number> {
    const rows = await this.db.selectFrom('secrets').select('sealed').execute();
    return rows.filter(({ sealed }) => !this.ring.canOpen(sealed)).length;
  }

  private get judging(): Judged {
    if (!this.judged) throw new Error('nothing judges the use of secrets yet');
    return this.judged;
  }

  /** A poll that has no secrets may still get its driver's echoed. It must stay cheap, and go on while the database is away. */
  private async maskerOfPoll(node: NodeRecord): Promise<Masker> {
    const read = (): Promise<Masker | undefined> =>
      Promise.race([this.maskerFor(node).catch(() => undefined), delay(PATIENCE_MS, undefined, { ref: false })]);
    const key = `${deploymentKey(node)} ${node.node} ${node.version} ${node.heldBy}`;
    // A running execution may be handing out new values, in another process.
    const moment = node.heldBy === undefined ? '' : Math.floor((this.judged?.clock.monotonic() ?? 0) / POLL_SECONDS);
    const found = await this.judged?.maskers.get(`${key} ${moment}`, read);
    return (await this.held.remembered(node)) ?? found ?? new Masker();
  }

  /** One row is judged and opened, so that no other secret can take its place in between. */
  private async give(use: Use, key: string): Promise<string> {
    const row = await this.row(use.tenant, key, '; create it with "tidemark secrets create"');
    await this.judge.demandSecret(use, row);
    const value = this.ring.open(row.sealed, `${row.tenant}/${key}`);
    // A held value is sealed for its holder's tenant, which a global secret's need not be.
    const sealed = row.tenant === use.tenant ? row.sealed : this.ring.seal(value, `${use.tenant}/${key}`);
    await this.held.hold(use, { key, sealed }, value);
    return value;
  }

  private async find(tenant: string, key: string): Promise<Row<'secrets'> | undefined> {
    // A computed name may be any text, and PostgreSQL takes no NUL.
    if (key.includes('\0')) return undefined;
    const named = this.db.selectFrom('secrets').selectAll().where('key', '=', key);
    const own = await named.where('tenant', '=', tenant).executeTakeFirst();
    return own ?? named.where('every_tenant', '=', 1).executeTakeFirst();
  }

  private async row(tenant: string, key: string, remedy = ''): Promise<Row<'secrets'>> {
    const row = await this.find(tenant, key);
    if (!row) throw new TidemarkError('not_found_error', `there is no secret ${quote(key)}${remedy}`);
    return row;
  }
}
