import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readArchive } from '../../src/cloudify/library/archive.js';
import { SHOP, shopWith } from '../api/shop-blueprint.js';
import { archiveOf, deployBlueprint, uploadBlueprint } from '../support/blueprints.js';
import { startTestServer } from '../support/server.js';

const refusal = (status, error_code, text = '') => ({
  status,
  body: { error_code, message: expect.stringContaining(text) },
});

test("the requests of Cloudify's Python client: upload, deploy, install, scale, read, uninstall, delete", async () => {
  const server = await startTestServer();
  const call = async (status, method, path, body?) => {
    const reply = await server.call(method, path, body, { tenant: 'default_tenant' });
    expect(reply.status, `${method} ${path}: ${reply.text}`).toBe(status);
    return reply.body;
  };
  const run = async (workflow_id, parameters = null) => {
    const flags = { allow_custom_parameters: 'false', force: 'false', dry_run: 'false', queue: 'false' };
    const started = await call(201, 'POST', '/executions', {
      deployment_id: 'd',
      workflow_id,
      parameters,
      ...flags,
      scheduled_time: null,
      wait_after_fail: 600,
    });
    expect(await server.ended(started)).toMatchObject({
      status: 'terminated',
      blueprint_id: 'b',
      workflow_id,
      parameters: parameters ?? {},
    });
    return started.id;
  };
  expect((await call(200, 'GET', '/config?scope=rest')).blueprint_folder_max_files.value).toBe(10_000);
  const uploaded = await fetch(
    `${server.url}/api/v3.1/blueprints/b?visibility=tenant&application_file_name=my%2520main.yaml`,
    {
      method: 'PUT',
      headers: { ...server.headers, 'content-type': 'application/json' },
      body: new Blob([await archiveOf({ 'my main.yaml': SHOP['blueprint.yaml'] })]).stream(),
      duplex: 'half',
    },
  );
  expect([uploaded.status, await uploaded.json()]).toMatchObject([
    201,
    { id: 'b', main_file_name: 'my main.yaml', description: 'A shop' },
  ]);
  const flags = { visibility: 'tenant', skip_plugins_validation: false, runtime_only_evaluation: false };
  expect(await call(201, 'PUT', '/deployments/d', { blueprint_id: 'b', inputs: { port: 80 }, ...flags })).toMatchObject(
    {
      blueprint_id: 'b',
      inputs: { port: 80, motto: 'fresh' },
      scaling_groups: { tier: { members: ['vm'], properties: { current_instances: 2, max_instances: 5 } } },
    },
  );
  expect((await call(200, 'GET', '/executions?_include_system_workflows=False&deployment_id=d')).items).toMatchObject([
    { workflow_id: 'create_deployment_environment', status: 'terminated', blueprint_id: 'b' },
  ]);
  expect((await server.instances('d')).map(({ id, state }) => `${id} ${state}`)).toEqual(
    ['app_1', 'app_2', 'db_1', 'vm_1', 'vm_2'].map((id) => `${id} uninitialized`),
  );

  const install = await run('install');
  await run('scale', { scalable_entity_name: 'tier', delta: 1 });
  expect((await call(200, 'GET', '/nodes?_evaluate_functions=False&deployment_id=d&id=app')).items).toMatchObject([
    {
      type: 'shop.App',
      type_hierarchy: ['cloudify.nodes.Root', 'cloudify.nodes.ApplicationModule', 'shop.App'],
      blueprint_id: 'b',
      host_id: 'vm',
      properties: { port: 80 },
      number_of_instances: 1,
      planned_number_of_instances: 1,
      actual_number_of_instances: 3,
      relationships: [{ target_id: 'vm' }, { target_id: 'db' }],
      operations: { create: { operation: '' }, 'cloudify.interfaces.lifecycle.create': { operation: '' } },
    },
  ]);
  expect(await call(200, 'GET', '/node-instances/app_3?_evaluate_functions=False')).toMatchObject({
    state: 'started',
    host_id: 'vm_3',
    relationships: [
      { target_id: 'vm_3', target_name: 'vm', type: 'cloudify.relationships.contained_in' },
      { target_id: 'db_1' },
    ],
  });
  expect((await call(200, 'GET', '/node-instances/d:vm_3')).scaling_groups).toEqual([{ name: 'tier', id: 'tier_3' }]);
  expect((await call(200, 'GET', '/deployments/d/status')).nodes.map(({ id }) => id)).toContain('tier');

  const { version } = await call(200, 'GET', '/node-instances/db_1');
  const patch = { version, runtime_properties: { ip: '10.0.0.9' }, state: 'started' };
  expect((await call(200, 'PATCH', '/node-instances/db_1', patch)).version).toBe(version + 1);
  expect((await call(409, 'PATCH', '/node-instances/db_1', patch)).error_code).toBe('conflict_error');
  expect(await call(200, 'GET', '/deployments/d/outputs')).toEqual({
    deployment_id: 'd',
    outputs: { address: '10.0.0.9:80' },
  });

  const query = `execution_id=${install}&type=cloudify_event&type=cloudify_log&_sort=%40timestamp`;
  const { items: events } = await call(200, 'GET', `/events?${query}`);
  expect([events[0], events.at(-1)]).toMatchObject([
    { event_type: 'workflow_started', blueprint_id: 'b' },
    { event_type: 'workflow_succeeded' },
  ]);
  for (const prefix of ['v2', 'v2.1'])
    expect((await server.raw('GET', `/api/${prefix}/events?${query}`)).body.items[0]).toMatchObject({
      message: { text: events[0].message },
      context: { execution_id: install, workflow_id: 'install', deployment_id: 'd' },
    });
  expect((await server.raw('GET', `/api/v3/events?${query}`)).body.items).toEqual(events);

  expect((await call(400, 'DELETE', '/deployments/d?force=False')).error_code).toBe('dependent_exists_error');
  expect((await call(405, 'DELETE', '/blueprints/b?force=False')).error_code).toBe('blueprint_in_use');
  await run('uninstall');
  await call(200, 'DELETE', '/deployments/d?force=False&delete_db_mode=False&delete_logs=False');
  await call(200, 'DELETE', '/blueprints/b?force=False');
  expect([await server.list('blueprints'), readdirSync(join(server.dataDir, 'blueprints'))]).toEqual([[], []]);
});

