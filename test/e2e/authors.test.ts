import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileIn, gate, isRunning, startTarget, tempDir, until } from '../support/basics.js';
import { deployBlueprint } from '../support/blueprints.js';
import { shop } from '../support/documents.js';
import { addUser, BARE_BLUEPRINT } from '../support/people.js';
import { startReceiver } from '../support/receiver.js';
import { startTestServer } from '../support/server.js';
import { startStandIn } from '../support/stand-in.js';

const VALUE = 'x9Kq2mV7pLw4';
const CODER = ['user', 'code_runner'];
const key = { get_secret: 'key' };
const document = (node, rest = {}) => shop({ policies: null, node: { retries: 0, ...node }, ...rest });
const hook = ({ url }, node = {}) => document({ driver: { type: 'webhook', url, headers: { key } }, ...node });
const script = (cwd, node = {}) =>
  document({ driver: { type: 'script', cwd, create: 'echo >> ran', delete: 'true' }, ...node });
const runs = (dir) => readFileSync(join(dir, 'ran'), 'utf8').length;
const refusals = async (server) =>
  (await server.list('events', 'event_type=use_refused')).map(({ message }) => message);
const withOperation = (operation, properties = '{}') => `tosca_definitions_version: cloudify_dsl_1_3
imports: [cloudify/types/types.yaml, plugin:cloud]
node_types: { T: { derived_from: cloudify.nodes.Root, properties: ${properties} } }
node_templates:
  vm: { type: T, interfaces: { cloudify.interfaces.lifecycle: { create: ${operation} } } }
`;

test('a secret that becomes private, or is made anew as private, is no longer sent; only its owner can lend it', async () => {
  const [server, target] = [await startTestServer(), await startTarget()];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: 'shared' });
  await bob.apply(hook(target));
  // An administrator who changes the bounds lends the driver nothing.
  await server.apply(hook(target, { instances: { min: 1, max: 9 } }));
  await ann.ok('DELETE', '/secrets/key');
  await ann.ok('PUT', '/secrets/key', { value: VALUE, visibility: 'private' });
  await server.apply(hook(target));
  expect((await ann.setInstances(3)).error).toMatch(/"key" is refused: .* bob, is not the owner.*Have its owner/);
  await ann.ok('PATCH', '/secrets/key', { value: 'again', visibility: 'tenant' });
  expect((await bob.setInstances(4)).error).toBe('');
  await ann.ok('PATCH', '/secrets/key', { value: 'lent', visibility: 'private' });
  expect((await bob.setInstances(5)).status).toBe('failed');
  await ann.apply(hook(target));
  expect((await bob.setInstances(5)).error).toBe('');
  expect(target.calls.map(({ headers }) => headers.key)).toEqual(['shared', 'again', 'lent']);
  expect(await refusals(server)).toHaveLength(1);
  expect(await server.eventTypes()).toContain('author_changed');
});

test('commands run only while their author may run them, whoever scales or applies them unchanged', async () => {
  const [server, dir] = [await startTestServer(), tempDir()];
  const [ann, cy] = [await addUser(server, 'ann'), await addUser(server, 'cy', CODER)];
  await cy.apply(script(dir));
  await ann.apply(script(dir, { instances: { min: 1, max: 9 } }));
  expect([(await ann.setInstances(3)).error, runs(dir)]).toEqual(['', 3]);

  const member = { username: 'cy', tenant_name: 'default_tenant' };
  const active = (action) => server.ok('POST', '/users/active/cy', { action });
  const roles = (...given) => server.ok('POST', '/users/cy', { roles: given });
  const losses = [
    ['lacks the permission "run_code"', () => roles('user'), () => roles(...CODER)],
    ['lacks the permission "deploy"', () => roles('viewer', 'code_runner'), () => roles(...CODER)],
    ['is deleted or deactivated', () => active('deactivate'), () => active('activate')],
    [
      'no longer belongs',
      () => server.ok('DELETE', '/tenants/users', member),
      () => server.ok('PUT', '/tenants/users', member),
    ],
    [
      'cy (deleted), is deleted',
      () => server.ok('DELETE', '/users/cy').then(() => addUser(server, 'cy', CODER)),
      () => server.apply(script(dir)),
    ],
  ];
  for (const [cause, lose, regain] of losses) {
    await lose();
    await ann.apply(script(dir));
    expect((await server.setInstances(4)).error).toContain(cause);
    expect(runs(dir)).toBe(3);
    await regain();
  }
  expect([(await ann.setInstances(4)).error, runs(dir)]).toEqual(['', 4]);
});

