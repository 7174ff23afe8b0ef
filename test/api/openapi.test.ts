import { Validator } from '@seriousme/openapi-schema-validator';
import { compressSync } from 'snappy';
import { expect, test } from 'vitest';
import { describeApi } from '../../src/api/openapi/describe.js';
import { NEEDS } from '../../src/api/permissions.js';
import { ROUTES } from '../../src/server/routes.js';
import { until } from '../support/basics.js';
import { uploadBlueprint } from '../support/blueprints.js';
import { tidemark } from '../support/cli.js';
import { CPU, shop } from '../support/documents.js';
import { holdToDescription } from '../support/openapi.js';
import { startTestServer } from '../support/server.js';
import { shopOn, startFleet, webhookOn } from '../support/webhook-fleet.js';

const described = JSON.parse(JSON.stringify(describeApi(ROUTES)));
const operations = Object.entries(described.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({
    ...operation,
    name: `${method.toUpperCase()} ${path.replace(/\{(\w+)\}/g, ':$1')}`,
  })),
);

const BLUEPRINT = `tosca_definitions_version: cloudify_dsl_1_3
imports: [http://www.getcloudify.org/spec/cloudify/4.0/types.yaml]
inputs: { port: { default: 80 } }
node_templates:
  host: { type: cloudify.nodes.Compute, properties: { agent_config: { install_method: none } } }
  app:
    type: cloudify.nodes.ApplicationModule
    interfaces: { cloudify.interfaces.lifecycle: { create: create.sh } }
    relationships: [{ type: cloudify.relationships.contained_in, target: host }]
groups:
  tier: { members: [host] }
  healing:
    members: [host]
    policies:
      silence:
        type: cloudify.policies.types.host_failure
        properties: { service: [cpu] }
        triggers: { heal: { type: cloudify.policies.triggers.execute_workflow, parameters: { workflow: heal, workflow_parameters: { node_instance_id: { get_property: [SELF, node_id] } } } } }
policies: { size: { type: cloudify.policies.scaling, targets: [tier], properties: { default_instances: 1 } } }
outputs: { port: { description: Where it listens, value: { get_input: port } } }
`;

test('it is valid OpenAPI 3.1, and the command prints it with no server', async () => {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(described))).toEqual({ valid: true });
  expect(validator.version).toBe('3.1');
  const { parameters } = described.paths['/api/v3.1/deployments/{deployment}'].delete;
  expect(parameters.find(({ name }) => name === 'force').schema).toEqual({ type: 'boolean' });
  expect(JSON.parse((await tidemark(['openapi'])).stdout)).toEqual(described);
});

test('every route is in it, with its permission, a summary, a reply and an id of its own', () => {
  expect(Object.fromEntries(operations.map((each) => [each.name, each['x-permission']]))).toEqual(NEEDS);
  expect(ROUTES.filter(({ summary, reply }) => !summary || reply === undefined).map(({ path }) => path)).toEqual([]);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(ROUTES.length);
  for (const { name, parameters } of operations)
    expect(new Set(parameters.map((each) => `${each.in} ${each.name}`)).size, name).toBe(parameters.length);
});

