import { expect, test } from 'vitest';
import { shop } from '../support/documents.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';

const ids = ({ items }) => items.map(({ id }) => id);

test('the overview puts what needs attention first, and filters, searches and pages', async () => {
  const server = await startTestServer();
  await server.apply(shop({ node: { instances: { initial: 2, min: 1, max: 2 } } }));
  await server.apply(shop({ deployment: 'silent' }));
  for (const deployment of ['calm', 'Held']) await server.apply(shop({ deployment, policies: null }));
  await server.ok('POST', '/deployments/Held/pause');
  await server.run(10, { web_1: 95, web_2: 95 });

  const all = await server.ok('GET', '/overview');
  expect(all.items.map(({ id, conditions }) => [id, ...conditions])).toEqual([
    ['silent', 'blind'],
    ['shop', 'at_max'],
    ['Held', 'paused'],
    ['calm'],
  ]);
  expect(all.items[1].nodes).toMatchObject([
    { id: 'web', count: 2, max: 2, reason: expect.stringContaining('above 80') },
  ]);
  expect(all.totals).toEqual({
    deployments: 4,
    conditions: {
      failing: 0,
      blind: 1,
      at_max: 1,
      paused: 1,
      pinned: 0,
      source_failing: 0,
      capacity_missing: 0,
      count_uncertain: 0,
      crash_loop: 0,
      scale_in_held: 0,
      stalled: 0,
      over_budget: 0,
      flapping: 0,
    },
  });
  expect(ids(await server.ok('GET', '/overview?condition=at_max'))).toEqual(['shop']);
  expect(ids(await server.ok('GET', '/overview?_search=hEL'))).toEqual(['Held']);
  expect(await server.ok('GET', '/overview?_size=1&_offset=3')).toMatchObject({
    items: [{ id: 'calm' }],
    metadata: { pagination: { total: 4 } },
  });
  expect((await server.call('GET', '/overview?condition=sad')).body.message).toContain('must be one of');
});

test('a failed install is failing, and a row leads with the node that policies scale', async () => {
  const server = await startTestServer();
  await server.apply(shop({ nodes: { cache: { driver: { type: 'none' } }, ...shop().nodes } }));
  const { body } = await server.put(
    shop({
      deployment: 'unbuilt',
      node: { driver: { type: 'script', create: 'echo no quota >&2; exit 1' } },
    }),
  );
  await server.tickUntil(async () => (await server.ok('GET', `/executions/${body.executions[0].id}`)).ended_at);
  await server.run(6, { web_1: 50, web_2: 50 });
  expect(await server.list('overview')).toMatchObject([
    {
      id: 'unbuilt',
      conditions: ['failing'],
      nodes: [{ installed: false, reason: expect.stringMatching(/^install failed: .*no quota/s) }],
    },
    { id: 'shop', nodes: [{ id: 'web' }, { id: 'cache' }] },
  ]);
});

test('neither list shows or counts what the user may not see', async () => {
  const server = await startTestServer();
  await server.apply(shop({ deployment: 'open' }));
  await server.apply(shop({ deployment: 'mine' }), 'visibility=private');
  await server.apply(shop({ deployment: 'ours' }), 'auth_groups=finance');
  await server.ok('POST', '/deployments/mine/pause');
  const viewer = await addUser(server, 'vera', ['viewer']);
  const member = await addUser(server, 'gil', ['group_viewer'], { groups: ['finance'] });
  const outsider = await addUser(server, 'otto', ['user'], { tenant: 'other' });
  for (const path of ['/overview', '/arriving-metrics'])
    expect(await Promise.all([viewer, member, outsider].map(async (user) => ids(await user.ok('GET', path))))).toEqual([
      ['open'],
      ['ours'],
      [],
    ]);
  expect((await viewer.ok('GET', '/overview')).totals).toMatchObject({ deployments: 1, conditions: { paused: 0 } });
});

test('arriving metrics include those that nothing reads, and those that are read and do not arrive', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  await server.run(11, { web_1: { memory: 3 }, web_2: { memory: 7 }, _: { depth: 1 } });
  expect((await server.list('arriving-metrics'))[0].metrics).toMatchObject([
    { metric: 'cpu', scope: null, reporters: 0, latest: null, read_by: ['scaling.cpu'] },
    { metric: 'depth', scope: 'node', reporters: 1, read_by: [] },
    { metric: 'memory', scope: 'instance', reporters: 2, interval: 1, latest: { lowest: 3, highest: 7 } },
  ]);
});
