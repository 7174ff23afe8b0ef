import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { scalable, Topology } from '../support/topologies.js';

const by = (delta, scalable_entity_name) => ({ scalable_entity_name, delta });

async function draining() {
  const t = new Topology();
  await t.deploy({
    lb: t.node('stop'),
    vm: t.host('delete', [], scalable(2, { min_instances: 1, max_instances: 3 })),
    web: t.node('stop', [t.link('contained_in', 'vm'), t.link('connected_to', 'lb', 'establish unlink', 'target')]),
  });
  const release = t.make('hold', 'stop web_2');
  const { body: execution } = await t.start('scale', by(-1, 'vm'));
  await until(() => t.log().includes('stop web_2'));
  return { t, release, execution };
}

test("a blueprint's drain keeps its order, and takes turns with a scale-out at the link's operations", async () => {
  const { t, release, execution } = await draining();
  const establish = t.make('hold', 'establish web_3>lb_1');
  t.calls();
  const { body: out } = await t.start('scale', by(1, 'vm'));
  await until(() => t.log().includes('establish web_3>lb_1'));
  release();
  await until(async () => (await t.states()).web_2 === 'deleting');
  expect(t.calls()).toEqual(['establish web_3>lb_1']);
  establish();
  for (const each of [out, execution]) expect((await t.server.ended(each)).status).toBe('terminated');
  expect([t.calls(), await t.server.count('app', 'vm')]).toEqual([['unlink web_2>lb_1', 'delete vm_2'], 2]);
});

test("a blueprint's uninstall waits for a drain, since that still needs what it is linked to", async () => {
  const { t, release } = await draining();
  t.calls();
  const { body: uninstall } = await t.start('uninstall');
  await until(async () => (await t.server.eventTypes()).includes('awaiting_drain'));
  release();
  expect((await t.server.ended(uninstall)).status).toBe('terminated');
  expect(t.calls().slice(0, 3)).toEqual(['unlink web_2>lb_1', 'delete vm_2', 'stop web_1']);
});

test('a host goes only after an instance that was already draining on it, and not while it holds a protected one', async () => {
  const t = new Topology();
  const server = await t.deploy({
    vm: t.host('delete', [], scalable(2)),
    web: t.node('stop', [t.link('contained_in', 'vm')], scalable(2)),
  });
  const release = t.make('hold', 'stop web_2');
  await t.start('scale', by(-1, 'web'));
  await until(async () => t.log().includes('stop web_2') && !(await t.states()).web_4);
  await server.ok('PUT', '/deployments/app/instances/web_3/protection', {});
  t.calls();
  const { body: execution } = await t.start('scale', by(-1, 'vm'));
  await until(async () => (await server.eventTypes()).includes('awaiting_drain'));
  expect(t.calls()).toEqual([]);
  release();
  await server.ended(execution);
  expect([t.calls(), Object.keys(await t.states())]).toEqual([
    ['stop web_1', 'delete vm_1'],
    ['vm_2', 'web_3'],
  ]);
});
