import * as z from 'zod';
import { createTenant, deleteTenant, MEMBERS, setTenantMember } from '../actions/people.js';
import { listRoute, route, routesOf } from '../declare.js';
import { newName } from '../fields.js';
import { Roster, roleFields } from '../people.js';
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

const tenants = routesOf(ALL, tenantResource);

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
        handle: async (call, read) => setTenantMember(call, await read.body(), method !== 'DELETE'),
      }),
    ),
  ),
  tenants.get('/:name', 'Read a tenant', { include: true }, async (call) =>
    (await Roster.read(call.services.store.people)).tenant(call.param('name')),
  ),
  tenants.post('/:name', 'Create a tenant', { statuses: [201] }, (call) =>
    createTenant(call, newName(call.param('name'))),
  ),
  tenants.delete('/:name', 'Delete a tenant', {}, (call) => deleteTenant(call, call.param('name'))),
];
