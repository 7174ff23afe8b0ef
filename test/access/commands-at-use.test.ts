import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { document, refusals, withOperation } from '../support/authors.js';
import { fileIn, gate, isRunning, startTarget, tempDir, until } from '../support/basics.js';
import { deployBlueprint } from '../support/blueprints.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';

const CODER = ['user', 'code_runner'];
const script = (cwd, node = {}) =>
  document({ driver: { type: 'script', cwd, create: 'echo >> ran', delete: 'true' }, ...node });
const runs = (dir) => readFileSync(join(dir, 'ran'), 'utf8').length;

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
  const server = await startTestServer();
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
