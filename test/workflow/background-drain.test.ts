import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Client } from '../../src/client/client.js';
import { PASSWORD } from '../support/api.js';
import { fileIn, until } from '../support/basics.js';
import { fromAll, shop } from '../support/documents.js';
import { loggedScripts } from '../support/drivers.js';
import { startTestServer } from '../support/server.js';

const LOW = { type: 'threshold', metric: 'cpu', window: 1, low: { below: 20 }, high: { above: 80 } };
const STOP = 'while [ -e "hold $TIDEMARK_INSTANCE" ]; do sleep 0.05; done; [ ! -e "fail $TIDEMARK_INSTANCE" ]';

/** Three instances of 1..3, whose `stop` can be made to wait or to fail. */
async function three({ settings = {}, node = {}, policies = null } = {}) {
  const { driver, dir, calls } = loggedScripts({ stop: STOP });
  const { configure: _, create: __, ...short } = driver;
  const server = await startTestServer(settings);
  const documentWith = (more = {}) =>
    shop({
      node: { driver: short, instances: { initial: 3, min: 1, max: 3 }, retries: 0, ...node, ...more },
      policies,
    });
  await server.apply(documentWith());
  const make = (what: string) => {
    fileIn(dir, what, '');
    return () => rmSync(join(dir, what));
  };
  const stops = () => calls().flatMap((call) => (call.startsWith('stop') ? call.slice(5) : []));
  const drain = async (count: number, name: string) => {
    const release = make(`hold ${name}`);
    const execution = await server.request(count);
    await until(() => stops().includes(name));
    return { execution, release };
  };
  return { server, make, stops, drain, documentWith };
}

const statusOf = async (server, { id }) => (await server.ok('GET', `/executions/${id}`)).status;

test('a drain is out of the count and of max, and holds back nothing, with one slot and across a restart', async () => {
  const { server, drain, stops, documentWith } = await three({ settings: { concurrency: 1 } });
  const { execution, release } = await drain(2, 'web_3');
  expect((await server.instances())[2]).toMatchObject({ state: 'stopping', draining: { execution_id: execution.id } });
  expect([await server.count(), (await server.explain()).instances]).toEqual([
    2,
    { desired: 2, starting: 0, ready: 2, draining: 1 },
  ]);
  expect((await server.explain()).summary).toContain(
    `web_3 has drained for 0s and is stopping (execution ${execution.id})`,
  );
  const labels = 'tenant="default_tenant",deployment="shop",node="web"';
  expect(await server.metric(`tidemark_node_phase_instances{${labels},phase="draining"}`)).toBe(1);

  await server.restart();
  expect((await server.setInstances(3)).status).toBe('terminated');
  expect(await server.names()).toEqual(['web_1', 'web_2', 'web_3', 'web_4']);
  expect((await server.workflow('heal', { node_instance_id: 'web_1' })).status).toBe('terminated');
  await server.apply(documentWith({ instances: { initial: 2, max: 2 } }));
  const heal = { deployment_id: 'shop', workflow_id: 'heal', parameters: { node_instance_id: 'web_3' } };
  expect((await server.call('POST', '/executions', heal)).body.message).toContain('web_3 is draining');
  expect(await server.ok('GET', `/executions/${execution.id}`)).toMatchObject({ status: 'started', is_draining: true });

  release();
  expect((await server.ended(execution)).status).toBe('terminated');
  expect([await server.names(), await server.count(), stops()]).toEqual([
    ['web_1', 'web_2'],
    2,
    ['web_3', 'web_1', 'web_4'],
  ]);
});

test("a policy scales out beside a drain, and does not read the draining instance's samples", async () => {
  const { server, drain } = await three({ policies: { cpu: LOW } });
  const { release } = await drain(2, 'web_3');
  await server.tickUntil(async () => {
    await server.push({ web_1: 90, web_2: 90, web_3: 0 });
    return (await server.count()) === 3;
  });
  expect(await server.actions()).toEqual([
    [3, 2],
    [2, 3],
  ]);
  release();
});

test('asking again for the same count waits for the drain too', async () => {
  const { server, drain } = await three();
  const { release } = await drain(2, 'web_3');
  const again = await server.request(2);
  await until(async () => (await server.eventTypes()).includes('awaiting_drain'));
  expect(await statusOf(server, again)).toBe('started');
  release();
  expect([(await server.ended(again)).status, await server.names()]).toEqual(['terminated', ['web_1', 'web_2']]);
});

test('cancel puts back what has not stopped', async () => {
  const { server, drain } = await three();
  const { execution } = await drain(1, 'web_3');
  await until(async () => (await server.names()).length === 2);
  await server.ok('POST', `/executions/${execution.id}`, { action: 'cancel' });
  await server.tickUntil(async () => (await statusOf(server, execution)) === 'cancelled');
  expect([await server.count(), (await server.instances())[1]]).toEqual([
    2,
    expect.objectContaining({ id: 'web_3', state: 'started', draining: null }),
  ]);
  await server.run(11);
  expect(await server.explain()).toMatchObject({ conditions: [], warnings: [] });
});

test('uninstall stops the others at once, and ends only when the draining one is gone', async () => {
  const { server, drain } = await three();
  const { release } = await drain(2, 'web_3');
  const uninstall = await server.ok('POST', '/executions', { deployment_id: 'shop', workflow_id: 'uninstall' });
  await until(async () => (await server.eventTypes()).includes('awaiting_drain'));
  expect([await server.names(), await statusOf(server, uninstall)]).toEqual([['web_3'], 'started']);
  release();
  expect([(await server.ended(uninstall)).status, await server.names()]).toEqual(['terminated', []]);
});

