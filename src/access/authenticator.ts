import { createHmac, randomBytes } from 'node:crypto';
import { isUnavailable } from '../store/faults.js';
import type { Clock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { TidemarkError } from '../util/errors.js';
import type { AuditLog } from './audit.js';
import type { Chain, Credentials, Principal, UserPrincipal, Verified } from './chain.js';
import { DATABASE } from './database-provider.js';
import { ADMINISTRATOR } from './roles.js';
import { Throttle } from './throttle.js';
import { hashToken } from './tokens.js';

export const ADMIN = 'admin';

/** The local token's user. Whoever can read that token has the data folder too, so it needs no account and is the way back in. */
export function localAdmin(): UserPrincipal {
  const identity = { username: ADMIN, roles: [ADMINISTRATOR], groups: [], tenants: {} };
  return { kind: 'user', name: ADMIN, identity, provider: DATABASE };
}

export interface Attempt {
  address: string;
  /** Whether credentials that were good may stay so while nobody can say otherwise. */
  outlastOutage: boolean;
}

/** How long a revoked token or an old password may still work on another replica. */
const RECHECK_SECONDS = 3;
const MOST_REMEMBERED = 200_000;
const FAILURES_PER_USER = 10;
const FAILURES_PER_ADDRESS = 100;

function throttled(seconds: number): TidemarkError {
  return new TidemarkError(
    'too_many_requests_error',
    `too many logins have failed; try again in ${formatDuration(Math.ceil(seconds))}`,
    Math.ceil(seconds),
  );
}

/** Says who is asking. It remembers good credentials, since agents send theirs with every push. */
export class Authenticator {
  /** For the command line on this machine. It is never stored, and ends with the process. */
  readonly localToken = `tmk_local_${randomBytes(24).toString('hex')}`;
  private readonly key = randomBytes(32);
  private readonly remembered = new Map<string, Verified & { checkedAt: number; generation: number }>();
  private readonly checking = new Map<string, Promise<Principal | undefined>>();
  /** By user and address together, so that nobody elsewhere can lock a user out. */
  private readonly byUser = new Throttle(FAILURES_PER_USER);
  private readonly byAddress = new Throttle(FAILURES_PER_ADDRESS);
  private generation = 0;

  constructor(
    private readonly chain: Chain,
    private readonly audit: Pick<AuditLog, 'write'>,
    private readonly clock: Clock,
  ) {}

  async authenticate(credentials: Credentials, { address, outlastOutage }: Attempt): Promise<Principal | undefined> {
    const now = this.clock.monotonic();
    const fingerprint = createHmac('sha256', this.key).update(JSON.stringify(credentials)).digest('base64');
    const turn = `${this.generation} ${fingerprint}`;
    // The right password waits too. Letting it through would tell a guesser that it is the right one.
    const wait = 'token' in credentials ? 0 : this.byUser.wait(this.userKey(credentials.username, address), now);
    if (wait > 0 && !this.checking.has(turn)) throw throttled(wait);
    const known = this.remembered.get(fingerprint);
    const current = known?.generation === this.generation && this.clock.now() < known.expiresAt ? known : undefined;
    if (current && now < current.checkedAt + RECHECK_SECONDS) return current.principal;
    let check = this.checking.get(turn);
    if (!check) {
      check = this.check(credentials, fingerprint, address).finally(() => this.checking.delete(turn));
      this.checking.set(turn, check);
    }
    return check.catch((error: unknown) => {
      const outage = error instanceof TidemarkError ? error.code === 'service_unavailable_error' : isUnavailable(error);
      if (outlastOutage && current && outage) return current.principal;
      throw error;
    });
  }

  /** Makes a revocation, a new password or a new role take effect here at once. */
  recheckAll(): void {
    this.generation++;
  }

  private userKey(username: string, address: string): string {
    return `${address} ${username.slice(0, 256).normalize('NFKC').toLowerCase().replace(/\s/g, '')}`;
  }

  private async check(credentials: Credentials, fingerprint: string, address: string): Promise<Principal | undefined> {
    const { generation } = this;
    const checkedAt = this.clock.monotonic();
    const earlier = this.remembered.get(fingerprint);
    const verified =
      'token' in credentials
        ? await this.checkToken(credentials.token)
        : ((earlier && (await this.chain.recheck(earlier))) ??
          (await this.logIn(credentials, address, earlier !== undefined)));
    this.remembered.delete(fingerprint);
    if (!verified || this.clock.now() >= verified.expiresAt) {
      this.audit.write({ event: 'login_failed', user: 'token' in credentials ? null : credentials.username, address });
      return undefined;
    }
    const { principal } = verified;
    if (!earlier && principal.kind === 'user')
      this.audit.write({
        event: 'login',
        user: principal.name,
        address,
        provider: principal.provider,
        details: { with: 'token' in credentials ? 'token' : 'password' },
      });
    if (this.remembered.size >= MOST_REMEMBERED) this.remembered.clear();
    this.remembered.set(fingerprint, { ...verified, checkedAt, generation });
    return principal;
  }

  /** The failure is counted first, so that guesses sent side by side do not all slip under the limit. */
  private async logIn(
    { username, password }: { username: string; password: string },
    address: string,
    wasGood: boolean,
  ): Promise<Verified | undefined> {
    if (wasGood) return this.chain.checkPassword(username, password);
    const now = this.clock.monotonic();
    const user = this.userKey(username, address);
    this.byUser.fail(user, now);
    const wait = this.byAddress.wait(address, now);
    if (wait > 0) throw throttled(wait);
    this.byAddress.fail(address, now);
    const verified = await this.chain.checkPassword(username, password);
    if (verified) {
      this.byUser.clear(user);
      this.byAddress.forgive(address);
    }
    return verified;
  }

  private async checkToken(value: string): Promise<Verified | undefined> {
    if (hashToken(value) !== hashToken(this.localToken)) return this.chain.checkToken(value);
    return { principal: localAdmin(), expiresAt: Number.POSITIVE_INFINITY };
  }
}
