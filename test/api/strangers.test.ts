import { expect, test } from 'vitest';
import { Strangers } from '../../src/ingest/matching/strangers.js';
import { startTwoReplicas } from '../cluster/two-replicas.js';
import { historyOf } from '../support/agents.js';
import { until } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const write = (server, ...hosts) =>
  server.ok(
    'POST',
    '/metrics',
    hosts.map((host) => ({ deployment: 'shop', node: 'web', host, metric: 'cpu', value: 5 })),
  );
const warnings = async (server) =>
  (await server.explain()).warnings.filter((each) => each.includes('unmatched')).join('\n');

test("a stranger's samples are unmatched where the instances report, also just after a restart", async () => {
  const server = await startTestServer();
  await server.apply(shop());
  expect(await write(server, 'canary', 'web_1')).toMatchObject({ accepted: 1, unmatched: 1 });
  expect(await warnings(server)).toMatch(/unmatched: the host "canary" is no instance of "web"/);
  expect(await historyOf(server)).toEqual({ 'web_1 cpu': [5] });
  await server.restart(5);
  await write(server, 'canary');
  await until(async () => (await write(server, 'canary')).unmatched === 1);
});

test('a lone sender speaks for the node, and several are unmatched until one is left', async () => {
  const server = await startTestServer();
  await server.apply(shop({ policy: { window: 3, high: { above: 99 }, low: undefined } }));
  const run = async (seconds, ...hosts) => {
    let receipt: unknown;
    for (let second = 0; second < seconds; second++) {
      receipt = await write(server, ...hosts);
      await server.tick();
    }
    return receipt;
  };
  await run(5, 'broker');
  expect([(await server.explain()).policies[0].value, await warnings(server)]).toEqual([5, '']);
  expect(await run(2, 'broker', 'other')).toMatchObject({ accepted: 0, unmatched: 2 });
  expect(await warnings(server)).toMatch(/several senders of cpu .*"broker", "other"/);
  for (let second = 0; second < 100; second += 10) {
    await write(server, 'other');
    await server.clock.advance(10);
  }
  expect([await run(1, 'other'), await warnings(server)]).toMatchObject([{ accepted: 1 }, '']);
});

test.each([
  ['rival senders', (server) => write(server, 'broker', 'other')],
  [
    'a wrong time',
    (server) => server.raw('POST', '/write?precision=s', 'cpu,deployment=shop,node=web value=50 4000000000'),
  ],
])('samples that are refused for %s are no silence to missing: zero, until they stop', async (_, send) => {
  const server = await startTestServer();
  await server.apply(shop({ policy: { missing: 'zero', scope: 'node' } }));
  for (let second = 0; second < 30; second++) {
    await send(server);
    await server.tick();
  }
  expect(await server.actions()).toEqual([]);
  await server.clock.advance(70);
  await server.tickUntil(async () => (await server.actions()).length > 0);
  expect(await server.actions()).toEqual([[2, 1]]);
});

test('strangers that report to different replicas are unmatched on both', async (context) => {
  const { replicas } = await startTwoReplicas(context);
  await replicas[0].apply(shop());
  for (const replica of replicas)
    await until(async () => (await write(replica, 'web_9')).unmatched_lines[0].message.includes('does not have'));
  await until(async () => (await write(replicas[0], 'a')).unmatched + (await write(replicas[1], 'b')).unmatched === 2);
  expect(await warnings(replicas[0])).toMatch(/several senders/);
});

test('a stranger that comes back once after a long absence soon leaves the lone sender alone again', () => {
  const strangers = new Strangers('web', 'queue');
  for (let now = 0; now <= 900; now += 10) {
    strangers.hear('broker', now);
    if (now <= 20 || now === 800) strangers.hear('other', now);
    if (now === 810) expect(strangers.objection('broker', now)).toBeDefined();
  }
  expect(strangers.objection('broker', 900)).toBeUndefined();
});
