import { describe, expect, test } from 'vitest';
import { fromAll, shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

async function started(changes = {}) {
  const server = await startTestServer();
  await server.apply(shop(changes));
  return server;
}

/** Runs second by second, and gives how many it took for the count to change. */
async function secondsToAct(server, values, most = 40) {
  const before = await server.count();
  for (let second = 1; second <= most; second++) {
    await server.run(1, values);
    if ((await server.count()) !== before) return second;
  }
  return undefined;
}

describe.each([-3600, 3600])("when the server's clock steps by %i s", (step) => {
  test('windows follow the new samples within their length, and an event says so', async () => {
    const server = await started();
    await server.run(6, fromAll(50));
    server.clock.step(step);
    expect(await secondsToAct(server, fromAll(99))).toBeLessThanOrEqual(6);
    expect(await server.actions()).toEqual([[2, 3]]);
    expect(await server.list('events', 'event_type=clock_stepped')).toHaveLength(1);
    expect(await server.metric('tidemark_ticks_missed_total')).toBe(0);
  });

  test('samples from before it do not count as fresh', async () => {
    const server = await started({ group: { cooldown: 8 } });
    await server.setInstances(3);
    await server.run(6, fromAll(1));
    server.clock.step(step);
    await server.run(12);
    expect(await server.count()).toBe(3);
    expect(await server.codes()).toContain('no_data');
  });

  test.each([
    ['a cooldown', { cooldown: 15 }, (server) => server.setInstances(3)],
    ['a pin', {}, (server) => server.setInstances(3, { for: 15 })],
    ['a pause', {}, (server) => server.ok('POST', '/deployments/shop/nodes/web/pause', { for: 15 })],
  ])('%s keeps its length', async (_name, group, begin) => {
    const server = await started({ group });
    await begin(server);
    await server.run(2, fromAll(200));
    server.clock.step(step);
    expect(await secondsToAct(server, fromAll(200))).toBe(13);
  });
});

test.each([
  ['a cooldown', { cooldown: 10 }, (server) => server.setInstances(3)],
  ['a pin', {}, (server) => server.setInstances(2, { for: 10 })],
  ['a pause', {}, (server) => server.ok('POST', '/deployments/shop/pause', { for: 10 })],
])('a step back while the server is down does not stretch %s, nor blind the instances', async (_name, group, begin) => {
  const server = await started({ group });
  await begin(server);
  await server.server.stop();
  server.clock.step(-3600);
  await server.start();
  const took = await secondsToAct(server, fromAll(200));
  expect(took).toBeGreaterThanOrEqual(10);
  expect(took).toBeLessThanOrEqual(12);
});
