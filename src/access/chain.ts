import type { DeploymentRef } from '../model/sample.js';
import { isUnavailable } from '../store/faults.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { DATABASE, withMemberships } from './database-provider.js';
import type { Identity, Provider } from './provider.js';
import { normalDn } from './providers/ldap/dn.js';
import { hashToken, tokenIdOf } from './tokens.js';

export interface UserPrincipal {
  kind: 'user';
  /** For the record, and for what they own. A directory's `admin` is `ldap:admin`, and not the database's. */
  name: string;
  identity: Identity;
  provider: string;
  /** Set where the provider cannot be asked about them again: what it said at login, and when that must end. */
  frozen?: { identity: Identity; until: number };
}

export type Principal = UserPrincipal | ({ kind: 'agent'; instance?: string } & DeploymentRef);
export type Credentials = { username: string; password: string } | { token: string };

export interface Verified {
  principal: Principal;
  expiresAt: number;
  /** What a later check of the same password needs, to be quick. */
  proof?: { provider: Provider; identity: Identity; stamp: string | undefined; at: number };
}

/** In records, these stand for Tidemark's own doings. */
export const RESERVED_NAMES = ['policy', 'agent'];
export const SESSION_SECONDS = 10 * 3600;
/** How long a password stays good with a provider that can only check it anew, such as LDAP. */
const REBIND_SECONDS = 60;

/** Asks the providers in their order. */
export class Chain {
  constructor(
    readonly providers: readonly Provider[],
    private readonly store: Store,
    private readonly runtime: Runtime,
  ) {}

  /** Whether a password that was good still is, without the slow check. Undefined where that must be made again. */
  async recheck({ proof }: Verified): Promise<Verified | undefined> {
    if (!proof) return undefined;
    const { provider, identity, stamp, at } = proof;
    if (!provider.lookup)
      return this.runtime.clock.monotonic() < at + REBIND_SECONDS ? this.accept(provider, identity, proof) : undefined;
    const known = await provider.lookup(identity.username);
    return known && known.passwordStamp === stamp ? this.accept(provider, known.identity, proof) : undefined;
  }

  checkPassword(username: string, password: string): Promise<Verified | undefined> {
    return this.first(async (provider) => {
      // Read first, so that a password changed during the check is not taken for the one that matched.
      const stamp = (await provider.lookup?.(username))?.passwordStamp;
      const identity = password === '' ? undefined : await provider.verifyPassword?.(username, password);
      if (!identity) return undefined;
      await this.noteLogin(provider, identity);
      return this.accept(provider, identity, { provider, identity, stamp, at: this.runtime.clock.monotonic() });
    });
  }

  async checkToken(value: string): Promise<Verified | undefined> {
    const id = tokenIdOf(value);
    const token = id === undefined ? undefined : await this.store.tokens.token(id);
    if (token?.secret_hash !== hashToken(value)) {
      return this.first(async (provider) => {
        const identity = id === undefined ? await provider.verifyToken?.(value) : undefined;
        if (identity) await this.noteLogin(provider, identity);
        return identity && this.accept(provider, identity);
      });
    }
    if (token.offered_until !== null) {
      if (this.runtime.clock.now() >= token.offered_until) return undefined;
      await this.store.tokens.takeOffer(token.id);
    }
    const expiresAt = token.expires_at ?? Number.POSITIVE_INFINITY;
    if (token.username === null) {
      const ref = { tenant: token.tenant as string, deployment: token.deployment as string };
      return { principal: { kind: 'agent', ...ref, instance: token.instance ?? undefined }, expiresAt };
    }
    const provider = this.providers.find(({ name }) => name === token.provider);
    const identity =
      token.identity === null
        ? (await provider?.lookup?.(token.username))?.identity
        : (JSON.parse(token.identity) as Identity);
    if (!provider || !identity) return undefined;
    return { ...(await this.accept(provider, identity, undefined, expiresAt)), expiresAt };
  }

  /** Adds what the database gives them, and names them. */
  async principalOf(provider: Pick<Provider, 'name'>, given: Identity): Promise<UserPrincipal> {
    const { people } = this.store;
    const dns = new Set(given.directoryGroups?.flatMap((dn) => normalDn(dn) ?? []));
    const identity =
      dns.size > 0
        ? withMemberships(given, await people.membershipOfDirectory((dn) => dns.has(normalDn(dn) ?? '')))
        : given;
    const { username } = identity;
    const clashes =
      provider.name !== DATABASE && (RESERVED_NAMES.includes(username) || (await people.user(username)) !== undefined);
    const name = clashes ? `${provider.name}:${username}` : username;
    return { kind: 'user', name, identity, provider: provider.name };
  }

  private async accept(
    provider: Provider,
    given: Identity,
    proof?: Verified['proof'],
    until = this.runtime.clock.now() + SESSION_SECONDS,
  ): Promise<Verified> {
    const frozen = provider.lookup ? undefined : { identity: given, until };
    const principal = { ...(await this.principalOf(provider, given)), frozen };
    return { principal, expiresAt: Number.POSITIVE_INFINITY, proof };
  }

  /** An author's deployments go by their latest login, where the provider has no other way to tell of them. */
  private async noteLogin(provider: Provider, given: Identity): Promise<void> {
    if (provider.lookup) return;
    const { authors } = this.store;
    const known = await authors.account({ provider: provider.name, username: given.username });
    const identity = JSON.stringify(given);
    if (known && known.identity !== identity)
      await authors.saveAccount({ ...known, identity, confirmed_at: this.runtime.clock.now() });
  }

  /** One provider's outage does not keep the next from answering. If none says yes, it is a 503 and not a wrong password. */
  private async first(ask: (provider: Provider) => Promise<Verified | undefined>): Promise<Verified | undefined> {
    let outage: unknown;
    for (const provider of this.providers) {
      try {
        const verified = await ask(provider);
        if (verified) return verified;
      } catch (error) {
        const { name } = provider;
        this.runtime.log.warn({ provider: name, cause: messageOf(error) }, 'a provider could not check credentials');
        const ofDatabase = name === DATABASE && isUnavailable(error);
        const message = `the provider "${name}" cannot check credentials at the moment`;
        outage ??= ofDatabase ? error : new TidemarkError('service_unavailable_error', message);
      }
    }
    if (outage) throw outage;
    return undefined;
  }
}
