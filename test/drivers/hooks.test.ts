import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeIn } from '../../src/model/running-code.js';
import { fileIn, isRunning, until } from '../support/basics.js';
import { shop, specOf } from '../support/documents.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { CLIENT_PAIR } from '../support/stand-in.js';
import { messages, note, workers } from './workers.js';

const JOIN = note('join $TIDEMARK_INSTANCE');
const LEAVE = note('leave $TIDEMARK_INSTANCE');
const TWO = { instances: { initial: 2, min: 1, max: 3 } };

async function started(hooks, node = {}) {
  const [server, fleet] = [await startTestServer(), workers({ hooks }, node)];
  fileIn(fleet.dir, 'done', '');
  return { server, ...fleet };
}

test('hooks run around each process: in an install, a replacement, a heal and an uninstall, with no secret shown', async () => {
  const tell = 'echo "$TIDEMARK_OPERATION $TIDEMARK_PROP_IP:$PORT $KEY $TIDEMARK_TOKEN."';
  const env = { KEY: { get_secret: 'key' } };
  const { server, document, calls } = await started({ after_start: JOIN, before_stop: `${LEAVE}; ${tell}`, env });
  await server.ok('PUT', '/secrets/key', { value: 'marked-secret' });
  await server.apply(document);
  const [{ runtime_properties: own }] = await server.instances();
  expect(Object.keys(own).sort()).toEqual(['ip', 'pid', 'port']);
  process.kill(own.pid, 'SIGKILL');
  await server.tickUntil(async () => (await messages(server, 'instance_started')).length === 2);
  await server.workflow('heal', { node_instance_id: 'web_1' });
  await server.workflow('uninstall');
  expect(calls().join().replaceAll(' web_1', '')).toBe('up,join,leave,up,join,leave,term,up,join,leave,term');
  expect(await messages(server, 'output')).toEqual(Array(3).fill(`before_stop 127.0.0.1:${own.port} *** .`));
  expect(readdirSync(join(server.dataDir, 'logs/default_tenant/shop'))).toEqual(['web_1.log']);
});

test('a hook that is running when the server restarts is waited for, and not run again', async () => {
  const wait = (file) => `until [ -e ${file} ] || ! [ -e calls ]; do sleep 0.05; done`;
  const hooks = { after_start: `${JOIN}; ${wait('joined')}`, before_stop: `${LEAVE}; ${wait('left')}` };
  const { server, document, calls, dir } = await started(hooks);
  const steps = [
    ['join', 'joined', async () => (await server.put(document)).body.executions[0]],
    ['leave', 'left', () => server.ok('POST', '/executions', { deployment_id: 'shop', workflow_id: 'uninstall' })],
  ];
  for (const [word, file, begin] of steps) {
    const execution = await begin();
    await until(() => calls(word).length > 0);
    await server.restart();
    fileIn(dir, file, '');
    expect((await server.ended(execution)).status).toBe('terminated');
  }
  expect(calls()).toEqual(['up web_1', 'join web_1', 'leave web_1', 'term web_1']);
});

test('after_start is tried again on the same process; if it keeps failing, the start is undone', async () => {
  const hooks = { after_start: `${JOIN}; sleep 30`, before_stop: LEAVE, timeout: '200ms' };
  const { server, document, calls } = await started(hooks, { retries: 1, retry_interval: 0 });
  expect((await server.ended((await server.put(document)).body.executions[0])).error).toBe(
    'start of web_1 failed: its after_start hook failed: the command did not end within 200ms',
  );
  expect(calls()).toEqual(['up web_1', 'join web_1', 'join web_1', 'leave web_1', 'term web_1']);
});

test('a failing before_stop keeps the instance in a scale-in, and only warns in an uninstall', async () => {
  const hooks = { after_start: JOIN, before_stop: `${LEAVE}; ! grep -s . refuse-$TIDEMARK_INSTANCE` };
  const { server, document, calls, dir } = await started(hooks, TWO);
  await server.apply(document);
  fileIn(dir, 'refuse-web_2', 'busy');
  await server.setInstances(1);
  await server.run(2);
  expect([await server.names(), calls('web_2')]).toEqual([
    ['web_2'],
    ['up web_2', 'join web_2', 'leave web_2', 'join web_2'],
  ]);
  await server.workflow('uninstall');
  expect([calls().at(-1), (await messages(server, 'workflow_succeeded')).at(-1)]).toEqual([
    'term web_2',
    'uninstall succeeded, but web_2 is stopped although its before_stop hook failed: the command exited with status 1: busy',
  ]);
});

test('a scale-in that is cancelled during before_stop puts the same process back', async () => {
  const { server, document, calls } = await started({ after_start: JOIN, before_stop: `${LEAVE}; sleep 30` }, TWO);
  await server.apply(document);
  const scaling = await server.request(1);
  await until(() => calls('leave').length > 0);
  await server.ok('POST', `/executions/${scaling.id}`, { action: 'cancel' });
  await server.tickUntil(async () => (await server.ok('GET', `/executions/${scaling.id}`)).status === 'cancelled');
  await server.run(2);
  expect([await server.count(), calls('web_2'), await messages(server, 'instance_restarting')]).toEqual([
    2,
    ['up web_2', 'join web_2', 'leave web_2', 'join web_2'],
    [],
  ]);
});

test('a hook needs run_code each time that it runs, and ending a process does not', async () => {
  const { server, document, calls } = await started({ before_stop: LEAVE });
  await (await addUser(server, 'cy', ['user', 'code_runner'])).apply(document);
  const [{ runtime_properties }] = await server.instances();
  await server.ok('POST', '/users/cy', { roles: ['user'] });
  expect((await server.workflow('uninstall')).status).toBe('terminated');
  expect([calls(), isRunning(runtime_properties.pid)]).toEqual([['up web_1', 'term web_1'], false]);
  expect(await messages(server, 'hook_failed')).toEqual([expect.stringContaining('lacks the permission "run_code"')]);
});

test("a script's push token is masked in its output", async () => {
  const server = await startTestServer();
  await server.apply(shop({ node: { driver: { type: 'script', create: 'echo "token=$TIDEMARK_TOKEN"' } } }));
  expect(await messages(server, 'output')).toEqual(['token=***', 'token=***']);
});

test("a container's hooks run on the server, so they need run_code with any engine", () => {
  const driver = { type: 'docker', image: 'web', host: 'tcp://engine.test', tls: CLIENT_PAIR };
  expect(codeIn(specOf(shop({ node: { driver } })))).toBeUndefined();
  const hooked = { ...driver, hooks: { before_stop: 'true' } };
  expect(codeIn(specOf(shop({ node: { driver: hooked } })))).toContain('runs commands on the server');
});
