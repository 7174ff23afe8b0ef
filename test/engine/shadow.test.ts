import { expect, test } from 'vitest';
import { Client } from '../../src/client/client.js';
import { openDriver } from '../../src/drivers/drivers.js';
import { DRIVERS } from '../../src/drivers/list.js';
import { PASSWORD } from '../support/api.js';
import { gate, until } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { addUser } from '../support/people.js';
import { startReceiver } from '../support/receiver.js';
import { startTestServer } from '../support/server.js';
import { startStandIn } from '../support/stand-in.js';
import { BROKEN, installed, shopOn, startFleet, warnings, webhookOn } from '../support/webhook-fleet.js';

const LOAD = { type: 'target', metric: 'cpu', target: 50, window: 2, in: { stability: 6 } };
const TAKE_OVER = '/deployments/shop/take-over';

/** A shadow of a fleet of 3. `run` shares a load among the real pods, and waits for each second's poll. */
async function shadowed(options = {}) {
  const [fleet, server] = [await startFleet(3), await startTestServer()];
  const document = shopOn(webhookOn(fleet, 1), { policies: { cpu: LOAD }, ...options });
  await server.apply(document, 'shadow=true');
  const run = async (seconds: number, load: number) => {
    for (let second = 0; second < seconds; second++) {
      const pods = Array.from({ length: fleet.count }, (_, index) => [`pod-${index}`, load / fleet.count]);
      await server.run(1, Object.fromEntries(pods));
    }
  };
  const shadow = async () => (await server.ok('GET', '/deployments/shop/status')).nodes[0].shadow;
  const moves = async () =>
    (await server.list('decisions', 'action=scale_out&action=scale_in&by=shadow&dry_run=true')).map(
      ({ from, to }) => `${from}>${to}`,
    );
  return { fleet, server, run, shadow, moves };
}

test('a shadow keeps its own count, cooldown and record beside the real one, and tells nobody that it scaled', async () => {
  const receiver = await startReceiver();
  const { fleet, server, run, shadow, moves } = await shadowed({
    group: { cooldown: 30 },
    node: { instances: { min: 1, max: 5 } },
    notifications: [{ url: receiver.hook, after: 0 }],
  });
  await run(8, 300);
  expect(await server.explain()).toMatchObject({
    count: 3,
    to: 3,
    conditions: [],
    summary: expect.stringMatching(/^web has 3, and its shadow stays at 5: .*it is a shadow, so nothing changes/),
    shadow: { count: 5, real_count: 3, note: expect.stringContaining("readings come from the real fleet's size") },
  });
  fleet.count = 4;
  await server.restart();
  await run(14, 100);
  expect([await moves(), await server.codes()]).toEqual([['3>5'], expect.arrayContaining(['cooldown'])]);
  await run(16, 100);
  expect([await moves(), await shadow()]).toMatchObject([['3>5', '5>2'], { count: 2, real_count: 4 }]);

  expect(
    (await server.list('events', 'event_type=shadow_decision&event_type=outside_change')).map((e) => e.message),
  ).toEqual([
    'the shadow would take web from 3 to 5; the real count is 3',
    'the present scaler took web from 3 to 4; the shadow has 5',
    'the shadow would take web from 5 to 2; the real count is 4',
  ]);
  // The restart may leave it blind for a moment.
  const notices = receiver.notices().filter(({ event }) => event !== 'blind');
  expect([fleet.calls, await server.actions(), await warnings(server), notices]).toEqual([[], [], [], []]);
  const { text } = await server.raw('GET', '/metrics');
  expect(text.match(/^tidemark_(node_shadow_instances|\w*actions_total).* [1-9].*/gm)).toEqual([
    'tidemark_node_shadow_instances{tenant="default_tenant",deployment="shop",node="web"} 2',
  ]);
});