test("a new user of a deleted one's name gets none of their private secrets", async () => {
  const server = await startTestServer();
  await (await addUser(server, 'ann')).ok('PUT', '/secrets/key', { value: VALUE, visibility: 'private' });
  await server.ok('DELETE', '/users/ann');
  expect((await (await addUser(server, 'ann')).call('GET', '/secrets/key')).status).toBe(404);
  expect(await server.ok('GET', '/secrets/key')).toMatchObject({ value: VALUE, created_by: 'ann (deleted)' });
});

test('a queued execution is judged when it runs, by the roles file as it is then', async () => {
  const [dir, held] = [tempDir(), gate()];
  const roles_file = fileIn(dir, 'roles.yaml', 'deployer: { grants: [run_code] }');
  const [server, target] = [await startTestServer({ roles_file }), await startTarget(() => held.passed)];
  const cy = await addUser(server, 'cy', ['user', 'deployer']);
  const create = ['node', '-e', `fetch('${target.url}', { method: 'POST', body: '{}' })`];
  const [install] = (await cy.put(document({ driver: { type: 'script', create } }))).body.executions;
  await until(() => target.calls.length === 2);
  const queued = await cy.request(3);
  fileIn(dir, 'roles.yaml', 'deployer: {}');
  await server.tick();
  held.open(200);
  expect([(await cy.ended(install)).error, (await cy.ended(queued)).error, target.calls.length]).toEqual([
    '',
    expect.stringContaining('"run_code"'),
    2,
  ]);
});

test('a process is not started again for an author who has lost the right, and can still be stopped', async () => {
  const server = await startTestServer({ database_url: undefined, redis_url: undefined });
  const cy = await addUser(server, 'cy', CODER);
  await cy.apply(document({ driver: { type: 'process', command: ['sleep', '60'] } }));
  const [first, second] = (await cy.instances()).map(({ runtime_properties }) => runtime_properties.pid);
  await server.ok('POST', '/users/cy', { roles: ['user'] });
  process.kill(first);
  await server.tickUntil(async () => (await refusals(server)).length > 0);
  expect((await cy.instances()).map(({ runtime_properties }) => runtime_properties.pid)).toEqual([first, second]);
  expect([(await cy.workflow('uninstall')).error, isRunning(second)]).toEqual(['', false]);
});

test('a script node that the document has dropped still needs run_code for its properties and its folder', async () => {
  const [server, dir] = [await startTestServer(), tempDir()];
  const ann = await addUser(server, 'ann');
  await server.apply(document({ driver: { type: 'script', delete: 'test -e allowed' } }), `base_dir=${dir}`);
  const other = { deployment: 'shop', nodes: { other: { driver: { type: 'none' } } } };
  expect((await ann.put(other, `base_dir=${tempDir()}`)).status).toBe(403);
  await ann.put(other);
  await server.idle();
  const patch = { version: 99, runtime_properties: { a: 'b' } };
  expect((await ann.call('PATCH', '/node-instances/web_1', patch)).status).toBe(403);
  fileIn(dir, 'allowed', '');
  await ann.apply(other);
  expect(await ann.names()).not.toContain('web_1');
});

test('a computed name reaches only what the author, and whoever set the properties, may use', async () => {
  const [server, target] = [await startTestServer(), await startTarget()];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  const create = '{ implementation: cloud.create, inputs: { v: { get_secret: { get_attribute: [SELF, which] } } } }';
  const files = {
    'blueprint.yaml': withOperation(create, '{ which: { default: key } }'),
    'tidemark-bindings.yaml': `operations: { cloud.create: { webhook: "${target.url}" } }`,
  };
  await deployBlueprint(bob, files, { id: 'bobs', install: false });
  await ann.ok('PUT', '/secrets/key', { value: VALUE, visibility: 'private' });
  await ann.ok('PUT', '/secrets/other', { value: 'other', visibility: 'private' });
  expect((await server.workflow('install', {}, 'bobs')).error).toContain('bob, is not the owner');
  await deployBlueprint(ann, files);
  await bob.ok('PATCH', '/node-instances/app:vm_1', { version: 99, runtime_properties: { which: 'other' } });
  expect((await ann.workflow('execute_operation', { operation: 'create' }, 'app')).error).toContain('set by bob');
  expect(target.calls.map(({ body }) => body.inputs.v)).toEqual([VALUE]);
});

