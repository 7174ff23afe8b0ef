import type { Permission } from '../access/roles.js';
import { own } from '../util/text.js';
import { API } from './route.js';

export type Need = Exclude<Permission, 'run_code'> | 'open' | 'login';

/** Every route, under what it needs. Those that begin with `~` are under the API's prefix. `login` needs no role. */
const ROUTES_BY_NEED: Record<Need, string[]> = {
  open: [
    'GET /api/version',
    'GET /version',
    'GET ~/version',
    'GET /healthz',
    'GET /readyz',
    'GET /',
    'GET /console/:file',
  ],
  login: ['GET ~/user', 'DELETE ~/session'],
  account: [
    'POST ~/session',
    'GET ~/tokens',
    'POST ~/tokens',
    'GET ~/tokens/list',
    'GET ~/tokens/:id',
    'DELETE ~/tokens/:id',
    'POST ~/users/:username',
    'GET ~/maintenance',
    'GET ~/config',
    'GET ~/openapi.json',
  ],
  push: [
    'POST ~/metrics',
    'POST /graphite',
    'POST /write',
    'POST /api/v2/write',
    'POST /api/v1/write',
    'POST /v1/metrics',
    'POST /query',
    'GET /ping',
  ],
  view: [
    'GET ~/status',
    'GET ~/metrics',
    'GET ~/blueprints',
    'GET ~/blueprints/:id',
    'GET ~/blueprints/:id/archive',
    'GET ~/deployments',
    'GET ~/deployments/:deployment',
    'GET ~/deployments/:deployment/status',
    'GET ~/deployments/:deployment/outputs',
    'GET ~/deployments/:deployment/groups',
    'GET ~/deployments/:deployment/groups/:group',
    'GET ~/deployments/:deployment/nodes/:node/explain',
    'GET ~/deployments/:deployment/instances/:instance/log',
    'POST ~/searches/deployments',
    'POST ~/searches/blueprints',
    'GET ~/labels/deployments',
    'GET ~/labels/deployments/:key',
    'GET ~/labels/blueprints',
    'GET ~/labels/blueprints/:key',
    'GET ~/nodes',
    'GET ~/node-instances',
    'GET ~/node-instances/:instance',
    'GET ~/executions',
    'GET ~/executions/:id',
    'GET ~/events',
    'GET ~/decisions',
    'GET ~/overview',
    'GET ~/arriving-metrics',
    'GET ~/deployments/:deployment/groups/:group/yaml',
  ],
  operate: [
    'PUT ~/deployments/:deployment/nodes/:node/instances',
    'POST ~/deployments/:deployment/pause',
    'POST ~/deployments/:deployment/resume',
    'POST ~/deployments/:deployment/nodes/:node/pause',
    'POST ~/deployments/:deployment/nodes/:node/resume',
    'PUT ~/deployments/:deployment/instances/:instance/protection',
    'DELETE ~/deployments/:deployment/instances/:instance/protection',
    'POST ~/executions',
    'POST ~/executions/:id',
  ],
  deploy: [
    'PUT ~/blueprints/:id',
    'PATCH ~/blueprints/:id',
    'DELETE ~/blueprints/:id',
    'PATCH ~/blueprints/:id/set-visibility',
    'PUT ~/deployments/:deployment',
    'PATCH ~/deployments/:deployment',
    'POST ~/deployments/:deployment/diff',
    'POST ~/deployments/:deployment/take-over',
    'DELETE ~/deployments/:deployment',
    'PATCH ~/deployments/:deployment/set-visibility',
    'POST ~/deployments/:deployment/groups',
    'PUT ~/deployments/:deployment/groups/:group',
    'DELETE ~/deployments/:deployment/groups/:group',
    'POST ~/deployments/:deployment/groups/:group/trial',
    'PATCH ~/node-instances/:instance',
    'DELETE ~/events',
  ],
  secrets: [
    'GET ~/secrets',
    'GET ~/secrets/:key',
    'PUT ~/secrets/:key',
    'PATCH ~/secrets/:key',
    'PATCH ~/secrets/:key/set-visibility',
    'PATCH ~/secrets/:key/set-global',
    'DELETE ~/secrets/:key',
    'GET ~/deployments/:deployment/webhook-secret',
  ],
  monitor: ['GET /metrics'],
  maintain: ['POST ~/maintenance/activate', 'POST ~/maintenance/deactivate'],
  administer: [
    'GET ~/users',
    'PUT ~/users',
    'GET ~/users/:username',
    'DELETE ~/users/:username',
    'POST ~/users/active/:username',
    'GET ~/user-groups',
    'POST ~/user-groups',
    'PUT ~/user-groups/users',
    'DELETE ~/user-groups/users',
    'GET ~/user-groups/:name',
    'POST ~/user-groups/:name',
    'DELETE ~/user-groups/:name',
    'GET ~/tenants',
    'GET ~/tenants/:name',
    'POST ~/tenants/:name',
    'DELETE ~/tenants/:name',
    'PUT ~/tenants/users',
    'PATCH ~/tenants/users',
    'DELETE ~/tenants/users',
    'PUT ~/tenants/user-groups',
    'PATCH ~/tenants/user-groups',
    'DELETE ~/tenants/user-groups',
    'GET ~/snapshots',
    'GET ~/snapshots/:id',
    'PUT ~/snapshots/:id',
    'DELETE ~/snapshots/:id',
    'GET ~/snapshots/:id/archive',
    'PUT ~/snapshots/:id/archive',
    'POST ~/snapshots/:id/restore',
    'POST ~/secret-keys/rotate',
    'GET ~/audit',
  ],
};

export const NEEDS: Record<string, Need> = Object.fromEntries(
  Object.entries(ROUTES_BY_NEED).flatMap(([need, routes]) =>
    routes.map((route) => [route.replace('~', API), need as Need]),
  ),
);

/** The one route beside those of `push` that an instance's token may use, and only for that instance. */
export const PROTECTION = `${API}/deployments/:deployment/instances/:instance/protection`;

/** The lists that take `_all_tenants`. Their handlers read through the caller's `everywhere`, and snapshots have no tenant. */
const ACROSS_TENANTS =
  /^GET ~\/(?:blueprints|deployments|nodes|node-instances|executions|events|decisions|secrets|snapshots|labels\/.*)$|^POST ~\/searches\//;

export function spansTenants({ method, path }: { method: string; path: string }): boolean {
  return ACROSS_TENANTS.test(`${method} ${path.replace(API, '~')}`);
}

/** Undefined for a route that the table lacks, which is then refused to everyone. */
export function needOf({ method, path }: { method: string; path: string }): Need | undefined {
  return own(NEEDS, `${method} ${path}`);
}