test('lists filter, search and sort by what the graph gives too, and events can be deleted', async () => {
  const server = await startTestServer();
  for (const id of ['a_1', 'ab1']) await deployBlueprint(server, SHOP, { id, inputs: { port: 1 }, install: false });
  const ids = async (what, query) => (await server.list(what, query)).map(({ id }) => id);
  expect(await ids('blueprints', '_search=A_')).toEqual(['a_1']);
  expect(await ids('blueprints', '_sort=-id&_size=1&tenant_name=default_tenant')).toEqual(['ab1']);
  expect(await ids('deployments', 'blueprint_id=ab1')).toEqual(['ab1']);
  expect(await ids('nodes', 'blueprint_id=ab1&_sort=-type')).toEqual(['app', 'db', 'vm']);
  expect(await ids('nodes', 'type=shop.App')).toEqual(['app', 'app']);
  expect(await server.ok('GET', '/node-instances?deployment_id=ab1&host_id=vm_2&_offset=1&_include=id')).toEqual({
    items: [{ id: 'vm_2' }],
    metadata: { pagination: { total: 2, size: 1000, offset: 1 } },
  });
  expect(await server.call('GET', '/node-instances/ab1:tier_1')).toMatchObject(refusal(404, 'not_found_error'));
  expect(await server.call('GET', '/node-instances/db_1')).toMatchObject(refusal(409, 'conflict_error', 'a_1:db_1'));
  expect(await server.list('executions', 'blueprint_id=a_1&is_system_workflow=False')).toHaveLength(1);
  expect(await server.list('events', 'message.text=BLUEPRINT+a_1')).toMatchObject([{ deployment_id: 'a_1' }]);
  expect(await server.list('events', 'message.text=%25')).toEqual([]);
  expect(await server.call('DELETE', '/events')).toMatchObject(refusal(400, 'bad_parameters_error', 'deployment_id'));
  expect((await server.ok('DELETE', '/events?deployment_id=ab1&type=cloudify_log')).items).toEqual([0]);
  expect((await server.ok('DELETE', '/events?deployment_id=ab1&type=cloudify_event')).items).toEqual([1]);
  expect(await server.list('events')).toMatchObject([{ deployment_id: 'a_1' }]);
});

