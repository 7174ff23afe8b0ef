import * as z from 'zod';
import { DEFAULT_TENANT } from '../../model/sample.js';
import type { Holder } from '../../store/people.js';
import { TidemarkError } from '../../util/errors.js';
import { listRoute, route } from '../declare.js';
import { newName } from '../fields.js';
import { changePeople, Roster, roleFields, rolesIn, taken } from '../people.js';
import { type TenantResource, tenantResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';

const MEMBERS = { user: 'users', group: 'user-groups' } as const;

async function create(call: Call): Promise<TenantResource> {
  const name = newName(call.param('name'));
  if (Object.values<string>(MEMBERS).includes(name))
    throw new TidemarkError('bad_parameters_error', `the name "${name}" is reserved`);
  const { after } = await changePeople(call, async (people, before) => {
    // A tenant has a folder, and some file systems ignore case.
    if (before.tenants.some((tenant) => tenant.name.toLowerCase() === name.toLowerCase())) throw taken('tenant', name);
    await people.addTenant(name, call.services.clock.now());
  });
  call.http.status = 201;
  return after.tenant(name);
}

async function remove(call: Call): Promise<TenantResource> {
  const name = call.param('name');
  if (name === DEFAULT_TENANT)
    throw new TidemarkError('illegal_action_error', `tenant ${DEFAULT_TENANT} cannot be deleted`);
  return (await changePeople(call, (people) => people.deleteTenant(name))).before.tenant(name);
}

const memberFields = { tenant_name: z.string(), ...roleFields };
const MEMBER_BODIES = {
  user: z.object({ ...memberFields, username: z.string() }),
  group: z.object({ ...memberFields, group_name: z.string() }),
};
const MEMBER_CHANGES = {
  PUT: 'Add a %s to a tenant',
  PATCH: "Change a %s's roles in a tenant",
  DELETE: 'Remove a %s from a tenant',
};

async function setMember(
  call: Call,
  kind: Holder['kind'],
  body: z.output<(typeof MEMBER_BODIES)[Holder['kind']]>,
): Promise<TenantResource> {
  const name = 'username' in body ? body.username : body.group_name;
  const roles = rolesIn(call, body, true);
  const { after } = await changePeople(call, (people, before) => {
    // As in Cloudify 4.0, one who is added with no role and has none of their own is a user there.
    const fallback = before[kind](name).roles.every((role) => role === 'default') ? ['user'] : [];
    return people.setTenantPlace(
      before.tenant(body.tenant_name).name,
      { kind, name },
      call.http.method === 'DELETE' ? undefined : (roles ?? fallback),
    );
  });
  return after.tenant(body.tenant_name);
}

const ALL = `${API}/tenants`;

export const tenantRoutes: Route[] = [
  listRoute(
    { path: ALL, summary: 'List tenants', item: tenantResource },
    async ({ services }) => (await Roster.read(services.store.people)).tenants,
  ),
  ...(['user', 'group'] as const).flatMap((kind) =>
    (['PUT', 'PATCH', 'DELETE'] as const).map((method) =>
      route({
        method,
        path: `${ALL}/${MEMBERS[kind]}`,
        summary: MEMBER_CHANGES[method].replace('%s', kind),
        body: MEMBER_BODIES[kind],
        reply: tenantResource,
        handle: async (call, read) => setMember(call, kind, await read.body()),
      }),
    ),
  ),
  route({
    method: 'GET',
    path: `${ALL}/:name`,
    summary: 'Read a tenant',
    reply: tenantResource,
    include: true,
    handle: async (call) => (await Roster.read(call.services.store.people)).tenant(call.param('name')),
  }),
  route({
    method: 'POST',
    path: `${ALL}/:name`,
    summary: 'Create a tenant',
    reply: tenantResource,
    statuses: [201],
    handle: create,
  }),
  route({ method: 'DELETE', path: `${ALL}/:name`, summary: 'Delete a tenant', reply: tenantResource, handle: remove }),
];
