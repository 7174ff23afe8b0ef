import { expect, test } from 'vitest';
import { fromAll } from '../support/documents.js';
import { cloudifyPolicy, healed, messages, pass, self, serverWith, tiered } from '../support/policy-blueprints.js';

const by = (delta) => ({ scalable_entity_name: 'tier', delta });
const hot = (properties = {}) =>
  cloudifyPolicy('threshold', { service: 'web_\\d\\.cpu', threshold: 80, ...properties }, 'scale', by(1));
const dead = cloudifyPolicy('host_failure', { service: ['cpu'] }, 'heal', {
  node_instance_id: self('node_id'),
  diagnose_value: self('diagnose'),
});
const summary = async (server, node = 'web') => (await server.explain('shop', node)).summary;

test('many hot instances cause one scale, and their interval survives a restart', async () => {
  const server = await serverWith(tiered({ policies: { hot: hot() } }, { initial: 3 }));
  const load = { web_1: 80, web_2: 90, web_3: 99 };
  await server.run(4, load);
  expect(await server.actions()).toEqual([[3, 4]]);
  expect((await server.list('decisions', 'action=scale_out'))[0]).toMatchObject({
    node_id: 'tier',
    reasons: [{ code: 'event_policy', message: 'watch.hot: cpu of web_1 is 80, at least 80' }],
  });
  expect(await messages(server, 'trigger_succeeded')).toEqual(['watch.hot: trigger go started scale']);
  expect(await messages(server, 'trigger_failed')).toEqual([
    'watch.hot: interval_between_workflows of web_1 lasts another 5m',
  ]);
  for (const node of ['web', 'tier'])
    expect(await summary(server, node)).toMatch(/stays at \d: watch.hot: cpu of web_3 is 99, at least 80 for/);

  await server.restart(295);
  await server.run(2, load);
  expect(await server.actions()).toHaveLength(1);
  await server.run(1, load);
  expect(await server.actions()).toEqual([
    [3, 4],
    [4, 5],
  ]);
});

test('a member that is a scaling group stands for the nodes that it holds', async () => {
  const server = await serverWith(tiered({ members: ['tier'], policies: { hot: hot() } }));
  await server.run(4, { web_1: 90, web_2: 10 });
  expect(await server.actions()).toEqual([[2, 3]]);
});

test('samples that describe the old size do not scale again, and a refusal is logged once', async () => {
  const server = await serverWith(
    tiered({ policies: { hot: hot({ interval_between_workflows: 0, stability_time: 3 }) } }, { max: 4 }),
  );
  await server.run(2, fromAll(90));
  const before = server.clock.now();
  await server.tick();
  await server.idle();
  expect(await server.actions()).toEqual([[2, 3]]);
  await server.ok('POST', '/metrics', {
    deployment: 'shop',
    instance: 'web_2',
    metric: 'cpu',
    value: 90,
    time: before,
  });
  await pass(server, 10);
  expect(await server.actions()).toHaveLength(1);

  // A breach that was waiting out its stability time ends with somebody else's scale.
  await server.run(1, fromAll(90));
  await server.workflow('scale', by(1));
  await pass(server, 10);
  expect(await messages(server, 'trigger_failed')).toEqual([]);

  await pass(server, 30, fromAll(90));
  expect(await messages(server, 'trigger_failed')).toEqual([
    'watch.hot: scale was refused: tier is already at the maximum of 4',
  ]);
  expect(await summary(server)).toContain('already at the maximum of 4');
});

test('nothing scales in while an instance is silent', async () => {
  const cold = cloudifyPolicy('threshold', { service: '^cpu$', threshold: 10, upper_bound: false }, 'scale', by(-1));
  const server = await serverWith(tiered({ policies: { cold } }, { initial: 3 }));
  await server.run(3, { web_1: 5, web_2: 5 });
  expect(await messages(server, 'trigger_failed')).toEqual(['watch.cold: scale-in waits for samples of web_3']);
  await server.run(3, fromAll(5));
  expect(await server.actions()).toEqual([[3, 2]]);
});

test("scale.clj's cooldown is shared by both directions and survives a restart, and a group's own holds too", async () => {
  const policy = (scale_direction, scale_threshold, scale_limit, delta) =>
    cloudifyPolicy(
      'scale',
      { service_selector: '.*web.*cpu', scale_direction, scale_threshold, scale_limit, cooldown_time: 30 },
      'scale',
      by(delta),
    );
  const server = await serverWith(
    tiered({
      cooldown: { after_out: 0, after_in: 100 },
      policies: { up: policy('<', 50, 4, 1), down: policy('>', 10, 2, -1) },
    }),
  );
  await server.run(2, { web_1: 100, web_2: 2 });
  await server.restart(20);
  await server.run(8, fromAll(1));
  expect(await server.actions()).toEqual([[2, 3]]);
  await server.run(1, fromAll(1));
  await pass(server, 45, fromAll(90));
  expect(await server.actions()).toEqual([
    [2, 3],
    [3, 2],
  ]);
  expect((await messages(server, 'trigger_failed')).at(-1)).toContain('cooling down after a scale-in');
});

test('host_failure heals each dead instance in turn, and takes neither downtime nor a removal for a death', async () => {
  const server = await serverWith(tiered({ policies: { dead } }, { initial: 4 }));
  await pass(server, 5, fromAll(1));
  await server.workflow('scale', by(-1));
  await server.restart(200);
  await pass(server, 55, { web_1: 1 });
  expect(await healed(server)).toEqual([]);
  await pass(server, 20, { web_1: 1 });
  expect((await healed(server)).sort()).toEqual(['web_2', 'web_3']);
  expect((await server.list('executions', 'workflow_id=heal'))[0]).toMatchObject({
    status: 'terminated',
    created_by: 'policy',
    parameters: { diagnose_value: 'heart-beat-failure' },
  });

  // A process that was frozen heard nothing.
  await server.clock.advance(100);
  await pass(server, 5);
  await server.workflow('uninstall');
  await pass(server, 65);
  await server.workflow('install');
  await pass(server, 65);
  expect([(await healed(server)).length, await messages(server, 'trigger_failed')]).toEqual([2, []]);
});

test('a dry run is recorded once and changes nothing; its group is listed and detached; warnings stay', async () => {
  const server = await serverWith(
    tiered({ dry_run: true, policies: { hot: hot({ interval_between_workflows: 0 }), odd: { type: 'other' } } }),
  );
  await server.run(4, fromAll(90));
  expect(await server.list('decisions', 'action=scale_out')).toMatchObject([{ dry_run: true, from: 2, to: 3 }]);
  expect((await server.explain('shop', 'tier')).count).toBe(2);
  expect(await summary(server)).toContain('watch.hot (dry run): cpu of');
  const explanations = await Promise.all(['tier', 'vm', 'web'].map((node) => server.explain('shop', node)));
  expect(explanations.flatMap(({ warnings }) => warnings)).toEqual([
    expect.stringMatching(/blueprint.yaml:\d+: .*"other" is written in Clojure/),
  ]);
  expect(await server.list('deployments/shop/groups')).toMatchObject([
    { name: 'watch', event_policies: { hot: { type: 'threshold' } } },
  ]);
  await server.ok('DELETE', '/deployments/shop/groups/watch');
  expect(await server.codes()).toEqual(['no_policies']);
});
