import { expect, test } from 'vitest';
import { serveText } from '../support/agents.js';
import { startTarget } from '../support/basics.js';
import { CPU, shop } from '../support/documents.js';
import { healed, messages } from '../support/policy-blueprints.js';
import { startTestServer } from '../support/server.js';

const vector = (result, extra = {}) => ({ status: 'success', data: { resultType: 'vector', result }, ...extra });
const ZERO = [{ metric: {}, value: [0, '0'] }];

test('a query that fails or answers in part holds the count, across a restart too, and is shown', async () => {
  let answer: unknown = [503, 'down'];
  const address = await serveText(() => answer);
  const server = await startTestServer();
  const queries = { cpu: { prometheus: `http://${address}`, query: 'sum(jobs)', interval: 1 } };
  await server.apply(shop({ node: { queries }, policy: { window: 2, missing: 'zero' } }));
  const shows = (text) => server.tickUntil(async () => (await server.explain()).summary.includes(text));
  await shows('the reading of cpu failed');
  await server.run(8);
  answer = vector(ZERO, { warnings: ['a store is down'] });
  await shows('the reading of cpu is partial');
  await server.run(6);
  await server.restart();
  await shows('the reading of cpu is partial');
  await server.run(6);
  expect([await server.count(), (await server.explain()).conditions]).toEqual([2, ['source_failing']]);
  expect((await messages(server, 'source_failing')).join()).toContain('503');
  expect((await server.raw('GET', '/metrics')).text).toContain('condition="source_failing"} 1');

  answer = vector([]);
  await server.tickUntil(async () => (await server.count()) === 1);
});

test('an instance is not healed for a scrape that Tidemark itself cannot make', async () => {
  let answer: unknown = 'cpu 1\n';
  const address = await serveText(() => answer);
  const server = await startTestServer();
  const node = { instances: { initial: 1 }, scrape: { url: `http://${address}/metrics`, interval: 1 } };
  await server.apply(shop({ node, policies: { alive: { type: 'heal', metric: 'cpu', after: 4, grace: 0 } } }));
  await server.tickUntil(async () => (await server.explain()).summary.includes('heals an instance'));
  answer = [401, 'who are you'];
  await server.tickUntil(async () => (await messages(server, 'trigger_failed')).join().includes('may not be its own'));
  expect(await healed(server)).toEqual([]);
  answer = [500, 'broken'];
  await server.tickUntil(async () => (await healed(server)).length > 0);
});

test.each([false, true])('a pin that is changed from outside is restored (dry run: %s)', async (dry_run) => {
  const target = await startTarget(({ body }) => {
    target.status = { count: body.to };
    return 200;
  });
  target.status = { count: 2 };
  const server = await startTestServer();
  const driver = { type: 'webhook', url: target.url, status_url: target.url, status_interval: 1 };
  await server.apply(shop({ node: { driver }, group: { cooldown: 600, dry_run }, policy: CPU }));
  await server.setInstances(4, { for: 600 });
  target.status = { count: 1 };
  await server.tickUntil(() => target.status.count === 4);
  expect(target.calls.at(-1).body).toMatchObject({ from: 1, to: 4 });
});

test("a target's status that cannot be read is a condition, whatever the policies are", async () => {
  const target = await startTarget();
  target.status = { count: 2 };
  const server = await startTestServer();
  const driver = { type: 'webhook', url: target.url, status_url: target.url, status_interval: 1 };
  await server.apply(shop({ node: { driver }, policies: null }));
  const shows = (conditions) =>
    server.tickUntil(async () => String((await server.explain()).conditions) === conditions);
  target.status = 'broken';
  await shows('source_failing');
  expect(await server.codes()).toContain('status_failing');
  target.status = { count: 2 };
  await shows('');
});

test('an instance that stays unready is missing capacity, whatever the policies are', async () => {
  const target = await startTarget();
  target.status = { count: 2, ready: ['a'], unready: ['b'] };
  const server = await startTestServer();
  const driver = { type: 'webhook', url: target.url, status_url: target.url, status_interval: 1 };
  const policies = { queue: { type: 'threshold', metric: 'queue', scope: 'node', window: 2, high: { above: 9 } } };
  await server.apply(shop({ node: { driver }, policies }));
  const isShown = async () => (await server.explain()).conditions.includes('capacity_missing');
  await server.tickUntil(isShown);
  expect((await server.explain()).summary).toContain('1 of the 2 is no longer ready');
  target.status = { count: 2, ready: ['a', 'b'] };
  await server.tickUntil(async () => !(await isShown()));
});

test('pods that drop off a list of the ready ones hold back scale-in until they are lost', async () => {
  const target = await startTarget();
  target.status = { count: 3, ready: ['a', 'b', 'c'] };
  const server = await startTestServer();
  const driver = { type: 'webhook', url: target.url, status_url: target.url, status_interval: 1 };
  await server.apply(shop({ node: { driver }, policy: { window: 2, lost_after: 40 } }));
  await server.run(4, { a: 50, b: 50, c: 50 });
  target.status = { count: 3, ready: ['a'] };
  await server.tickUntil(async () => (await server.codes()).includes('left_list'));
  await server.run(25, { a: 1 });
  expect(await server.actions()).toEqual([]);
  await server.run(20, { a: 1 });
  expect((await server.actions())[0]).toEqual([3, 1]);
});

test('after a restart, overloaded pods that had dropped off such a list still raise the count', async () => {
  const target = await startTarget();
  target.status = { count: 2, ready: ['a', 'b'] };
  const server = await startTestServer();
  const driver = { type: 'webhook', url: target.url, status_url: target.url, status_interval: 1 };
  await server.apply(shop({ node: { driver }, policy: { window: 2 } }));
  await server.run(4, { a: 50, b: 50 });
  target.status = { count: 2, ready: [] };
  await server.tickUntil(async () => (await server.codes()).includes('left_list'));
  await server.restart(60);
  await server.run(6, { a: 99, b: 99 });
  expect((await server.actions())[0]).toEqual([2, 3]);
});

test.each([
  [{ node: 'web', instance: 'ip-10-0-0-1' }, 2],
  [{ host: 'ip-10-0-0-1' }, 2],
  [{ node: 'web', instance: 'web_9' }, 1],
])('under "missing: zero", samples of %j that match nothing leave a count of %i', async (names, count) => {
  const server = await startTestServer();
  await server.apply(shop({ policy: { window: 2, missing: 'zero' } }));
  for (let second = 0; second < 8; second++) {
    await server.ok('POST', '/metrics', [{ deployment: 'shop', ...names, metric: 'cpu', value: 95 }]);
    await server.tick();
  }
  await server.idle();
  expect(await server.count()).toBe(count);
  expect((await server.explain()).conditions.includes('source_failing')).toBe(count === 2);
});

test.each([
  ['hold', 1],
  ['zero', 0],
])('under "missing: %s", a node-level metric that stays away makes %i events', async (missing, events) => {
  const server = await startTestServer();
  await server.apply(shop({ policy: { window: 2, scope: 'node', lost_after: 3, missing } }));
  await server.run(12);
  expect(await messages(server, 'metric_lost')).toEqual(
    Array(events).fill('web has had no value of cpu for 3s, so it cannot scale in'),
  );
});
