import { ADMIN } from '../../access/authenticator.js';
import { DATABASE } from '../../access/database-provider.js';
import { hashPassword } from '../../access/passwords.js';
import { isAdministrator } from '../../access/rights.js';
import { DEFAULT_TENANT } from '../../model/sample.js';
import type { UserRecord } from '../../store/people.js';
import { badParameter, TidemarkError } from '../../util/errors.js';
import { changePeople, found, type Roles, rolesIn, taken } from '../people.js';
import type { TenantResource, UserGroupResource, UserResource } from '../resources.js';
import { type Call, userOf } from '../route.js';

export async function createUser(
  call: Call,
  body: Roles & { username: string; password: string },
): Promise<UserResource> {
  const user = {
    username: body.username,
    passwordHash: await hashPassword(body.password, call.by),
    roles: rolesIn(call, body) ?? ['default'],
    active: true,
    createdAt: call.services.clock.now(),
  };
  const { after } = await changePeople(call, async (people) => {
    if (await people.user(user.username)) throw taken('user', user.username);
    await people.saveUser(user);
  });
  return after.user(user.username);
}

/** With `changes` undefined, deletes the user. */
export async function updateUser(
  call: Call,
  name: string,
  changes: Partial<UserRecord> | undefined,
): Promise<UserResource> {
  const { before, after } = await changePeople(call, async (people) => {
    const user = changes && { ...found(await people.users(), 'username', name, 'user'), ...changes };
    if (name === ADMIN && !(user?.active && isAdministrator(user)))
      throw new TidemarkError('illegal_action_error', `user ${ADMIN} stays an active administrator`);
    await (user ? people.saveUser(user) : people.remove({ kind: 'user', name }));
    if (!user) await people.disown(name, DATABASE);
    // Whoever had the old password may have made tokens with it.
    if (!user || changes.passwordHash) await people.revokeTokensOf(name, DATABASE);
  });
  return (changes ? after : before).user(name);
}

/** Anyone may set their own password. All else is an administrator's. */
export async function setPasswordOrRole(
  call: Call,
  name: string,
  readBody: () => Promise<Roles & { password?: string }>,
): Promise<UserResource> {
  const own = call.by === name && userOf(call).provider === DATABASE;
  if (!own) call.demand('administer');
  const body = await readBody();
  const roles = rolesIn(call, body);
  if (roles) call.demand('administer');
  if (!roles && body.password === undefined) badParameter('give "password" or "role"');
  return updateUser(call, name, {
    ...(roles && { roles }),
    ...(body.password !== undefined && { passwordHash: await hashPassword(body.password, call.by) }),
  });
}

export async function createGroup(
  call: Call,
  body: Roles & { group_name: string; ldap_group_dn?: string | null },
): Promise<UserGroupResource> {
  const { after } = await changePeople(call, async (people, before) => {
    // A group's name is also an authorization group's, and those ignore case.
    if (before.groups.some((group) => group.name.toLowerCase() === body.group_name.toLowerCase()))
      throw taken('user group', body.group_name);
    await people.saveGroup({
      name: body.group_name,
      roles: rolesIn(call, body) ?? ['default'],
      ldapDn: body.ldap_group_dn || null,
    });
  });
  return after.group(body.group_name);
}

/** These follow `tenants/` in paths, so no tenant can have them as its name. */
export const MEMBERS = { user: 'users', group: 'user-groups' } as const;

export async function createTenant(call: Call, name: string): Promise<TenantResource> {
  if (Object.values<string>(MEMBERS).includes(name)) badParameter(`the name "${name}" is reserved`);
  const { after } = await changePeople(call, async (people, before) => {
    // A tenant has a folder, and some file systems ignore case.
    if (before.tenants.some((tenant) => tenant.name.toLowerCase() === name.toLowerCase())) throw taken('tenant', name);
    await people.addTenant(name, call.services.clock.now());
  });
  return after.tenant(name);
}

export async function deleteTenant(call: Call, name: string): Promise<TenantResource> {
  if (name === DEFAULT_TENANT)
    throw new TidemarkError('illegal_action_error', `tenant ${DEFAULT_TENANT} cannot be deleted`);
  return (await changePeople(call, (people) => people.deleteTenant(name))).before.tenant(name);
}

export async function setTenantMember(
  call: Call,
  body: Roles & { tenant_name: string } & ({ username: string } | { group_name: string }),
  belongs: boolean,
): Promise<TenantResource> {
  const [kind, name] = 'username' in body ? (['user', body.username] as const) : (['group', body.group_name] as const);
  const roles = rolesIn(call, body, true);
  const { after } = await changePeople(call, (people, before) => {
    // As in Cloudify 4.0, a member who is given no role, and has none elsewhere, becomes a `user` of the tenant.
    const fallback = before[kind](name).roles.every((role) => role === 'default') ? ['user'] : [];
    const tenant = before.tenant(body.tenant_name).name;
    return people.setTenantPlace(tenant, { kind, name }, belongs ? (roles ?? fallback) : undefined);
  });
  return after.tenant(body.tenant_name);
}
