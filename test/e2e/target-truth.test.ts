import { expect, test } from 'vitest';
import { gate, until } from '../support/basics.js';
import { CPU, fromAll } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { Answer } from '../support/stand-in.js';
import { BROKEN, installed, shopOn, startFleet, uncertainty, warnings, webhookOn } from '../support/webhook-fleet.js';

/** No poll comes between, so only the change itself can find the target's count. */
const RARELY = 3600;
const policies = { cpu: CPU };
const scales = (server) => server.list('executions', 'workflow_id=scale');

async function untilScaled(server, load: number, times = 1) {
  while ((await scales(server)).length < times) await server.run(1, { a: load, b: load });
}

test("a policy's change that finds another count adopts it, and has not failed", async () => {
  const { fleet, server } = await installed({ interval: RARELY, policies });
  fleet.count = 9;
  await untilScaled(server, 200);
  expect([fleet.calls, await server.count(), await warnings(server)]).toEqual([[], 9, ['outside_change']]);
  expect([(await scales(server))[0].status, await server.codes()]).toEqual([
    'terminated',
    expect.not.arrayContaining(['backoff']),
  ]);
});

test('an average over a fleet that ran before the install is of all its instances, from the first window', async () => {
  const [fleet, server] = [await startFleet(2), await startTestServer()];
  const cpu = { type: 'target', metric: 'cpu', scope: 'node', aggregate: 'average', target: 50, window: 4 };
  const document = shopOn(webhookOn(fleet, RARELY), { policies: { cpu }, node: { warmup: 60 } });
  // The first install fails, so that the node is evaluated while its count is still 0.
  const { status } = fleet;
  fleet.status = () => BROKEN;
  await server.ended((await server.put(document)).body.executions[0]);
  await server.run(2, { _: 90 });
  fleet.status = status;
  await server.apply(document);
  await server.run(7, { _: 90 });
  expect(fleet.calls.at(-1)).toBe('2>4');
});

test('a scale-out that finds fewer is decided again with no cooldown', async () => {
  const { fleet, server } = await installed({ interval: RARELY, policies, group: { cooldown: 600 } });
  fleet.count = 1;
  await server.run(12, fromAll(200));
  expect(fleet.calls).toEqual(['1>2']);
});

test('a retry that finds its own count has succeeded', async () => {
  const { fleet, server } = await installed({ interval: RARELY, policies, node: { retries: 1 } });
  fleet.answer = () => BROKEN;
  await untilScaled(server, 200);
  expect([fleet.calls, (await scales(server))[0].status, await server.count(), await uncertainty(server)]).toEqual([
    ['2>3'],
    'terminated',
    3,
    null,
  ]);
});

test.each([
  ['scale-out goes ahead at the second try', 200, ['2>3']],
  ['scale-in never does', 1, []],
])('while the status is down, a %s', async (_name, load, calls) => {
  const { fleet, server } = await installed({ interval: RARELY, policies });
  fleet.status = () => BROKEN;
  await untilScaled(server, load);
  expect(fleet.calls).toEqual([]);
  await untilScaled(server, load, 2);
  expect([fleet.calls, await uncertainty(server)]).toEqual([calls, null]);
});

test('while the status is down, a scale-out does not cut a target of which more report than it asks for', async () => {
  const { fleet, server } = await installed({ interval: RARELY, policies });
  Object.assign(fleet, { count: 5, status: () => BROKEN });
  await server.run(40, { a: 200, b: 200, c: 200, d: 200, e: 200 });
  expect([fleet.calls, await server.codes()]).toEqual([[], expect.arrayContaining(['status_failing'])]);
});

test("a policy's scale-in that is taken up after a long stop lapses, with no back-off", async () => {
  const { fleet, server } = await installed({ policies, node: { retries: 3, retry_interval: 5 } });
  fleet.refuse = () => new Answer(429);
  await server.tickUntil(() => server.push(fromAll(1)).then(() => fleet.calls.length > 0));
  await until(async () => (await server.eventTypes()).includes('task_rescheduled'));
  fleet.refuse = () => undefined;
  await server.restart(60);
  await server.tickUntil(async () => (await scales(server))[0].status === 'cancelled');
  expect([fleet.count, await warnings(server)]).toEqual([2, expect.arrayContaining(['scale_in_lapsed'])]);
  expect(await server.codes()).not.toContain('backoff');
});

test("a policy's scale-in whose call fails after its evidence has aged is a failure, and is not tried again", async () => {
  const { fleet, server } = await installed({ policies, node: { retries: 3, retry_interval: 40 } });
  fleet.refuse = () => new Answer(429);
  await server.tickUntil(() => server.push(fromAll(1)).then(() => fleet.calls.length > 0));
  await until(async () => (await server.eventTypes()).includes('task_rescheduled'));
  await server.tickUntil(async () => (await server.explain()).conditions.includes('failing'));
  expect([(await scales(server))[0].status, fleet.calls.length]).toEqual(['failed', 1]);
});

test("an operator's count wins, even where the record has it already", async () => {
  const { fleet, server } = await installed({ interval: RARELY });
  await server.setInstances(2);
  fleet.count = 9;
  await server.setInstances(2);
  fleet.count = 9;
  await server.setInstances(4);
  fleet.status = () => BROKEN;
  await server.setInstances(4);
  expect([fleet.calls, await server.count()]).toEqual([['9>2', '2>4', '4>4'], 4]);
});

