import { expect, test } from 'vitest';
import { fromAll, shop } from '../support/documents.js';
import { loggedScripts } from '../support/drivers.js';
import { startTestServer } from '../support/server.js';
import { scalable, Topology } from '../support/topologies.js';

const addingUnderLoad = (add: number) => ({ type: 'threshold', metric: 'cpu', window: 1, high: { above: 80, add } });

async function underQuota() {
  const scripts = loggedScripts({ create: '[ "$TIDEMARK_INSTANCE" != web_6 ]' });
  const server = await startTestServer();
  const node = { driver: scripts.driver, instances: { initial: 2, min: 1, max: 6 }, retries: 0 };
  await server.apply(shop({ node, policies: { cpu: addingUnderLoad(4) } }));
  return { server, deleted: () => scripts.calls().filter((call) => call.startsWith('delete')) };
}

test("where a quota admits 5 of 6, a policy's scale-out keeps the 5, and backs off", async () => {
  const { server, deleted } = await underQuota();
  await server.run(4, fromAll(200));
  expect([await server.actions(), await server.count(), deleted()]).toEqual([[[2, 6]], 5, ['delete web_6']]);
  expect([(await server.explain()).conditions, await server.codes()]).toEqual([
    expect.arrayContaining(['failing']),
    expect.arrayContaining(['backoff']),
  ]);
});

test("an operator's scale-out is still undone whole", async () => {
  const { server } = await underQuota();
  expect([(await server.setInstances(6)).status, await server.names()]).toEqual(['failed', ['web_1', 'web_2']]);
});

test('every parent keeps the same number, and an instance that could not be linked has failed', async () => {
  const t = new Topology();
  const server = await t.deploy({
    vm: t.host('', [], scalable(2)),
    web: t.node('start', [t.link('contained_in', 'vm')], scalable(1, { min_instances: 1, max_instances: 3 })),
    lb: t.node('', [t.link('connected_to', 'web', 'establish')]),
  });
  t.make('fail', 'establish lb_1>web_3');
  await server.ok('PUT', '/deployments/app/groups/load', { members: ['web'], policies: { cpu: addingUnderLoad(2) } });
  const samples = ['web_1', 'web_2'].map((instance) => ({
    deployment: 'app',
    node: 'web',
    instance,
    metric: 'cpu',
    value: 99,
  }));
  await server.tickUntil(async () => {
    await server.ok('POST', '/metrics', samples);
    return (await server.actions('app')).length > 0;
  });
  await server.idle();
  const webs = (await server.list('node-instances', 'node_id=web')).map(({ id, host_id }) => `${id}@${host_id}`);
  expect([webs.join(' '), await server.count('app', 'web')]).toEqual([
    'web_1@vm_1 web_2@vm_2 web_4@vm_1 web_5@vm_2',
    2,
  ]);
});

test('an instance that a policy can neither stop nor delete stays in the count', async () => {
  const { stop: _, ...driver } = loggedScripts({ delete: 'false' }).driver;
  const server = await startTestServer();
  const node = { driver, instances: { initial: 2, min: 1, max: 6 }, retries: 0 };
  await server.apply(
    shop({ node, policies: { cpu: { type: 'threshold', metric: 'cpu', window: 1, low: { below: 20 } } } }),
  );
  await server.run(4, fromAll(1));
  const states = (await server.list('node-instances', 'node_id=web')).map(({ state }) => state);
  expect([await server.actions(), await server.count(), states]).toEqual([[[2, 1]], 2, ['started', 'started']]);
});

test("a policy's scale-out starts its instances before it deletes one that may still serve", async () => {
  const scripts = loggedScripts({ delete: '[ -e tried ] || { touch tried; false; }' });
  const server = await startTestServer();
  const node = { driver: scripts.driver, instances: { initial: 2, min: 1, max: 6 }, retries: 0 };
  await server.apply(shop({ node, policies: { cpu: addingUnderLoad(1) } }));
  expect((await server.setInstances(1)).status).toBe('failed');
  await server.tickUntil(async () => {
    await server.ok('POST', '/metrics', {
      deployment: 'shop',
      node: 'web',
      instance: 'web_1',
      metric: 'cpu',
      value: 200,
    });
    return (await server.actions()).some(([from, to]) => to > from);
  });
  await server.idle();
  const calls = scripts.calls().filter((call) => /^(start|delete)/.test(call));
  expect(calls.slice(2, 5)).toEqual(['delete web_2', 'start web_3', 'delete web_2']);
});