test('instance-hours leave out the time when the target or the server was down, and are in snapshots', async () => {
  const [fleet, server] = [await startFleet(3), await startTestServer()];
  await server.apply(shopOn(webhookOn(fleet, 600), { node: { instances: { min: 5, max: 9 } } }), 'shadow=true');
  const shadow = async () => (await server.list('nodes'))[0].shadow;
  await server.tickUntil(async () => (await shadow()).count === 5);
  /** A poll that finds another list is saved, which shows that it is over. */
  const poll = async (ready: string[] | undefined) => {
    fleet.status = () => (ready ? { count: fleet.count, ready } : BROKEN);
    await server.clock.advance(600);
    await until(async () => (await server.explain()).instances.ready === (ready?.length ?? null));
  };
  await poll(['a']);
  await poll(undefined);
  await poll(['a']);
  const before = await shadow();
  const since = async () => {
    const now = await shadow();
    return ['watched', 'real_instance_hours', 'instance_hours'].map((key) => now[key] - before[key]);
  };
  const hours = (...figures) => figures.map((figure) => expect.closeTo(figure, figure > 100 ? -2 : 1));
  server.clock.step(86_400);
  await server.tickUntil(async () => (await server.eventTypes()).includes('clock_stepped'));
  fleet.count = 6;
  await poll(['a', 'b']);
  await poll(['a']);
  expect(await since()).toEqual(hours(1200, (3 + 6) / 6, (5 + 5) / 6));
  await poll(undefined);
  await poll(['a']);
  fleet.status = () => ({ count: fleet.count, ready: [] });
  await server.restart(600);
  await until(async () => (await server.explain()).instances.ready === 0 || server.clock.advance(60));
  expect(await since()).toEqual(hours(1200, 1.5, 10 / 6));

  const saved = await shadow();
  await server.ok('PUT', '/snapshots/monday');
  await server.ok('POST', TAKE_OVER);
  await server.ok('POST', '/snapshots/monday/restore', { force: true });
  expect([await shadow(), (await server.list('deployments'))[0].shadow]).toEqual([saved, true]);
});

test('nothing makes a shadow write: no bound, schedule, fallback, operator, new target, re-apply or uninstall', async () => {
  const always = { type: 'schedule', timezone: 'UTC', start: '* * * * *', duration: '1h', min: 7 };
  const { fleet, server, run, shadow } = await shadowed({
    node: { instances: { min: 5, max: 12 } },
    policies: { always, cpu: { ...LOAD, fallback: { count: 9, after: 2 } } },
  });
  await server.run(8);
  expect(await shadow()).toMatchObject({ count: 9, real_count: 3 });
  const scale = { scalable_entity_name: 'web', delta: 1 };
  for (const reply of [
    await server.call('PUT', '/deployments/shop/nodes/web/instances', { count: 6 }),
    await server.call('PUT', '/deployments/shop/nodes/web/instances', { count: 6, for: '1h' }),
    await server.call('POST', '/executions', { deployment_id: 'shop', workflow_id: 'scale', parameters: scale }),
  ])
    expect([reply.status, reply.body.message]).toEqual([400, expect.stringContaining('"tidemark take-over shop"')]);

  const narrowed = shopOn(webhookOn(fleet, 1), { node: { instances: { min: 10, max: 11 } } });
  const applied = await server.apply(narrowed);
  expect(applied).toMatchObject({ shadow: true, executions: [] });
  expect(applied.warnings.map(({ message }) => message)).toContainEqual(expect.stringContaining('stays a shadow'));
  await run(3, 100);
  expect(await shadow()).toMatchObject({ count: 10 });

  const other = await startFleet(2);
  await server.apply(shopOn(webhookOn(other, 1)));
  await server.tickUntil(async () => (await shadow()).count === 2);
  await new Client({ url: server.url, password: PASSWORD }).delete('shop');
  expect([fleet.calls, other.calls, await server.list('deployments')]).toEqual([[], [], []]);
});

test("no driver's code is reached to write for a shadow, whoever asks", async () => {
  const deployment = { spec: { shadow: true } };
  for (const definition of DRIVERS.values()) {
    const spec = { type: definition.type, on_delete: 'zero', create: 'true' };
    const driver = openDriver({ ...definition, load: () => expect.unreachable() }, spec, { deployment }, {});
    const writes =
      driver.kind === 'count'
        ? [driver.setCount, driver.markUnhealthy, driver.replaceUnhealthy]
        : Object.values(driver.operations);
    for (const write of writes)
      await expect(write()).rejects.toMatchObject({ message: expect.stringContaining('shadow'), unchanged: true });
    expect(driver.emptiesOnDelete).toBeFalsy();
  }
});

test('what cannot be watched is refused with the reason, and leaves nothing behind', async () => {
  const [fleet, server] = [await startFleet(3), await startTestServer()];
  const refusal = async (document) => (await server.put(document, 'shadow=true')).body.message;
  expect(await refusal(shop())).toContain('the none driver makes its own instances');
  expect(await refusal(shopOn(webhookOn(fleet)))).toContain('cannot without status_url');
  expect((await server.call('PUT', '/deployments/shop?shadow=true', { blueprint_id: 'b' })).text).toContain(
    'only a document',
  );
  expect(await server.list('deployments')).toEqual([]);

  await server.apply({ ...shop({ policies: null }), deployment: 'own' });
  const renamed = { deployment: 'own', nodes: { other: { driver: webhookOn(fleet, 1) } } };
  expect(await refusal(renamed)).toContain('node "web" still has instances');

  fleet.status = () => BROKEN;
  const { executions } = (await server.put(shopOn(webhookOn(fleet, 1)), 'shadow=true')).body;
  expect(await server.ended(executions[0])).toMatchObject({ status: 'failed', error: expect.stringContaining('500') });
  expect((await server.call('POST', TAKE_OVER, { force: true })).text).toContain('is not installed');
  fleet.status = () => ({ count: 0 });
  expect(await server.apply(shopOn(webhookOn(fleet, 1)))).toMatchObject({ shadow: true });
  expect([await server.count(), fleet.calls]).toEqual([0, []]);
});

