import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { gate, until } from '../support/basics.js';
import { CPU, fromAll } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { Answer } from '../support/stand-in.js';
import { BROKEN, installed, shopOn, startFleet, uncertainty, warnings, webhookOn } from '../support/webhook-fleet.js';

/** The target has gone from 2 to 8, and has answered 500. */
async function inDoubt(options = {}) {
  const { fleet, server } = await installed(options);
  fleet.answer = () => BROKEN;
  expect((await server.setInstances(8)).status).toBe('failed');
  fleet.answer = () => undefined;
  return { fleet, server };
}

const withoutWeb = { deployment: 'shop', nodes: { other: { instances: { max: 1 }, driver: { type: 'none' } } } };

test.each([
  ['set-instances to the same count', (server) => server.setInstances(2), 2],
  ['a scale by 1', (server) => server.workflow('scale', { node_id: 'web', delta: 1 }), 8],
  ['a scale by -1', (server) => server.workflow('scale', { node_id: 'web', delta: -1 }), 7],
  ['uninstall', (server) => server.workflow('uninstall'), 0],
])('after an unknown outcome, %s calls the target', async (_name, change, count) => {
  const { fleet, server } = await inDoubt();
  expect([await server.count(), await uncertainty(server), await warnings(server)]).toMatchObject([
    2,
    { to: 8, at_most: 8 },
    ['count_uncertain'],
  ]);
  expect((await change(server)).status).toBe('terminated');
  expect([fleet.calls, await server.count(), await uncertainty(server)]).toEqual([['2>8', `2>${count}`], count, null]);
});

test.each([
  [{}, 8],
  [{ max: 4 }, 4],
])('after an unknown outcome, applying the document with bounds %j calls the target', async (bounds, count) => {
  const { fleet, server } = await inDoubt();
  await server.apply(shopOn(webhookOn(fleet), { node: { instances: { initial: 2, min: 1, max: 12, ...bounds } } }));
  expect([fleet.count, await server.count(), await uncertainty(server)]).toEqual([count, count, null]);
});

test('install brings back a fleet that a failed uninstall may have emptied', async () => {
  const { fleet, server } = await installed();
  fleet.answer = () => BROKEN;
  expect([(await server.workflow('uninstall')).status, fleet.count]).toEqual(['failed', 0]);
  fleet.answer = () => undefined;
  expect((await server.workflow('install')).status).toBe('terminated');
  expect([fleet.count, await server.count(), await uncertainty(server)]).toEqual([2, 2, null]);
});

test('a second unknown outcome keeps the highest count that the target may have', async () => {
  const { fleet, server } = await inDoubt();
  fleet.refuse = () => BROKEN;
  await server.setInstances(3);
  expect(await uncertainty(server)).toMatchObject({ to: 3, at_most: 8 });
});

test('a policy does not cut a fleet that may have grown', async () => {
  const { fleet, server } = await inDoubt({ policies: { cpu: CPU } });
  await server.run(11, fromAll(200));
  expect([fleet.calls.slice(0, 2), await uncertainty(server)]).toEqual([['2>8', '2>8'], null]);
});

test('a refusal leaves the count certain, unless an earlier try may have been applied', async () => {
  const { fleet, server } = await installed({ node: { retries: 1 } });
  fleet.refuse = () => new Answer(403);
  await server.setInstances(8);
  expect(await uncertainty(server)).toBeNull();
  fleet.answer = () => BROKEN;
  fleet.refuse = () => fleet.count === 8 && new Answer(403);
  expect([(await server.setInstances(8)).error, await uncertainty(server)]).toMatchObject([
    expect.stringContaining('403'),
    { to: 8 },
  ]);
});

test.each([
  ['a cancel', (server, { id }) => server.ok('POST', `/executions/${id}`, { action: 'cancel' })],
  ["the execution's timeout", (server) => server.clock.advance(30)],
  ['a restart, and then a refusal', (server) => server.restart()],
])('%s in the middle of a call leaves the count uncertain', async (_name, cutOff) => {
  const { fleet, server } = await installed({ node: { timeout: 30 } });
  fleet.answer = () => gate().passed;
  const execution = await server.request(8);
  await until(() => fleet.count === 8);
  expect(await uncertainty(server)).toBeNull();
  fleet.refuse = () => new Answer(403);
  await cutOff(server, execution);
  await server.tickUntil(async () => (await server.ok('GET', `/executions/${execution.id}`)).ended_at);
  expect([await server.count(), await uncertainty(server)]).toMatchObject([2, { to: 8 }]);
});

