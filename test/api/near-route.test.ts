import { expect, test } from 'vitest';
import { nearRoute } from '../../src/api/near-route.js';

const API = '/api/v3.1';
const PATHS = ['/write', '/v1/metrics', `${API}/deployments`, `${API}/node-instances`, `${API}/deployments/:id/groups`];

test.each([
  [`${API}/deploymnts`, `${API}/deployments`],
  ['/api/v2/node_instances', `${API}/node-instances`],
  ['/deployments', `${API}/deployments`],
  ['/api/v9/deployments/shop/grups', `${API}/deployments/shop/groups`],
  ['/wirte', '/write'],
  ['/v1/traces', undefined],
  [`${API}/zzzzzzzz`, undefined],
  [`${API}/deployments/shop/groups/a/b`, undefined],
])('for %s it suggests %s', (path, meant) => {
  expect(nearRoute(path, PATHS)).toBe(meant);
});