test('the archive is in the database: it downloads, and is unpacked again where the copy is gone', async () => {
  const server = await startTestServer();
  const files = { ...SHOP, 'scripts/é.sh': '#!/bin/sh\n' };
  await deployBlueprint(server, files, { inputs: { port: 1 }, install: false });
  rmSync(join(server.dataDir, 'blueprints'), { recursive: true });
  const twice = await Promise.all(
    [1, 2].map((port) => server.call('PUT', '/deployments/again', { blueprint_id: 'app', inputs: { port } })),
  );
  expect(twice.map(({ status }) => status).sort()).toEqual([201, 409]);
  const reply = await fetch(`${server.url}/api/v3.1/blueprints/app/archive`, { headers: server.headers });
  expect(reply.headers.get('content-disposition')).toBe('attachment; filename=app.tar.gz');
  expect((await readArchive(Buffer.from(await reply.arrayBuffer()))).get('app/scripts/é.sh')).toEqual({
    bytes: Buffer.from('#!/bin/sh\n'),
    executable: true,
  });
  expect(await uploadBlueprint(server, files)).toMatchObject(refusal(409, 'conflict_error', 'already exists'));
});

test('a secret is sealed, never listed, and shown in a node only when asked for', async () => {
  const server = await startTestServer();
  await uploadBlueprint(server, shopWith('{ default: none }', '{ default: { get_secret: db_password } }'));
  const create = () => server.call('PUT', '/deployments/app', { blueprint_id: 'app', inputs: { port: 1 } });
  expect(await create()).toMatchObject(refusal(400, 'unknown_deployment_secret_error', 'db_password'));
  const body = { value: 'first', update_if_exists: false, is_hidden_value: true, visibility: 'tenant' };
  expect((await server.call('PUT', '/secrets/db_password', body)).status).toBe(200);
  expect(await server.call('PUT', '/secrets/db_password', body)).toMatchObject(refusal(409, 'conflict_error'));
  const patched = await server.ok('PATCH', '/secrets/db_password', { value: 'marked-secret' });
  expect(await server.ok('GET', '/secrets/db_password')).toMatchObject({
    value: 'marked-secret',
    is_hidden_value: true,
  });
  const shown = [
    patched,
    (await create()).body,
    ...(await Promise.all(['secrets', 'nodes', 'deployments', 'events'].map((what) => server.list(what)))),
  ];
  const stored = readdirSync(server.dataDir)
    .filter((name) => name.startsWith('state.db'))
    .map((name) => readFileSync(join(server.dataDir, name), 'latin1'));
  expect(JSON.stringify([shown, stored])).not.toMatch(/marked-secret|"sealed"/);
  const password = async (query) => (await server.list('nodes', `id=app&${query}`))[0].properties.password;
  expect([await password(''), await password('_evaluate_functions=True')]).toEqual([
    { get_secret: 'db_password' },
    'marked-secret',
  ]);
  await server.ok('DELETE', '/secrets/db_password');
  expect(await server.call('GET', '/nodes?_evaluate_functions=True')).toMatchObject(
    refusal(400, 'functions_evaluation_error', 'db_password'),
  );
  for (const method of ['PATCH', 'DELETE'])
    expect(await server.call(method, '/secrets/db_password', { value: 'x' })).toMatchObject(
      refusal(404, 'not_found_error'),
    );
});
