import * as z from 'zod';
import { createTenant, deleteTenant, MEMBERS, setTenantMember } from '../actions/people.js';
import { listRoute, route } from '../declare.js';
import { newName } from '../fields.js';
import { roleFields, rosterOf } from '../people.js';
import { tenantResource } from '../resources.js';
import { API, type Route } from '../route.js';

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

const ALL = `${API}/tenants`;

export const tenantRoutes: Route[] = [
  listRoute(ALL, 'List tenants', tenantResource, async (call) => (await rosterOf(call)).tenants),
  ...(['user', 'group'] as const).flatMap((kind) =>
    (['PUT', 'PATCH', 'DELETE'] as const).map((method) =>
      route(method, `${ALL}/${MEMBERS[kind]}`, MEMBER_CHANGES[method].replace('%s', kind), {
        body: MEMBER_BODIES[kind],
        reply: tenantResource,
        handle: async (call, read) => setTenantMember(call, await read.body(), method !== 'DELETE'),
      }),
    ),
  ),
  route('GET', `${ALL}/:name`, 'Read a tenant', {
    reply: tenantResource,
    include: true,
    handle: async (call) => (await rosterOf(call)).tenant(call.param('name')),
  }),
  route('POST', `${ALL}/:name`, 'Create a tenant', {
    reply: tenantResource,
    statuses: [201],
    handle: (call) => createTenant(call, newName(call.param('name'))),
  }),
  route('DELETE', `${ALL}/:name`, 'Delete a tenant', {
    reply: tenantResource,
    handle: (call) => deleteTenant(call, call.param('name')),
  }),
];
