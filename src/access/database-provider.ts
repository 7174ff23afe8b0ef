import type { Membership, People } from '../store/people.js';
import { verifyPassword } from './passwords.js';
import type { Identity, KnownUser, Provider } from './provider.js';

export const DATABASE = 'database';

/** Adds what user groups and tenants' lists in the database give. */
export function withMemberships(identity: Identity, { groups, tenants }: Membership): Identity {
  const merged = new Map(Object.entries(identity.tenants));
  for (const { tenant, roles } of tenants) merged.set(tenant, [...new Set([...(merged.get(tenant) ?? []), ...roles])]);
  return {
    ...identity,
    roles: [...new Set([...identity.roles, ...groups.flatMap(({ roles }) => roles)])],
    groups: [...new Set([...identity.groups, ...groups.map(({ name }) => name)])],
    tenants: Object.fromEntries(merged),
  };
}

/** The users that are managed through the API. */
export function databaseProvider(people: People): Provider & Required<Pick<Provider, 'lookup'>> {
  const lookup = async (username: string): Promise<KnownUser | undefined> => {
    const user = username.includes('\0') ? undefined : await people.user(username);
    if (!user?.active) return undefined;
    const identity = withMemberships(
      { username, roles: user.roles, groups: [], tenants: {} },
      await people.membershipOf(username),
    );
    return { identity, passwordStamp: user.passwordHash };
  };
  return {
    name: DATABASE,
    lookup,
    async verifyPassword(username, password) {
      const known = await lookup(username);
      return (await verifyPassword(password, known?.passwordStamp, username)) ? known?.identity : undefined;
    },
  };
}
