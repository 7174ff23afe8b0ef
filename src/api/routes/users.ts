import * as z from 'zod';
import { RESERVED_NAMES } from '../../access/chain.js';
import { isAdministrator } from '../../access/rights.js';
import { PERMISSIONS } from '../../access/roles.js';
import { mapping } from '../../model/schema-parts.js';
import { createUser, setPasswordOrRole, updateUser } from '../actions/people.js';
import { listRoute, route } from '../declare.js';
import { roleFields, rosterOf } from '../people.js';
import { userResource, type WhoResource, whoResource } from '../resources.js';
import { API, type Call, type Route, userOf } from '../route.js';

const username = z
  .string()
  .regex(/^[A-Za-z0-9][\w.@+-]{0,127}$/, 'a user name has up to 128 letters, digits and "_.@+-"')
  .refine((name) => !RESERVED_NAMES.includes(name), 'is reserved');
const password = z.string().min(8, 'must have at least 8 characters').max(1024);
const createBody = z.object({ username, password, ...roleFields });
const changeBody = mapping({ password: password.optional(), ...roleFields });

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

const ALL = `${API}/users`;

export const userRoutes: Route[] = [
  route('GET', `${API}/user`, 'Say who you are, and your permissions', {
    reply: whoResource,
    handle: who,
  }),
  listRoute(ALL, 'List users', userResource, async (call) => (await rosterOf(call)).users),
  route('PUT', ALL, 'Create a user', {
    body: createBody,
    reply: userResource,
    statuses: [201],
    handle: async (call, read) => createUser(call, await read.body()),
  }),
  route('GET', `${ALL}/:username`, 'Read a user', {
    reply: userResource,
    include: true,
    handle: async (call) => (await rosterOf(call)).user(call.param('username')),
  }),
  route('POST', `${ALL}/:username`, "Set your own password, or as an administrator anyone's password or roles", {
    body: changeBody,
    reply: userResource,
    handle: (call, read) => setPasswordOrRole(call, call.param('username'), read.body),
  }),
  route('DELETE', `${ALL}/:username`, 'Delete a user', {
    reply: userResource,
    handle: (call) => updateUser(call, call.param('username'), undefined),
  }),
  route('POST', `${ALL}/active/:username`, 'Activate or deactivate a user', {
    body: z.object({ action: z.enum(['activate', 'deactivate']) }),
    reply: userResource,
    handle: async (call, read) =>
      updateUser(call, call.param('username'), { active: (await read.body()).action === 'activate' }),
  }),
];