test("a real server's requests and replies conform, on every route", async () => {
  const server = await startTestServer();
  const untried = holdToDescription(server, described);
  const get = async (paths: string) => {
    for (const path of paths.split(/\s+/)) await server.ok('GET', path);
  };
  expect(await server.ok('GET', '/openapi.json')).toEqual(described);

  const policies = {
    cpu: CPU,
    track: { type: 'target', metric: 'cpu', target: 60, window: 4, when: { metric: 'cpu', above: 1 } },
    learn: { type: 'adaptive', metric: 'load', capacity: 100 },
    hours: { type: 'schedule', timezone: 'UTC', start: '0 8 * * *', duration: '1h', min: 1 },
  };
  await server.apply(shop({ policies }), 'file=shop.yaml');
  await server.apply(
    shop({
      deployment: 'quiet',
      policies: null,
      node: { instances: { initial: 1 }, driver: { type: 'process', command: 'sleep 30' } },
    }),
  );
  await server.ok('POST', '/deployments/shop/diff', shop({ node: { instances: { min: 4 } } }));
  await server.ok('POST', '/deployments/shop/groups', {
    groups: { trial: { ...shop().groups.scaling, dry_run: true } },
  });
  await server.ok('PUT', '/deployments/shop/groups/other', shop().groups.scaling);
  await server.run(6, { web_1: 90, web_2: 90, nobody: 1, _: { load: 10 } });
  await server.setInstances(4, { for: '1h', reason: 'launch' });
  for (const base of ['/deployments/shop', '/deployments/shop/nodes/web'])
    await server.ok('POST', `${base}/pause`, { for: 60 });
  await server.ok('PUT', '/deployments/shop/instances/web_1/protection', { for: 60 });
  await server.tick();
  await get(`/deployments /deployments/shop /deployments/shop/status /deployments/shop/groups /deployments/shop/groups/trial
    /deployments/shop/nodes/web/explain /deployments/shop/webhook-secret /deployments/quiet/instances/web_1/log /nodes /decisions
    /metrics?deployment_id=shop&from=-1h&step=5s /status /config /user /events?_sort=-id&_size=5&_range=id,1,&_search=web`);
  for (const base of ['/deployments/shop/nodes/web', '/deployments/shop']) await server.ok('POST', `${base}/resume`);
  await server.ok('DELETE', '/deployments/shop/instances/web_1/protection');
  await server.apply({ ...shopOn(webhookOn(await startFleet(3), 10)), deployment: 'watched' }, 'shadow=true');
  await get('/deployments/watched/status');
  await server.ok('POST', '/deployments/watched/take-over');
  await get('/overview?_size=5 /arriving-metrics /deployments/shop/groups/other/yaml');
  await server.ok('POST', '/deployments/shop/groups/other/trial?range=1m', shop().groups.scaling);
  await server.ok('DELETE', '/deployments/shop/groups/other');
  await server.workflow('uninstall', {}, 'quiet');

  await uploadBlueprint(server, { 'blueprint.yaml': BLUEPRINT, 'create.sh': 'echo made' }, 'plan');
  await server.ok('PUT', '/deployments/planned', { blueprint_id: 'plan', inputs: { port: 8080 } });
  await server.workflow('install', {}, 'planned');
  const { version } = await server.ok('GET', '/node-instances/app_1');
  await server.ok('PATCH', '/node-instances/app_1', { version, runtime_properties: { a: [1] } });
  for (const what of ['deployments/planned', 'blueprints/plan'])
    await server.ok('PATCH', `/${what}/set-visibility`, { visibility: 'private' });
  for (const [what, id] of Object.entries({ deployments: 'planned', blueprints: 'plan' })) {
    await server.ok('PATCH', `/${what}/${id}`, { labels: [{ env: 'prod' }] });
    await server.ok('POST', `/searches/${what}`, { filter_rules: [] });
    await get(`/labels/${what} /labels/${what}/env`);
  }
  await get(`/blueprints /blueprints/plan /blueprints/plan/archive /deployments/planned/outputs /deployments/planned/status
    /deployments/planned/groups /nodes?_evaluate_functions=true /node-instances /executions /events /deployments?_include=id`);
  const slow = await server.put(shop({ deployment: 'slow', node: { driver: { type: 'script', create: 'sleep 30' } } }));
  await until(async () => (await server.instances('slow')).length > 0);
  await server.ok('POST', '/maintenance/activate');
  await server.ok('POST', `/executions/${slow.body.executions[0].id}`, { action: 'cancel' });
  await server.tick();
  await server.idle();
  await server.ok('POST', '/maintenance/deactivate');
  await server.ok('DELETE', '/events?deployment_id=shop');
  for (const name of ['planned', 'quiet', 'slow']) await server.ok('DELETE', `/deployments/${name}?force=true`);
  await server.ok('DELETE', '/blueprints/plan');

  const token = await server.ok('POST', '/tokens', { deployment_id: 'shop', expires_in: '1d' });
  const members = { users: { username: 'ann' }, 'user-groups': { group_name: 'ops' } };
  for (const [request, body] of [
    ['PUT /secrets/key', { value: 'x' }],
    ['PATCH /secrets/key', { is_hidden_value: true }],
    ['PATCH /secrets/key/set-visibility', { visibility: 'private' }],
    ['PATCH /secrets/key/set-global'],
    ['POST /secret-keys/rotate'],
    ['PUT /users', { username: 'ann', password: 'long enough', role: 'user' }],
    ['POST /users/ann', { roles: ['viewer'] }],
    ['POST /users/active/ann', { action: 'deactivate' }],
    ['POST /user-groups', { group_name: 'ops' }],
    ['POST /user-groups/ops', { role: 'viewer' }],
    ['PUT /user-groups/users', { username: 'ann', group_name: 'ops' }],
    ['POST /tenants/east'],
    ['POST /session'],
    ['DELETE /session'],
    ...Object.entries(members).flatMap(([kind, member]) =>
      ['PUT', 'PATCH', 'DELETE'].map((method) => [`${method} /tenants/${kind}`, { tenant_name: 'east', ...member }]),
    ),
    ['PUT /snapshots/monday'],
  ])
    await server.ok(...request.split(' '), body);
  await get(`/secrets /secrets/key /tokens /tokens/list /tokens/${token.id} /version /users /users/ann /user-groups /user-groups/ops /tenants /tenants/east
    /maintenance /snapshots /snapshots/monday /snapshots/monday/archive /audit?_size=500`);
  await server.ok('DELETE', '/user-groups/users', { username: 'ann', group_name: 'ops' });
  const archive = await fetch(`${server.url}/api/v3.1/snapshots/monday/archive`, { headers: server.headers });
  await server.raw('PUT', '/api/v3.1/snapshots/copy/archive', Buffer.from(await archive.arrayBuffer()));
  for (const path of `secrets/key tokens/${token.id} users/ann user-groups/ops tenants/east snapshots/monday`.split(
    ' ',
  ))
    await server.ok('DELETE', `/${path}`);

  for (const path of ['/api/version', '/version', '/healthz', '/readyz', '/metrics', '/ping'])
    await server.raw('GET', path);
  for (const path of ['/write?precision=s', '/api/v2/write'])
    await server.raw('POST', path, 'cpu,deployment=shop,node=web value=1');
  await server.raw('POST', '/graphite', 'shop.web.web_1.cpu 5');
  await server.raw('POST', '/query', 'q=CREATE+DATABASE+x');
  await server.raw('POST', '/api/v1/write', compressSync(Buffer.alloc(0)), {
    'content-type': 'application/x-protobuf',
  });
  await server.raw('POST', '/v1/metrics', '{"resourceMetrics":[]}', { 'content-type': 'application/json' });

  const refusals = [
    await server.put(shop({ node: { warmpu: 1 } })),
    await server.call('GET', '/status', undefined, { authorization: '' }),
    await server.call('GET', '/status', undefined, { tenant: 'nowhere' }),
    await server.call('GET', '/deployments/nothing'),
  ];
  expect(refusals.map(({ status }) => status)).toEqual([400, 401, 403, 404]);
  await server.ok('POST', '/snapshots/copy/restore', { force: true });
  // The console's own files have no schema to conform to.
  expect([...untried]).toEqual(['GET /', 'GET /console/{file}']);
});