test("a blueprint's scripts, modules and operation_kwargs are judged as they run", async () => {
  const [server, ran] = [await startTestServer(), join(tempDir(), 'ran')];
  const cy = await addUser(server, 'cy', CODER);
  await deployBlueprint(cy, {
    'blueprint.yaml': `${withOperation('go.sh')}workflows: { own: own.mjs }`,
    'go.sh': `#!/bin/sh\ntouch ${ran}`,
    'own.mjs': `import { writeFileSync } from 'node:fs'; export default () => writeFileSync('${ran}', '');`,
  });
  rmSync(ran);
  await server.ok('POST', '/users/cy', { roles: ['user'] });
  expect((await server.workflow('own', {}, 'app')).error).toContain('"run_code"');
  expect((await server.workflow('execute_operation', { operation: 'create' }, 'app')).error).toContain('"run_code"');
  expect(existsSync(ran)).toBe(false);
  await server.ok('PUT', '/deployments/app', { blueprint_id: 'app', exist_ok: true });
  expect([(await server.workflow('own', {}, 'app')).error, existsSync(ran)]).toEqual(['', true]);
});

test('operation_kwargs do not reach a command once their giver has lost run_code', async () => {
  const [server, dir] = [await startTestServer(), tempDir()];
  const cy = await addUser(server, 'cy', CODER);
  const wait = `#!/bin/sh\ncd ${dir}; echo "$given" >> ran; until test -e go; do sleep 0.05; done`;
  await deployBlueprint(server, { 'blueprint.yaml': withOperation('go.sh'), 'go.sh': wait }, { install: false });
  await server.ok('POST', '/executions', { deployment_id: 'app', workflow_id: 'install' });
  const parameters = { operation: 'create', operation_kwargs: { given: 'by cy' } };
  const start = { deployment_id: 'app', workflow_id: 'execute_operation', parameters, queue: true };
  const queued = await cy.ok('POST', '/executions', start);
  await server.ok('POST', '/users/cy', { roles: ['user'] });
  fileIn(dir, 'go', '');
  expect([(await cy.ended(queued)).error, runs(dir)]).toEqual([
    expect.stringContaining('operation_kwargs is refused'),
    1,
  ]);
});

test('a scrape is judged too, and nobody can point it, with a private secret, at their own address', async () => {
  const [server, target] = [await startTestServer(), await startStandIn(() => 'cpu 1\n')];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: 'shared' });
  const scrape = { url: 'http://127.0.0.1:{port}/', token: key, interval: 1 };
  await ann.apply(document({ scrape, instances: { initial: 1, min: 1, max: 1 } }));
  const patch = { version: 99, runtime_properties: { port: new URL(target.url).port } };
  await bob.ok('PATCH', '/node-instances/web_1', patch);
  await server.tickUntil(() => target.requests.length > 0);
  await ann.ok('PATCH', '/secrets/key', { value: VALUE, visibility: 'private' });
  await server.tickUntil(async () => JSON.stringify(await server.explain()).includes('set by bob'));
  expect(JSON.stringify(target.requests.map(({ headers }) => headers))).not.toContain(VALUE);
  expect((await bob.call('PATCH', '/node-instances/web_1', patch)).status).toBe(403);
  await ann.ok('PATCH', '/node-instances/web_1', patch);
  await server.tickUntil(() => target.requests.at(-1).headers.authorization === `Bearer ${VALUE}`);
});

test('of two deployments that notify one secret address, only the one whose author may use it is heard', async () => {
  const [server, receiver] = [await startTestServer(), await startReceiver()];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: receiver.hook });
  const notifications = [{ url: key }];
  await ann.apply(document({}, { notifications }));
  await bob.apply(document({}, { notifications, deployment: 'bobs' }));
  await ann.ok('PATCH', '/secrets/key', { visibility: 'private' });
  await bob.ended(await bob.ok('PUT', '/deployments/bobs/nodes/web/instances', { count: 3 }));
  await ann.setInstances(3);
  await server.tickUntil(async () => receiver.notices().length > 0 && (await refusals(server)).length > 0);
  expect(receiver.notices().map(({ deployment }) => deployment)).toEqual(['shop']);
});

test('outputs show a secret only while the author may use it', async () => {
  const server = await startTestServer();
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: VALUE });
  await deployBlueprint(bob, { 'blueprint.yaml': `${BARE_BLUEPRINT}outputs: { v: { value: { get_secret: key } } }` });
  const output = async (user) => (await user.ok('GET', '/deployments/app/outputs')).outputs.v;
  expect(await output(bob)).toBe(VALUE);
  await ann.ok('PATCH', '/secrets/key', { visibility: 'private' });
  expect([await output(bob), await output(ann)]).toEqual(['***', '***']);
});