test('a connection that is reset or times out is an unknown outcome, and one that is refused is not', async () => {
  const server = await startTestServer();
  const peer = createServer((request) => request.url === '/reset' && request.socket.destroy());
  onTestFinished(() => void peer.close());
  const url = `http://127.0.0.1:${await listen(peer, '127.0.0.1', 0)}`;
  const install = async (deployment, path) => {
    const driver = { type: 'webhook', url: url + path, request_timeout: 0.05 };
    await server.ended((await server.put(shopOn(driver, { deployment }))).body.executions[0]);
    return (await server.call('DELETE', `/deployments/${deployment}`)).body.message;
  };
  expect(await install('reset', '/reset')).toContain('may have left instances of web running');
  expect(await install('silent', '/silent')).toContain('may have left instances of web running');
  peer.closeAllConnections();
  await new Promise((closed) => peer.close(closed));
  expect(await install('refused', '/')).toBeUndefined();
});

test('a node whose install may have been applied is emptied when it leaves the document', async () => {
  const [fleet, server] = [await startFleet(), await startTestServer()];
  fleet.answer = () => BROKEN;
  const apply = async (document) => server.ended((await server.put(document)).body.executions[0]);
  await apply(shopOn(webhookOn(fleet)));
  expect([(await apply(withoutWeb)).status, await uncertainty(server)]).toMatchObject(['failed', { at_most: 2 }]);
  fleet.answer = () => undefined;
  await server.apply(withoutWeb);
  expect([fleet.calls, (await server.list('nodes')).map(({ id }) => id)]).toEqual([['0>2', '0>0', '0>0'], ['other']]);
});

test('an uninstall that ignores failures says what it leaves behind', async () => {
  const { fleet, server } = await inDoubt();
  fleet.refuse = () => new Answer(403);
  await server.workflow('uninstall', { ignore_failure: true });
  const [event] = await server.list('events', 'event_type=target_abandoned');
  expect(event.message).toContain('may still have 8 instances');
});

test("a read resolves it, and is not reported as someone else's change", async () => {
  const { server } = await inDoubt({ interval: 5 });
  await server.tickUntil(async () => (await uncertainty(server)) === null);
  expect([await server.count(), await warnings(server), (await server.explain()).conditions]).toEqual([
    8,
    ['count_uncertain'],
    [],
  ]);
});

test.each([
  [429, () => '40', '40s'],
  [503, (now) => new Date((now + 40) * 1000).toUTCString(), '40s'],
  [503, () => '86400', '10m'],
  [503, () => 'soon', '1s'],
])('a retry after %d waits as Retry-After asks (%#)', async (status, header, wait) => {
  const { fleet, server } = await installed({ node: { retries: 1, retry_interval: 1 } });
  fleet.refuse = () => new Answer(status, '', { 'retry-after': header(server.clock.now()) });
  await server.request(3);
  const event = await until(async () => (await server.list('events', 'event_type=task_rescheduled'))[0]);
  expect(event.message).toMatch(new RegExp(`trying again in ${wait}$`));
});

test('Retry-After outlasts a restart', async () => {
  const { fleet, server } = await installed({ node: { retries: 1 } });
  fleet.refuse = () => fleet.calls.length === 1 && new Answer(429, '', { 'retry-after': '30' });
  const askedAt = server.clock.now();
  await server.request(3);
  await until(async () => (await server.eventTypes()).includes('task_rescheduled'));
  await server.restart(10);
  await server.tickUntil(() => fleet.count === 3);
  expect(server.clock.now() - askedAt).toBeGreaterThanOrEqual(30);
});

test('Retry-After outlasts the execution, and holds back a status poll', async () => {
  const { fleet, server } = await installed({ interval: 1, policies: { cpu: CPU } });
  const busy = new Answer(429, '', { 'retry-after': '90' });
  fleet.refuse = () => busy;
  await server.setInstances(3);
  fleet.status = () => busy;
  await server.tickUntil(async () => (await server.explain()).warnings.join().includes('429'));
  const { reads } = fleet;
  await server.clock.advance(60);
  await server.run(2);
  expect([fleet.reads, await server.codes()]).toEqual([reads, expect.arrayContaining(['backoff'])]);
  await server.clock.advance(30);
  await until(() => fleet.reads > reads);
});

test('whatever the target does, the count is right, or is uncertain with a true upper bound', async () => {
  let seed = 11;
  const below = (limit: number) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % limit;
  };
  const { fleet, server } = await installed({ node: { retries: 1 } });
  fleet.refuse = () => [BROKEN, new Answer(403), new Answer(429)][below(6)];
  fleet.answer = () => [BROKEN][below(2)];
  const seen = new Set();
  for (let round = 0; round < 40; round++) {
    const { status } = await server.setInstances(1 + below(4));
    const uncertain = await uncertainty(server);
    if (uncertain) expect([status, fleet.count <= uncertain.at_most], `round ${round}`).toEqual(['failed', true]);
    else expect(await server.count(), `round ${round}`).toBe(fleet.count);
    seen.add(`${status} ${uncertain ? 'uncertain' : 'certain'}`);
  }
  expect(seen.size).toBe(3);
});
