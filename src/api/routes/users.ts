import * as z from 'zod';
import { ADMIN } from '../../access/authenticator.js';
import { RESERVED_NAMES } from '../../access/chain.js';
import { DATABASE } from '../../access/database-provider.js';
import { hashPassword } from '../../access/passwords.js';
import { isAdministrator } from '../../access/rights.js';
import { PERMISSIONS } from '../../access/roles.js';
import { mapping } from '../../model/schema-parts.js';
import type { UserRecord } from '../../store/people.js';
import { TidemarkError } from '../../util/errors.js';
import { listRoute, type Reader, route } from '../declare.js';
import { changePeople, found, Roster, roleFields, rolesIn, taken } from '../people.js';
import { type UserResource, userResource, type WhoResource, whoResource } from '../resources.js';
import { API, type Call, type Route, userOf } from '../route.js';

const username = z
  .string()
  .regex(/^[A-Za-z0-9][\w.@+-]{0,127}$/, 'a user name has up to 128 letters, digits and "_.@+-"')
  .refine((name) => !RESERVED_NAMES.includes(name), 'is reserved');
const password = z.string().min(8, 'must have at least 8 characters').max(1024);
const createBody = z.object({ username, password, ...roleFields });
const changeBody = mapping({ password: password.optional(), ...roleFields });

async function create(call: Call, read: Reader<typeof createBody>): Promise<UserResource> {
  const body = await read.body();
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
  call.http.status = 201;
  return after.user(user.username);
}

/** With `changes` undefined, deletes the user. */
async function update(call: Call, changes: Partial<UserRecord> | undefined): Promise<UserResource> {
  const name = call.param('username');
  const { before, after } = await changePeople(call, async (people) => {
    const user = changes && { ...found(await people.user(name), 'user', name), ...changes };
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
async function setPasswordOrRole(call: Call, read: Reader<typeof changeBody>): Promise<UserResource> {
  const own = call.by === call.param('username') && userOf(call).provider === DATABASE;
  if (!own) call.demand('administer');
  const body = await read.body();
  const roles = rolesIn(call, body);
  if (roles) call.demand('administer');
  if (!roles && body.password === undefined)
    throw new TidemarkError('bad_parameters_error', 'give "password" or "role"');
  return update(call, {
    ...(roles && { roles }),
    ...(body.password !== undefined && { passwordHash: await hashPassword(body.password, call.by) }),
  });
}

async function who(call: Call): Promise<WhoResource> {
  const { identity, provider } = userOf(call);
  const { username: name, roles, groups } = identity;
  const tenants = isAdministrator(identity)
    ? Object.fromEntries((await call.services.store.people.tenants()).map((tenant) => [tenant, []]))
    : identity.tenants;
  return {
    username: name,
    provider,
    role: roles[0] ?? null,
    roles,
    groups,
    tenants,
    tenant_name: call.tenant,
    permissions: PERMISSIONS.filter((permission) => call.rights?.grants(permission)),
  };
}

const ONE = `${API}/users/:username`;

const reply = userResource;

export const userRoutes: Route[] = [
  route({
    method: 'GET',
    path: `${API}/user`,
    summary: 'Say who you are, and your permissions',
    reply: whoResource,
    handle: who,
  }),
  listRoute(
    { path: `${API}/users`, summary: 'List users', item: reply },
    async ({ services }) => (await Roster.read(services.store.people)).users,
  ),
  route({
    method: 'PUT',
    path: `${API}/users`,
    summary: 'Create a user',
    body: createBody,
    reply,
    statuses: [201],
    handle: create,
  }),
  route({
    method: 'GET',
    path: ONE,
    summary: 'Read a user',
    reply,
    include: true,
    handle: async (call) => (await Roster.read(call.services.store.people)).user(call.param('username')),
  }),
  route({
    method: 'POST',
    path: ONE,
    summary: "Set your own password, or as an administrator anyone's password or roles",
    body: changeBody,
    reply,
    handle: setPasswordOrRole,
  }),
  route({ method: 'DELETE', path: ONE, summary: 'Delete a user', reply, handle: (call) => update(call, undefined) }),
  route({
    method: 'POST',
    path: `${API}/users/active/:username`,
    summary: 'Activate or deactivate a user',
    body: z.object({ action: z.enum(['activate', 'deactivate']) }),
    reply,
    handle: async (call, read) => update(call, { active: (await read.body()).action === 'activate' }),
  }),
];