test('a client does not send a shadow to a server that would pass over the option', async () => {
  const methods = [];
  const old = await startStandIn(({ method }) => methods.push(method) && { outcome: 'created' });
  await expect(new Client({ url: old.url, token: 't' }).apply(shop(), { shadow: true })).rejects.toThrow('too old');
  expect(methods).toEqual(['POST']);
});

test('a take-over starts from the real count with full windows, and does not jump to the shadow', async () => {
  const { fleet, server, run, shadow } = await shadowed();
  await run(12, 50);
  expect(await shadow()).toMatchObject({ count: 1 });
  const operator = await addUser(server, 'olga', ['operator']);
  expect((await operator.call('POST', TAKE_OVER)).status).toBe(403);
  fleet.status = () => BROKEN;
  expect((await server.call('POST', TAKE_OVER, { force: true })).text).toContain('the count of web cannot be read');
  fleet.status = () => ({ count: fleet.count });

  expect(await server.ok('POST', TAKE_OVER)).toMatchObject({ nodes: [{ id: 'web', count: 3, shadow: { count: 1 } }] });
  expect(await server.explain()).toMatchObject({ shadow: null, to: 3, policies: [{ needed: 1 }] });
  await run(4, 50);
  expect(fleet.calls).toEqual([]);
  await run(5, 50);
  expect(fleet.calls).toEqual(['3>1']);
  expect((await server.call('POST', TAKE_OVER)).text).toContain('is no shadow');
  expect(await server.list('audit', '_size=500')).toContainEqual(
    expect.objectContaining({ user: 'admin', path: `/api/v3.1${TAKE_OVER}`, status: 200 }),
  );
});

test('a take-over is refused beside a live deployment on its target, or where max would cut it, unless forced', async () => {
  const { fleet, server } = await installed({ interval: 1 });
  await server.setInstances(3);
  const twin = shopOn(webhookOn(fleet, 1), {
    node: { instances: { min: 1, max: 2 } },
    group: { dry_run: true },
    policies: { cpu: LOAD },
  });
  await server.apply({ ...twin, deployment: 'twin' }, 'shadow=true');
  const refusal = await server.call('POST', '/deployments/twin/take-over');
  expect(refusal.status).toBe(409);
  expect(refusal.body.message.split('\n')).toEqual([
    expect.stringContaining('web: deployment "shop" scales it too'),
    'web: its count of 3 would be cut to its max of 2 at once',
    expect.stringContaining('--force'),
  ]);
  const forced = await server.ok('POST', '/deployments/twin/take-over', { force: true });
  expect(forced.warnings).toContainEqual(expect.stringContaining('scales nothing until you remove its dry_run'));
});

test('an uninstall that keeps its target does not say that it goes to 0', async () => {
  const [fleet, server] = [await startFleet(3), await startTestServer()];
  await server.apply(shopOn({ ...webhookOn(fleet, 1), on_delete: 'keep' }));
  await server.ok('POST', '/executions', { deployment_id: 'shop', workflow_id: 'uninstall' });
  const started = async () => (await server.list('events', 'event_type=workflow_started'))[1]?.message;
  expect(await until(started)).toBe('uninstall started: web is left at 3');
});

test('a live deployment turns into a shadow only at rest, and is left as it stands', async () => {
  const { fleet, server } = await installed({ interval: 1 });
  const narrow = shopOn(webhookOn(fleet, 1), { policies: { cpu: LOAD }, node: { instances: { min: 1, max: 2 } } });
  const answer = gate();
  fleet.answer = () => answer.passed;
  const running = await server.request(5, { for: '1h' });
  expect((await server.put(narrow, 'shadow=true')).body.error_code).toBe('existing_running_execution_error');
  answer.open();
  await server.ended(running);

  expect((await server.apply(narrow, 'shadow=true')).warnings[0].message).toMatch(
    /no longer scales it, and its pin ends/,
  );
  await server.run(3);
  expect((await server.list('nodes'))[0]).toMatchObject({ pin: null, shadow: { count: 2, real_count: 5 } });
  expect(fleet.calls).toEqual(['2>5']);
  expect((await server.ok('POST', TAKE_OVER, { force: true })).warnings).toEqual([
    'web: its count of 5 would be cut to its max of 2 at once',
    expect.stringContaining('scaling.cpu has no value of cpu'),
  ]);
});
