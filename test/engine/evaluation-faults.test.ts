import { expect, onTestFinished, test, vi } from 'vitest';
import { WatchedNode } from '../../src/engine/watched-node.js';
import { fromAll, shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

test.each(['tick', 'update'])(
  "an exception in one deployment's %s costs the others nothing, and is shown once",
  async (method) => {
    const real = WatchedNode.prototype[method];
    const spy = vi.spyOn(WatchedNode.prototype, method).mockImplementation(function (...given) {
      if (this.record.deployment !== 'shop') throw new Error('broken on purpose');
      return real.apply(this, given);
    });
    onTestFinished(() => spy.mockRestore());
    const server = await startTestServer();
    for (const deployment of ['first', 'shop', 'third']) await server.apply(shop({ deployment }));
    await server.run(6, fromAll(99));
    expect(await server.actions()).toEqual([[2, 3]]);
    expect(await server.list('events', 'event_type=evaluation_failed&deployment_id=first')).toMatchObject([
      { level: 'error', message: expect.stringContaining('broken on purpose') },
    ]);
    expect(await server.metric('tidemark_evaluation_failures_total')).toBeGreaterThan(1);
  },
);

test('a tick that runs into the next second makes that one late, and does not drop it', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  await server.push(fromAll(50));
  const real = WatchedNode.prototype.tick;
  const spy = vi.spyOn(WatchedNode.prototype, 'tick').mockImplementationOnce(function (...given) {
    void server.clock.advance(1.25);
    return real.apply(this, given);
  });
  onTestFinished(() => spy.mockRestore());
  await server.run(3, fromAll(50));
  expect(spy).toHaveBeenCalled();
  expect(await server.metric('tidemark_ticks_missed_total')).toBe(0);
});
