import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { secondsSince, thisMoment } from '../../src/drivers/moment.js';
import { processDriver } from '../../src/drivers/process/driver.js';
import { identify } from '../../src/drivers/process-identity.js';
import { readDocument } from '../../src/readers/document.js';
import { formatProblem } from '../../src/util/errors.js';
import { fileIn, isRunning, tempDir, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { messages, note, WORKER, workers } from './workers.js';

const TWO = { instances: { initial: 2, min: 1, max: 3 } };
const pidOf = async (server, name) => (await server.instances()).find(({ id }) => id === name).runtime_properties.pid;

test('a stop goes on across a kill -9 with its first deadline and one SIGTERM, and the kill is told everywhere', async () => {
  const [server, { document, calls }] = [await startServerProcess(), workers({ stop_timeout: 2 }, TWO)];
  await server.apply(document);
  const pid = await pidOf(server, 'web_2');
  const scaling = await server.request(1);
  await until(() => calls('term').length > 0);
  await server.kill();
  await delay(2000);
  expect(isRunning(pid)).toBe(true);
  await server.start();
  expect([(await server.ended(scaling)).status, isRunning(pid), calls('term')]).toEqual([
    'terminated',
    false,
    ['term web_2'],
  ]);

  const said = 'web_2 was killed, since it had not ended within its stop_timeout of 2s';
  const events = await server.list('events', `execution_id=${scaling.id}`);
  const timeOf = (type) => Date.parse(events.find(({ event_type }) => event_type === type).timestamp);
  expect(timeOf('instance_killed') - timeOf('workflow_resumed')).toBeLessThan(2000);
  expect(events.filter(({ level }) => level === 'warning').map(({ message }) => message)).toEqual([
    said,
    `scale succeeded, but ${said}`,
  ]);
  expect(await server.metric('tidemark_instances_killed_total')).toBe(1);
  expect((await server.cli('status')).stdout).toMatch(new RegExp(`warning: shop/web: \\w+ ago, ${said}`));
});

test.each([
  ['under a shell that exits first', { command: 'sh -c "$WORKER"; true', env: { WORKER } }],
  ['in a process group of its own', { command: ['timeout', '100', 'sh', '-c', WORKER], signal_group: false }],
])("a worker %s finishes its job, past the node's timeout and a restart", async (_how, driver) => {
  const server = await startTestServer();
  const { document, calls, dir } = workers({ ...driver, stop_timeout: '3h' }, TWO);
  await server.apply(document);
  const scaling = await server.request(1);
  await until(() => calls('term').length > 0);
  await server.clock.advance(3600);
  await server.restart(3600);
  await until(async () => (await server.eventTypes()).includes('workflow_resumed'));
  await server.tick();
  expect([(await server.ok('GET', `/executions/${scaling.id}`)).ended_at, await server.names()]).toEqual([
    null,
    ['web_1', 'web_2'],
  ]);
  fileIn(dir, 'done', '');
  expect([(await server.ended(scaling)).status, await messages(server, 'instance_killed')]).toEqual(['terminated', []]);
});

test('with signal_group off, a job that runs as a child gets SIGTERM only once the worker has ended', async () => {
  const job = `trap '${note('job ended')}; exit' TERM; while [ -e done ] || [ -e calls ]; do sleep 0.05; done`;
  const command = ['sh', '-c', `touch calls; sh -c "$JOB" & ${WORKER}; ${note('worker ended')}`];
  const { document, calls, dir } = workers({ command, env: { JOB: job }, signal_group: false });
  const server = await startTestServer();
  await server.apply(document);
  const ending = server.workflow('uninstall');
  await until(() => calls('term').length > 0);
  await delay(200);
  fileIn(dir, 'done', '');
  await ending;
  expect(calls()).toEqual(['up web_1', 'term web_1', 'worker ended', 'job ended']);
});

test('a process that 0.1.0 started, with no parent shell, is stopped', async () => {
  const child = spawn('sleep', ['30'], { detached: true, stdio: 'ignore' });
  const ended = once(child, 'exit');
  const { pid, birth } = identify(child.pid);
  const instance = { tenant: 't', deployment: 'd', instance: 'web_1', properties: { pid, process_birth: birth } };
  const { stop } = processDriver({ stop_timeout: 10 }, { host: { dataDir: tempDir() } }).operations;
  await stop({ instance, signal: new AbortController().signal, remember: async () => undefined });
  expect(await ended).toEqual([null, 'SIGTERM']);
});

test('a cancelled scale-in kills nothing; the process that was told to stop is replaced once it has ended', async () => {
  const [server, { document, calls, dir }] = [await startTestServer(), workers({ stop_timeout: '1h' }, TWO)];
  await server.apply(document);
  const [pid, scaling] = [await pidOf(server, 'web_2'), await server.request(1)];
  await until(() => calls('term').length > 0);
  await server.ok('POST', `/executions/${scaling.id}`, { action: 'cancel' });
  await server.tickUntil(async () => (await messages(server, 'instance_restarting')).length > 0);
  expect(isRunning(pid)).toBe(true);
  fileIn(dir, 'done', '');
  await server.tickUntil(() => calls('up web_2').length === 2);
  expect(calls('web_2')).toEqual(['up web_2', 'term web_2', 'up web_2']);
});

test('a deadline survives a step of the wall clock, and goes by that clock on another machine', () => {
  const stepped = { ...thisMoment(), wall: Date.now() / 1000 - 3600 };
  if (stepped.boot) expect(secondsSince(stepped)).toBeLessThan(60);
  expect(secondsSince({ ...stepped, boot: 'other' })).toBeGreaterThanOrEqual(3600);
  expect(secondsSince({ ...stepped, boot: 'other', wall: stepped.wall + 7200 })).toBe(0);
});

test.each([
  [{ stop_timeout: '2h' }, {}, undefined],
  [{ stop_timeout: '5m' }, { timeout: '1m' }, "stop_timeout: 5m is longer than the node's timeout of 1m"],
  [{ start_timeout: '20m' }, {}, "start_timeout: 20m is longer than the node's timeout of 10m"],
  [{ hooks: { after_start: 'true', timeout: '1h' } }, {}, 'hooks.timeout: 1h is longer'],
  [{ hooks: { before_stop: 'true', timeout: '1h' } }, {}, undefined],
  [{ start_timeout: 1, health: { timeout: 5 } }, {}, 'health.timeout: 5s is longer than start_timeout (1s)'],
])('timeouts that contradict each other are warned of: %j %j', (settings, node, warning) => {
  const health = settings.health && { ...settings.health, command: 'true' };
  for (const driver of [
    { type: 'process', command: 'true', ...settings },
    { type: 'docker', image: 'web', ...settings, health },
  ]) {
    const { warnings } = readDocument(JSON.stringify(shop({ node: { driver, ...node } })));
    expect(warnings.map(formatProblem)).toEqual(warning ? [expect.stringContaining(warning)] : []);
  }
});
