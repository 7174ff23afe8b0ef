import type { Account } from '../store/authors.js';
import type { Row } from '../store/rows.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import { formatDuration } from '../util/duration.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { RecentAnswers } from '../util/recent-answers.js';
import { ADMIN, localAdmin } from './authenticator.js';
import type { Chain, UserPrincipal } from './chain.js';
import { DATABASE, databaseProvider } from './database-provider.js';
import type { Identity, Provider } from './provider.js';

/** How often a directory is asked about one user, and how often an unchanged answer is stored. */
const ASK_SECONDS = 60;
/** How long a provider that failed is left alone, so that each use does not wait for its timeout. */
const RETRY_SECONDS = 10;
/** How long a provider's last answer stands in for it. */
const OUTAGE_SECONDS = 3600;

export interface Found {
  /** Undefined for one who is deleted or deactivated. */
  user: UserPrincipal | undefined;
  /** Set where this is the last answer of a provider that cannot be asked now. */
  doubt?: string;
}

export function accountOf({ provider, identity }: UserPrincipal): Account {
  return { provider, username: identity.username };
}

/** Says who a user is now, while they are not there to log in. */
export class Accounts {
  private readonly failedAt = new Map<string, number>();
  private readonly described: RecentAnswers<Identity | undefined>;

  constructor(
    private readonly chain: Chain,
    private readonly store: Store,
    private readonly runtime: Runtime,
  ) {
    this.described = new RecentAnswers(runtime.clock, 1);
  }

  /** Throws where nobody can say, and the last answer is too old. */
  async find(account: Account): Promise<Found> {
    if (account.provider === DATABASE) return { user: await this.inDatabase(account.username) };
    const stored = await this.store.authors.account(account);
    const confirmed = await this.confirm(account, stored);
    const doubt = confirmed
      ? undefined
      : `the provider "${account.provider}" cannot be asked about ${account.username}`;
    const row = confirmed ?? stored;
    if (!row || (doubt && this.ageOf(row) > OUTAGE_SECONDS))
      throw new TidemarkError(
        'service_unavailable_error',
        `${doubt}, and has not answered for over ${formatDuration(OUTAGE_SECONDS)}`,
      );
    if (row.identity === null) return { user: undefined };
    const provider = this.providerOf(account) ?? { name: account.provider };
    return { user: await this.chain.principalOf(provider, JSON.parse(row.identity) as Identity), doubt };
  }

  /** Who a name in a record stands for, where any provider can say. */
  async named(name: string): Promise<UserPrincipal | undefined> {
    if (name === ADMIN || (await this.store.people.user(name))) return this.inDatabase(name);
    for (const provider of this.chain.providers.filter((each) => each.name !== DATABASE)) {
      const username = name.startsWith(`${provider.name}:`) ? name.slice(provider.name.length + 1) : name;
      if (!provider.lookup && !provider.describe) continue;
      const { user } = await this.find({ provider: provider.name, username }).catch(() => ({ user: undefined }));
      if (user?.name === name) return user;
    }
    return undefined;
  }

  /** Keeps what the provider said at login, for when it cannot be asked. */
  async enrol(user: UserPrincipal): Promise<void> {
    const account = accountOf(user);
    if (account.provider === DATABASE) return;
    if (!user.frozen) await this.find(account);
    else if (!(await this.store.authors.account(account))) await this.save(account, user.frozen.identity);
  }

  /** Asks about every author, so that the last answer is a recent one when an outage begins. */
  async confirmAll(): Promise<void> {
    for (const row of await this.store.authors.accounts()) await this.confirm(row, row);
  }

  private async inDatabase(username: string): Promise<UserPrincipal | undefined> {
    if (username === ADMIN) return localAdmin();
    const identity = (await databaseProvider(this.store.people).lookup(username))?.identity;
    return identity && { kind: 'user', name: username, identity, provider: DATABASE };
  }

  /** Undefined where the provider does not answer, or this process has none of that name. */
  private async confirm(account: Account, stored: Row<'accounts'> | undefined): Promise<Row<'accounts'> | undefined> {
    const { clock, log } = this.runtime;
    const provider = this.providerOf(account);
    if (!provider) return undefined;
    const recent = stored && this.ageOf(stored) < ASK_SECONDS ? stored : undefined;
    if (recent && !provider.lookup) return recent;
    if (clock.monotonic() - (this.failedAt.get(provider.name) ?? Number.NEGATIVE_INFINITY) < RETRY_SECONDS)
      return undefined;
    let identity: Identity | undefined;
    try {
      identity = await this.ask(provider, account, stored);
    } catch (error) {
      this.failedAt.set(provider.name, clock.monotonic());
      log.warn({ provider: provider.name, cause: messageOf(error) }, 'a provider could not be asked about an author');
      return undefined;
    }
    return recent?.identity === (identity ? JSON.stringify(identity) : null) ? recent : this.save(account, identity);
  }

  private async ask(
    provider: Provider,
    { username }: Account,
    stored?: Row<'accounts'>,
  ): Promise<Identity | undefined> {
    if (provider.lookup) return (await provider.lookup(username))?.identity;
    if (provider.describe)
      return this.described.get(`${provider.name}:${username}`, async () => provider.describe?.(username));
    // It speaks only at a login, and the last one stands.
    return stored?.identity ? (JSON.parse(stored.identity) as Identity) : undefined;
  }

  private async save({ provider, username }: Account, identity: Identity | undefined): Promise<Row<'accounts'>> {
    const confirmed_at = this.runtime.clock.now();
    const row = { provider, username, identity: identity ? JSON.stringify(identity) : null, confirmed_at };
    await this.store.authors.saveAccount(row);
    return row;
  }

  private providerOf({ provider }: Account): Provider | undefined {
    return this.chain.providers.find(({ name }) => name === provider);
  }

  /** A time that lies ahead is from before a step of the clock, and no more to be trusted than an old one. */
  private ageOf({ confirmed_at }: Row<'accounts'>): number {
    return Math.abs(this.runtime.clock.now() - confirmed_at);
  }
}
