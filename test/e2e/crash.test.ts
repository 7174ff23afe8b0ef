import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileIn, gate, ROOT, startTarget, tempDir, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { loggedScripts, webProcesses } from '../support/drivers.js';

/** Each kill costs a start, so only the long run tries every point. An odd stride takes both sides of commits in turn. */
const STRIDE = process.env.TIDEMARK_TEST_LONG ? 1 : 5;
const timeout = STRIDE === 1 ? 900_000 : 240_000;
const documentWith = (driver) => shop({ node: { instances: { max: 2 }, driver }, group: { cooldown: '1h' } });

async function expectSettledAt(server, count, direction) {
  expect(await server.count()).toBe(count);
  expect((await server.explain()).reasons).toContainEqual({
    code: 'cooldown',
    message: expect.stringContaining(`scale-${direction}`),
  });
}

/** Kills the server before and after each transaction of a scale-out and of a scale-in. Returns how often. */
async function killAtEveryStep(driver, checkWorld) {
  const plan = join(tempDir(), 'plan');
  const server = await startServerProcess({
    nodeArgs: ['--import', join(ROOT, 'test/support/kill-at-commit.mjs')],
    env: { KILL_PLAN: plan },
  });
  await server.apply(documentWith(driver));
  server.headers = { 'authentication-token': (await server.ok('GET', '/tokens')).value };
  const idle = async () => (await server.list('executions', 'status=pending&status=started')).length === 0;
  let kills = 0;
  let scales = 0;
  // "before 1" would be before the request is taken at all.
  for (let point = 3, killsBefore = -1; kills > killsBefore; point += STRIDE) {
    killsBefore = kills;
    for (const [count, direction] of [
      [2, 'out'],
      [1, 'in'],
    ]) {
      writeFileSync(plan, `${point % 2 ? 'after' : 'before'} ${Math.floor(point / 2)}`);
      await server.request(count).catch(() => undefined);
      await until(async () => !server.running || (await idle().catch(() => false)));
      if (!server.running) {
        kills++;
        await server.start();
        await until(idle);
      }
      rmSync(plan, { force: true });
      await server.ok('POST', '/deployments/shop/resume');
      await expectSettledAt(server, count, direction);
      await checkWorld(server, count, ++scales);
    }
  }
  expect(await server.list('executions', 'status=failed&status=cancelled')).toEqual([]);
  return kills;
}

test('kill -9 at each step, script driver: every command runs exactly once', { timeout }, async () => {
  const scripts = loggedScripts();
  const expected = [];
  const kills = await killAtEveryStep(scripts.driver, async (server, count) => {
    expected.push(
      ...(count === 2 ? ['create', 'configure', 'start'] : ['stop', 'delete']).map((name) => `${name} web_2`),
    );
    expect(scripts.calls('web_2')).toEqual(expected);
    expect(await server.names()).toHaveLength(count);
  });
  expect(kills).toBeGreaterThan(25 / STRIDE);
});

test('kill -9 at each step, process driver: no process is doubled or orphaned', { timeout }, async () => {
  const processes = webProcesses();
  const kills = await killAtEveryStep(processes.driver, async (server, count, scales) => {
    expect(processes.alive()).toEqual(
      (await server.instances()).map(({ runtime_properties }) => runtime_properties.pid).sort(),
    );
    expect([processes.alive().length, processes.started().length]).toEqual([count, 1 + Math.ceil(scales / 2)]);
  });
  expect(kills).toBeGreaterThan(15 / STRIDE);
});

test('kill -9 at each step, webhook driver: a repeated call is the same call', { timeout }, async () => {
  const target = await startTarget();
  const kills = await killAtEveryStep({ type: 'webhook', url: target.url }, (_server, count, scales) => {
    expect(new Set(target.calls.map(({ headers }) => headers['idempotency-key'])).size).toBe(1 + scales);
    expect(new Set(target.calls.map(({ text }) => text)).size).toBe(1 + scales);
    expect(target.calls.at(-1).body.to).toBe(count);
  });
  expect(kills).toBeGreaterThan(8 / STRIDE);
});

test('kill -9 in the middle of each command: the restarted server waits for it', async () => {
  const wait = 'while test -e "hold-$TIDEMARK_OPERATION"; do sleep 0.05; done';
  const scripts = loggedScripts({ create: wait, configure: wait, start: wait, stop: wait, delete: wait });
  const server = await startServerProcess();
  await server.apply(documentWith(scripts.driver));
  for (const [count, direction, operations] of [
    [2, 'out', ['create', 'configure', 'start']],
    [1, 'in', ['stop', 'delete']],
  ]) {
    const holds = operations.map((name) => fileIn(scripts.dir, `hold-${name}`, ''));
    const execution = await server.request(count);
    for (const [index, name] of operations.entries()) {
      await until(() => scripts.calls().includes(`${name} web_2`));
      await server.kill();
      await server.start();
      rmSync(holds[index]);
    }
    await server.ended(execution);
    await expectSettledAt(server, count, direction);
  }
  expect(scripts.calls('web_2').map((call) => call.split(' ')[0])).toEqual([
    'create',
    'configure',
    'start',
    'stop',
    'delete',
  ]);
});

test("kill -9 during a policy's action: it is finished, and the load that goes on does not cause another", async () => {
  const slow = gate();
  const target = await startTarget(({ body }) => (body.from > 0 ? slow.passed : 200));
  const server = await startServerProcess();
  await server.apply(
    shop({ node: { driver: { type: 'webhook', url: target.url } }, group: { cooldown: '1h' }, policy: { window: 1 } }),
  );
  const push = () => server.raw('POST', '/graphite', 'shop.web.cpu 99');
  await until(async () => (await push()) && target.calls.length === 2);
  await server.kill();
  slow.open(200);
  await server.start();
  await until(async () => (await push()) && (await server.codes()).join() === 'high_held,cooldown');
  expect([await server.actions(), await server.count()]).toEqual([[[2, 3]], 3]);
});
