import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { InProcessQueue } from '../../src/queue/in-process.js';
import { privateFile } from '../../src/server/data-dir.js';
import { Leases } from '../../src/store/leases.js';
import { openPostgres } from '../../src/store/postgres.js';
import { openSqlite } from '../../src/store/sqlite.js';
import { Store } from '../../src/store/store.js';
import { Run } from '../../src/workflow/run.js';
import { Worker } from '../../src/workflow/worker.js';
import { gate, runtimeWith, startTarget, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { createDatabase, query } from '../support/daemons.js';
import { shop } from '../support/documents.js';
import { sharedServer } from '../support/production.js';
import { startTestServer } from '../support/server.js';

test.each([-3600, 3600])(
  'with a step of %i s, a claim holds while it is renewed, and lapses 6 s after',
  async (step) => {
    const never = gate();
    const target = await startTarget(() => never.passed);
    const server = await startTestServer();
    await server.put(shop({ node: { driver: { type: 'webhook', url: target.url } } }));
    await until(() => target.calls.length > 0);
    await server.server.stop();

    const clock = new ManualClock();
    const runtime = runtimeWith(clock);
    const store = await Store.open(openSqlite(privateFile(server.dataDir, 'state.db')), clock);
    onTestFinished(() => store.close());
    const [{ id }] = await store.claims.runnable();
    await store.claims.take(id, 'other', clock.now(), clock.now() + 6);
    // It takes nothing, so the test sees what it lines up.
    const offered = [];
    const admitted = () => !offered.push(clock.monotonic());
    const options = { id: 'me', queue: new InProcessQueue(runtime.log), concurrency: 1, drain: 0, admitted };
    const worker = new Worker({ store, clock }, { ...options, sweep: { clock, seconds: 1 } }, runtime);
    onTestFinished(() => worker.stop());
    const second = () => until(() => clock.timers.size === 2).then(() => clock.advance(1));
    for (let count = 0; count < 10; count++) {
      await second();
      if (count === 3) clock.step(step);
      await store.claims.renew('other', [id], clock.now() + 6);
    }
    const died = clock.monotonic();
    clock.step(step);
    for (let count = 0; count < 8; count++) await second();
    expect(offered[0] - died).toBe(7);
  },
);

test("a dead replica's leases lapse in their usual time after the database's clock has stepped back", async (context) => {
  const url = await createDatabase(sharedServer(context, 'postgres'));
  const database = openPostgres(url, { connections: 1, timeout: 30 });
  const store = await Store.open(database, new ManualClock());
  onTestFinished(() => store.close());
  const [dead, live] = ['a', 'b'].map(
    (id) => new Leases(database.db, { id, folder: id, role: 'replica', shared: true }),
  );
  for (const leases of [dead, live]) await leases.join(true);
  await dead.balance(true);
  for (const table of ['leases', 'members'])
    await query(url, `update ${table} set expires_at = expires_at + 3600 where expires_at > 0`);
  await live.balance(true);
  const [{ seconds }] = await query(
    url,
    `select max(expires_at) - extract(epoch from now())::float as seconds
     from (select expires_at from leases union select expires_at from members) every`,
  );
  expect(seconds).toBeLessThanOrEqual(5);
});

test('an execution that has only its end to record leaves its slot to the next', async () => {
  const target = await startTarget();
  const server = await startTestServer({ concurrency: 1 });
  const ending = gate();
  const { conclude } = Run.prototype;
  const spy = vi.spyOn(Run.prototype, 'conclude').mockImplementation(function (body) {
    return ending.passed.then(() => conclude.call(this, body));
  });
  onTestFinished(() => spy.mockRestore());
  for (const deployment of ['shop', 'blog'])
    await server.put(shop({ deployment, node: { driver: { type: 'webhook', url: target.url } } }));
  await until(() => target.calls.length === 2);
  const statuses = async () => (await server.list('executions')).map(({ status }) => status);
  expect(await statuses()).toEqual(['started', 'started']);
  ending.open(0);
  await server.idle();
  expect([await statuses(), target.calls.length]).toEqual([['terminated', 'terminated'], 2]);
});

test('a refusal that was recorded before a restart leaves the count certain', async () => {
  const target = await startTarget(({ body }) => (body.to === 3 ? 400 : 200));
  const server = await startTestServer();
  await server.apply(shop({ node: { driver: { type: 'webhook', url: target.url } } }));
  const spy = vi.spyOn(Run.prototype, 'conclude').mockImplementationOnce(async function () {
    await once(this.life, 'abort');
    throw this.life.reason;
  });
  onTestFinished(() => spy.mockRestore());
  await server.ok('POST', '/executions', {
    deployment_id: 'shop',
    workflow_id: 'scale',
    parameters: { node_id: 'web', delta: 1 },
  });
  await until(() => spy.mock.calls.length > 0);
  await server.restart();
  await server.idle();
  const types = (await server.list('events')).map(({ event_type }) => event_type);
  expect(types).toEqual(expect.arrayContaining(['task_failed', 'workflow_resumed', 'workflow_failed']));
  expect([types.includes('count_uncertain'), target.calls.length]).toEqual([false, 2]);
});
