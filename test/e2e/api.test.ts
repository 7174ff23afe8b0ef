import { expect, test } from 'vitest';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

test('lists page, sort, filter and pick fields', async () => {
  const server = await startTestServer();
  for (const deployment of ['a', 'b', 'c']) await server.apply(shop({ deployment }));
  expect(await server.ok('GET', '/deployments?_sort=-id&_size=1&_offset=1&_include=id')).toEqual({
    items: [{ id: 'b' }],
    metadata: { pagination: { total: 3, size: 1, offset: 1 } },
  });
  expect(
    await server.list('node-instances', 'deployment_id=a&deployment_id=c&id=web_2&_include=id,deployment_id'),
  ).toEqual([
    { id: 'web_2', deployment_id: 'a' },
    { id: 'web_2', deployment_id: 'c' },
  ]);
  expect(await server.eventTypes('deployment_id=a&type=cloudify_event&_sort=@timestamp')).toEqual([
    'document_applied',
    'workflow_started',
    'instance_started',
    'instance_started',
    'workflow_succeeded',
  ]);
  expect(await server.list('nodes', `deployment_id=${encodeURIComponent("a' or '1'='1")}`)).toEqual([]);
  expect((await server.call('GET', '/node-instances/web_1')).status).toBe(409);
  expect(await server.ok('GET', '/node-instances/web_1?deployment_id=b')).toMatchObject({
    state: 'started',
    node_id: 'web',
  });
});

test("each refusal has Cloudify's status and code, and says why", async () => {
  const server = await startTestServer();
  await server.apply(shop());
  const scale = (parameters) => ({
    deployment_id: 'shop',
    workflow_id: 'scale',
    parameters: { scalable_entity_name: 'web', ...parameters },
  });
  for (const [method, path, body, status, code, message] of [
    ['GET', '/deployments/nope', undefined, 404, 'not_found_error', 'no deployment "nope"'],
    ['GET', '/deployments/%00', undefined, 400, 'bad_parameters_error', 'NUL'],
    ['GET', '/deployments/shop/nodes/wbe/explain', undefined, 404, 'not_found_error', 'did you mean "web"'],
    ['GET', '/nothing', undefined, 404, 'not_found_error', 'no route'],
    ['POST', '/deployments/shop', {}, 405, 'method_not_allowed_error', 'not POST'],
    ['GET', '/nodes?_include=nope', undefined, 400, 'no_such_include_field_error', 'no field "nope"'],
    ['GET', '/nodes?deployment=shop', undefined, 400, 'bad_parameters_error', 'did you mean "deployment_id"'],
    ['GET', '/events?_size=-1', undefined, 400, 'bad_parameters_error', '_size'],
    ['GET', '/metrics?deployment_id=shop&from=soon', undefined, 400, 'bad_parameters_error', 'from: "soon"'],
    ['DELETE', '/deployments/shop', undefined, 400, 'dependent_exists_error', 'uninstall'],
    [
      'PUT',
      '/deployments/shop/nodes/web/instances',
      { count: 6 },
      400,
      'bad_parameters_error',
      'outside min..max (1..5)',
    ],
    [
      'PUT',
      '/deployments/shop/nodes/web/instances',
      { count: 1.5 },
      400,
      'bad_parameters_error',
      'count: must be a whole number',
    ],
    [
      'POST',
      '/executions',
      { deployment_id: 'shop', workflow_id: 'scael' },
      400,
      'nonexistent_workflow_error',
      'did you mean "scale"',
    ],
    ['POST', '/executions', scale({ delta: -2 }), 400, 'bad_parameters_error', 'outside min..max'],
    ['POST', '/executions', scale({ detla: 1 }), 400, 'illegal_execution_parameters_error', 'did you mean "delta"'],
    [
      'POST',
      '/executions',
      scale({ delta: -1, include_instances: 'web_7' }),
      400,
      'illegal_execution_parameters_error',
      'no instance "web_7"',
    ],
  ]) {
    expect(await server.call(method, path, body), `${method} ${path}`).toMatchObject({
      status,
      body: { error_code: code, message: expect.stringContaining(message) },
    });
  }
  expect((await server.call('GET', '/deployments', undefined, { tenant: 'other' })).status).toBe(403);
  expect(await server.list('executions')).toHaveLength(1);
});

test('the scale workflow takes a delta, and which instances to remove or spare', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  await server.workflow('scale', { node_id: 'web', delta: '2' });
  await server.workflow('scale', {
    scalable_entity_name: 'web',
    delta: -2,
    include_instances: 'web_1',
    exclude_instances: ['web_4'],
  });
  expect(await server.names()).toEqual(['web_2', 'web_4']);
  await server.workflow('scale', { node_id: 'web' });
  expect(await server.names()).toEqual(['web_1', 'web_2', 'web_4']);
  const dry = await server.ok('POST', '/executions', {
    deployment_id: 'shop',
    workflow_id: 'uninstall',
    dry_run: 'true',
  });
  expect([dry.status, dry.is_dry_run, await server.count()]).toEqual(['terminated', true, 3]);
});

test('old events, decisions and executions are deleted', async () => {
  const server = await startTestServer({ event_retention: '1h' });
  await server.apply(shop({ policies: null }));
  await server.setInstances(3);
  await server.restart(3601);
  await server.tickUntil(async () => (await server.list('executions')).length === 0);
  expect([await server.list('events'), await server.list('decisions'), await server.count()]).toEqual([[], [], 3]);
});
