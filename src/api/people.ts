import * as z from 'zod';
import { ADMINISTRATOR, BUILT_IN_ROLES, builtInRole, isSystemPermission, roleName } from '../access/roles.js';
import {
  type Holder,
  noSuch,
  type People,
  type TenantPlace,
  type UserGroupRecord,
  type UserRecord,
} from '../store/people.js';
import { badParameter, TidemarkError } from '../util/errors.js';
import { didYouMean, quote } from '../util/text.js';
import type { TenantResource, UserGroupResource, UserResource } from './resources.js';
import type { Call } from './route.js';

/* What the routes of users, user groups and tenants share. */

/** Cloudify's `role`, or several as `roles`. */
export const roleFields = { role: z.string().nullish(), roles: z.array(z.string()).optional() };
export type Roles = z.output<z.ZodObject<typeof roleFields>>;

export function rolesIn({ services }: Call, { role, roles }: Roles, inTenant = false): string[] | undefined {
  const given = roles ?? (role ? [role] : undefined);
  const known = [...BUILT_IN_ROLES, ...services.fileRoles().keys()];
  for (const spelled of given ?? []) {
    const name = roleName(spelled);
    if (!known.includes(name) || name.includes(','))
      badParameter(`there is no role ${quote(spelled)}${didYouMean(name, known)}`);
    if (inTenant && (name === ADMINISTRATOR || builtInRole(name)?.permissions.every(isSystemPermission)))
      badParameter(`role ${name} is not one for a tenant; give it to the user or group itself`);
  }
  return given;
}

/** Every user, group and tenant, as the API gives them. */
export class Roster {
  private constructor(
    private readonly userRecords: UserRecord[],
    private readonly groupRecords: UserGroupRecord[],
    private readonly tenantNames: string[],
    private readonly members: { user_group: string; username: string }[],
    private readonly places: TenantPlace[],
  ) {}

  static async read(people: People): Promise<Roster> {
    return new Roster(
      await people.users(),
      await people.groups(),
      await people.tenants(),
      await people.groupMembers(),
      await people.tenantPlaces(),
    );
  }

  get users(): UserResource[] {
    return this.userRecords.map(({ username, roles, active }) => {
      const groups = this.members.filter((member) => member.username === username).map(({ user_group }) => user_group);
      const holders = [
        { kind: 'user', name: username } as const,
        ...groups.map((name) => ({ kind: 'group', name }) as const),
      ];
      return { username, role: roles[0] ?? null, roles, active, groups, tenants: this.tenantsOf(holders) };
    });
  }

  get groups(): UserGroupResource[] {
    return this.groupRecords.map(({ name, roles, ldapDn }) => ({
      name,
      role: roles[0] ?? null,
      roles,
      ldap_dn: ldapDn,
      users: this.members.filter(({ user_group }) => user_group === name).map(({ username }) => username),
      tenants: this.tenantsOf([{ kind: 'group', name }]),
    }));
  }

  get tenants(): TenantResource[] {
    const of = (tenant: string, kind: Holder['kind']): Record<string, string[]> =>
      Object.fromEntries(
        this.places
          .filter((place) => place.tenant === tenant && place.kind === kind)
          .map(({ name, roles }) => [name, roles]),
      );
    return this.tenantNames.map((name) => ({ name, users: of(name, 'user'), groups: of(name, 'group') }));
  }

  user(name: string): UserResource {
    return found(this.users, 'username', name, 'user');
  }

  group(name: string): UserGroupResource {
    return found(this.groups, 'name', name, 'user group');
  }

  tenant(name: string): TenantResource {
    return found(this.tenants, 'name', name, 'tenant');
  }

  private tenantsOf(holders: Holder[]): Record<string, string[]> {
    const tenants = new Map<string, string[]>();
    for (const { tenant, kind, name, roles } of this.places)
      if (holders.some((holder) => holder.kind === kind && holder.name === name))
        tenants.set(tenant, [...new Set([...(tenants.get(tenant) ?? []), ...roles])]);
    return Object.fromEntries(tenants);
  }
}

export function rosterOf({ services }: Call): Promise<Roster> {
  return Roster.read(services.store.people);
}

export function found<T>(things: readonly T[], key: keyof T, name: string, what: string): T {
  const thing = things.find((each) => each[key] === name);
  if (thing === undefined) throw noSuch(what, name);
  return thing;
}

export function taken(what: string, name: string): TidemarkError {
  return new TidemarkError('conflict_error', `${what} "${name}" already exists`);
}

/** Makes a change, and gives the roster from before and after it. It takes effect here at once. */
export async function changePeople(
  { services }: Call,
  body: (people: People, before: Roster) => Promise<unknown>,
): Promise<{ before: Roster; after: Roster }> {
  const rosters = await services.store.people.change(async (people) => {
    const before = await Roster.read(people);
    await body(people, before);
    return { before, after: await Roster.read(people) };
  });
  services.authenticator.recheckAll();
  return rosters;
}