test.each([
  [9, 1, ['9>10']],
  [9, -1, ['9>8']],
  [20, 1, []],
])('on a target that has %d, a scale by %d counts from there', async (count, delta, calls) => {
  const { fleet, server } = await installed({ interval: RARELY });
  fleet.count = count;
  await server.workflow('scale', { node_id: 'web', delta });
  expect([fleet.calls, await server.count()]).toEqual([calls, fleet.count]);
});

test('a raised minimum does not cut a target that is above it', async () => {
  const { fleet, server } = await installed({ interval: RARELY });
  fleet.count = 9;
  await server.apply(shopOn(webhookOn(fleet, RARELY), { node: { instances: { min: 3, max: 12 } } }));
  expect([fleet.calls, await server.count()]).toEqual([[], 9]);
});

test('a pinned count that is changed from outside is restored', async () => {
  const { fleet, server } = await installed({ interval: 1 });
  await server.setInstances(6, { for: '1h' });
  fleet.count = 2;
  await server.tickUntil(() => fleet.count === 6);
  expect(fleet.calls).toEqual(['2>6', '2>6']);
});

test('an answer from before a change does not undo it', async () => {
  const { fleet, server } = await installed({ interval: 5 });
  const slow = gate();
  const { reads, status } = fleet;
  fleet.status = () => slow.passed;
  await server.tickUntil(() => fleet.reads > reads);
  await server.setInstances(8);
  // The slow answer comes late, and the one after it comes from a cache.
  await server.clock.advance(6);
  await server.setInstances(9);
  fleet.status = () => {
    fleet.status = status;
    return { count: 8 };
  };
  slow.open({ count: 5 });
  // In small steps, or the time for which a cached answer is distrusted would pass while it is on its way.
  await until(async () => fleet.reads > reads + 2 || server.clock.advance(0.2));
  expect([await server.count(), await warnings(server)]).toEqual([9, []]);
});

test('another url is another target, which apply says beforehand; another header is not', async () => {
  const { fleet, server } = await installed();
  await server.setInstances(5);
  const same = await server.apply(shopOn({ ...webhookOn(fleet), url: `${fleet.url}/`, headers: { a: 'b' } }));
  expect([same.executions, same.warnings]).toEqual([[], []]);

  const next = await startFleet();
  const document = shopOn(webhookOn(next));
  const message = expect.stringMatching(/another target.*told the count.*left as it is, with 5 instances/);
  const diff = await server.raw('POST', '/api/v3.1/deployments/shop/diff', JSON.stringify(document), {
    'content-type': 'application/yaml',
  });
  expect([diff.body.effects, next.calls]).toEqual([[{ type: 'retarget', name: 'web', message }], []]);
  expect((await server.apply(document)).warnings).toMatchObject([{ key: 'nodes.web.driver.url', message }]);
  expect([next.calls, fleet.count, await uncertainty(server), await warnings(server)]).toEqual([
    ['0>5'],
    5,
    null,
    ['target_changed'],
  ]);
});

test.each([
  [7, 7, []],
  [20, 12, ['20>12']],
  [0, 2, ['0>2']],
])('a new target that has %d is taken over at %d', async (has, count, calls) => {
  const { server } = await installed({ interval: RARELY });
  const next = await startFleet(has);
  await server.apply(shopOn(webhookOn(next, RARELY)));
  expect([next.calls, await server.count(), await warnings(server)]).toEqual([calls, count, ['target_changed']]);
});

test('a new target that refuses stays uncertain, and the same document tries it again', async () => {
  const { server } = await installed();
  const next = await startFleet();
  next.refuse = () => new Answer(404);
  await server.ended((await server.put(shopOn(webhookOn(next)))).body.executions[0]);
  expect(await uncertainty(server)).toMatchObject({ to: 2 });
  next.refuse = () => undefined;
  await server.apply(shopOn(webhookOn(next)));
  expect([next.count, await uncertainty(server)]).toEqual([2, null]);
});

test('a change that ends on the old target is told to the new one', async () => {
  const { fleet, server } = await installed();
  const [slow, next] = [gate(), await startFleet()];
  fleet.answer = () => slow.passed;
  await server.request(6);
  await until(() => fleet.count === 6);
  await server.put(shopOn(webhookOn(next)));
  slow.open(undefined);
  await server.idle();
  expect([next.calls, await server.count(), await uncertainty(server)]).toEqual([['0>6'], 6, null]);
});

test.each([
  ['by itself', (server, next) => server.tickUntil(() => next.count === 2)],
  ['by the next change', (server) => server.setInstances(2)],
])('a url in a secret that changes is noticed %s', async (_name, notice) => {
  const [fleet, next, server] = [await startFleet(), await startFleet(), await startTestServer()];
  await server.ok('PUT', '/secrets/hook', { value: fleet.url });
  await server.apply(shopOn({ type: 'webhook', url: { get_secret: 'hook' } }));
  await server.ok('PATCH', '/secrets/hook', { value: next.url });
  await notice(server, next);
  await server.idle();
  expect([next.calls, fleet.calls, await warnings(server)]).toEqual([['0>2'], ['0>2'], ['target_changed']]);
});

test('a scale-out does not wait for the back-off of a scale-in, or of the call that repeats its count', async () => {
  const { fleet, server } = await installed({ policies });
  fleet.refuse = ({ to }) => to <= 2 && BROKEN;
  await server.setInstances(1);
  await server.setInstances(2);
  await server.run(6, fromAll(200));
  expect(fleet.calls.slice(0, 3)).toEqual(['2>1', '2>2', '2>3']);
});