test('delete leaves a drain alone, and one that is cancelled meanwhile does not go back in service', async () => {
  const { server, drain } = await three();
  const { execution, release } = await drain(2, 'web_3');
  const deleting = new Client({ url: server.url, password: PASSWORD }).delete('shop');
  await until(async () => (await server.eventTypes()).includes('awaiting_drain'));
  expect(await statusOf(server, execution)).toBe('started');
  await server.ok('POST', `/executions/${execution.id}`, { action: 'cancel' });
  await server.tickUntil(async () => (await statusOf(server, execution)) === 'cancelled');
  expect([await server.count(), await server.eventTypes()]).toEqual([
    0,
    expect.not.arrayContaining(['drain_cancelled']),
  ]);
  release();
  await deleting;
});

test('set-instances passes over one that refuses to stop, unless it was named, or that might leave too few', async () => {
  const { server, make, stops } = await three();
  make('fail web_3');
  expect((await server.setInstances(2, { remove: ['web_3'] })).status).toBe('failed');
  expect((await server.list('nodes', 'id=web'))[0]).toMatchObject({ number_of_instances: 3, last_change: null });
  expect((await server.setInstances(2)).status).toBe('terminated');
  expect([stops(), await server.names(), await server.count()]).toEqual([
    ['web_3', 'web_3', 'web_2'],
    ['web_1', 'web_3'],
    2,
  ]);
  expect((await server.explain()).warnings).toEqual([expect.stringContaining('web_3 failed to stop')]);
  // Had web_3 gone after all, another in its place would leave none.
  expect([(await server.setInstances(1)).status, await server.names()]).toEqual(['failed', ['web_1', 'web_3']]);
  await server.run(2, fromAll(50));
  expect([(await server.setInstances(1)).status, await server.names()]).toEqual(['terminated', ['web_3']]);
});

test('a policy backs off, and then passes over a refuser for as long as it reports', async () => {
  const { server, make, stops } = await three({
    node: { instances: { initial: 3, min: 2, max: 3 } },
    policies: { cpu: LOW },
  });
  make('fail web_3');
  await server.run(5, fromAll(1));
  expect([stops(), await server.codes()]).toEqual([['web_3'], expect.arrayContaining(['backoff'])]);
  await server.run(10, fromAll(1));
  expect([stops(), await server.names()]).toEqual([
    ['web_3', 'web_2'],
    ['web_1', 'web_3'],
  ]);
  // Its agent may only have outlived it.
  for (let second = 0; second <= 300; second++) await server.tick();
  expect(await server.eventTypes('event_type=instance_written_off')).toHaveLength(1);
});

test('a refuser that gives no sign of life is tried again, and leaves the count until it gives one', async () => {
  const { server, make, stops } = await three({
    node: { instances: { initial: 3, min: 2, max: 4 } },
    policies: { cpu: LOW },
  });
  make('fail web_3');
  await server.run(16, { _: 1 });
  expect(stops()).toEqual(['web_3', 'web_3']);
  for (let second = 0; second < 300; second++) await server.tick();
  expect([await server.count(), (await server.explain()).warnings]).toEqual([
    2,
    expect.arrayContaining([expect.stringContaining('web_3 could not be removed')]),
  ]);
  // It may be at work, so a scale-out leaves it alone, and its success does not hide it.
  expect((await server.setInstances(3)).status).toBe('terminated');
  expect([stops().length, (await server.explain()).conditions]).toEqual([2, expect.arrayContaining(['failing'])]);
  await server.ok('POST', '/deployments/shop/pause', {});
  await server.run(3, { web_3: { memory: 1 } });
  expect([await server.count(), await server.eventTypes('event_type=instance_written_off')]).toEqual([
    4,
    ['instance_written_off'],
  ]);
});

test('a refuser that has left the count takes up room, until a scale-out that needs it has stopped it', async () => {
  const { server, make, stops } = await three({
    node: { instances: { initial: 3, min: 2, max: 4 } },
    policies: { cpu: { ...LOW, high: { above: 80, add: 2 } } },
  });
  const mend = make('fail web_3');
  await server.run(16, { _: 1 });
  for (let second = 0; second < 300; second++) await server.tick();
  expect((await server.setInstances(4)).error).toContain('take up the room');
  expect([await server.names(), stops().length]).toEqual([['web_1', 'web_2', 'web_3'], 3]);
  // A policy adds as many as fit.
  await server.run(15, { web_1: 90, web_2: 90 });
  expect([await server.count(), (await server.names()).length]).toEqual([3, 4]);
  mend();
  expect((await server.setInstances(4)).status).toBe('terminated');
  expect((await server.instances()).map(({ state }) => state)).toEqual(Array(4).fill('started'));
});

test("a policy's scale-in that has waited past its evidence lapses", async () => {
  const { server, stops } = await three({ settings: { concurrency: 1 }, policies: { cpu: LOW } });
  // Another deployment's install has the only slot.
  const other = loggedScripts({ create: 'until [ -e go ]; do sleep 0.05; done' });
  await server.put(shop({ deployment: 'other', node: { instances: {}, driver: other.driver }, policies: null }));
  await until(() => other.calls().length > 0);
  await server.tickUntil(async () => (await server.push(fromAll(1))) && (await server.actions()).length > 0);
  for (let second = 0; second < 31; second++) await server.tick();
  fileIn(other.dir, 'go', '');
  await server.idle();
  const [execution] = await server.list('executions', 'workflow_id=scale');
  expect([execution.status, stops(), await server.count()]).toEqual(['cancelled', [], 3]);
  expect([await server.eventTypes('event_type=scale_in_lapsed'), await server.codes()]).toEqual([
    ['scale_in_lapsed'],
    expect.not.arrayContaining(['backoff']),
  ]);
});
