import { expect, test } from 'vitest';
import { Client } from '../../src/client/client.js';
import { shop } from '../support/documents.js';
import { webProcesses } from '../support/drivers.js';
import { startTestServer } from '../support/server.js';
import { startStandIn } from '../support/stand-in.js';

const LOW = { type: 'threshold', metric: 'cpu', window: 1, low: { below: 20, remove: 3 } };
const FOUR = { initial: 4, min: 1, max: 4 };
const protection = (instance: string) => `/deployments/shop/instances/${instance}/protection`;
/** Samples of `jobs` from web_1 on. */
const jobs = (...values) => Object.fromEntries(values.map((value, index) => [`web_${index + 1}`, { jobs: value }]));

async function four(scale_in, { policies = null, node = {} } = {}) {
  const server = await startTestServer();
  const documentWith = (more = {}) => shop({ node: { instances: FOUR, scale_in, ...node, ...more }, policies });
  await server.apply(documentWith());
  return { server, documentWith };
}

test('the idle go first, then the least busy, and one whose value is stale goes last', async () => {
  const { server } = await four({ busy: 'jobs', stale_after: 5 });
  await server.push(jobs(9, 9, 9, 0));
  await server.run(6, jobs(0, 3, 1));
  const left = [];
  for (const count of [3, 2, 1]) {
    await server.setInstances(count);
    left.push((await server.names()).join(' '));
  }
  expect((await server.list('events', 'event_type=instance_draining')).map(({ message }) => message)).toEqual([
    'web_1 is draining: it is idle',
    expect.stringContaining('with jobs at 1'),
    expect.stringContaining('with jobs at 3'),
  ]);
  expect(left).toEqual(['web_2 web_3 web_4', 'web_2 web_4', 'web_4']);
});

test('under only_idle a policy removes the idle, says what holds it back, and starts nothing more', async () => {
  const { server } = await four({ busy: 'jobs', only_idle: true }, { policies: { cpu: LOW } });
  await server.run(8, { _: 1, ...jobs(0, 2, 1) });
  const { conditions, summary } = await server.explain();
  expect([await server.actions(), await server.names(), conditions]).toEqual([
    [[4, 3]],
    ['web_2', 'web_3', 'web_4'],
    ['scale_in_held'],
  ]);
  expect(summary).toContain('the scale-in to 1 is held back: web_2, web_3 are busy; web_4 is not known to be idle');
  expect(summary).toContain('jobs: web_2 has 2, web_3 has 1, web_4 has nothing for 30s');
  await server.run(3, { _: 1, ...jobs(0, 2, 0, 0) });
  expect([await server.names(), (await server.explain()).conditions]).toEqual([['web_2'], []]);
});

test('set-instances stops short of the busy and fails; a lowered max goes on as they come free', async () => {
  const { server, documentWith } = await four({ busy: 'jobs', only_idle: true });
  await server.run(1, jobs(1, 0, 1, 1));
  expect((await server.setInstances(3, { remove: ['web_4'] })).error).toContain('web stays at 4');
  expect((await server.setInstances(1)).error).toBe(
    'web stays at 3, and does not go to 1: web_1, web_3, web_4 are busy',
  );
  await server.apply(documentWith({ instances: { max: 2 } }));
  await server.run(3, jobs(1, 0, 1, 1));
  expect([await server.count(), (await server.explain()).conditions, (await server.actions()).length]).toEqual([
    3,
    ['scale_in_held'],
    3,
  ]);
  await server.run(2, jobs(0, 0, 1, 1));
  expect(await server.names()).toEqual(['web_3', 'web_4']);
});

test('a pin that busy instances hold back says that it stays, and is reached as they come free', async () => {
  const { server } = await four({ busy: 'jobs', only_idle: true });
  await server.run(1, jobs(1, 1, 1, 1));
  expect((await server.setInstances(3, { for: '20m' })).error).toContain('The pin stays');
  await server.run(2, jobs(1, 0, 0, 1));
  expect(await server.names()).toEqual(['web_1', 'web_2', 'web_4']);
});

test('a scrape keeps the busy metric, though no policy reads it', async () => {
  const target = await startStandIn(({ query }) => `jobs ${query.of === 'web_2' ? 0 : 5}\n`);
  const { server } = await four(
    { busy: 'jobs', only_idle: true },
    { node: { scrape: { url: `${target.url}/?of={instance}`, interval: 1 } } },
  );
  await server.tickUntil(() => target.requests.length >= 12);
  await server.setInstances(3);
  expect(await server.names()).toEqual(['web_1', 'web_3', 'web_4']);
});

test('a protection holds through a restart and a heal, and ends with its time or its instance', async () => {
  const { server } = await four(undefined);
  const client = new Client({ url: server.url, token: (await server.ok('GET', '/tokens')).value });
  await client.protect('shop', 'web_4', { reason: 'import' });
  await client.protect('shop', 'web_3', { for: '1m' });
  expect((await server.call('PUT', protection('web_9'), {})).status).toBe(404);
  await server.restart();
  await server.workflow('heal', { node_instance_id: 'web_4' });
  expect((await server.setInstances(1)).error).toContain('web_3, web_4 are protected');
  await server.restart(61);
  expect([(await server.setInstances(1)).status, await server.names()]).toEqual(['terminated', ['web_4']]);
  expect((await server.workflow('uninstall')).status).toBe('terminated');
  await server.workflow('install');
  expect((await server.list('nodes', 'id=web'))[0].protections).toEqual([]);
});

test("an instance's token protects that instance alone, for a limited time, and lifts no operator's protection", async () => {
  const processes = webProcesses();
  const server = await startTestServer();
  await server.apply(shop({ node: { driver: processes.driver }, policies: null }));
  const { TIDEMARK_TOKEN: token } = processes
    .alive()
    .map(processes.environmentOf)
    .find((env) => env.TIDEMARK_INSTANCE === 'web_2');
  const own = (method: string, path: string, body = {}) =>
    server.call(method, path, body, { authorization: `Bearer ${token}` });
  expect((await own('PUT', protection('web_1'))).status).toBe(403);
  expect((await own('PUT', '/deployments/other/instances/web_2/protection')).status).toBe(403);
  expect((await own('PUT', '/deployments/shop/nodes/web/instances', { count: 1 })).status).toBe(403);
  expect((await own('PUT', protection('web_2'), { for: '49h' })).status).toBe(400);
  const { body } = await own('PUT', protection('web_2'));
  expect([body.own, Date.parse(body.until) / 1000 - server.clock.now()]).toEqual([true, 3600]);

  await server.ok('PUT', protection('web_2'), {});
  expect([(await own('DELETE', protection('web_2'))).body, (await own('DELETE', protection('web_2'))).body]).toEqual([
    { lifted: true },
    { lifted: false },
  ]);
  await server.setInstances(1);
  expect(await server.names()).toEqual(['web_2']);
  await server.workflow('uninstall');
});

test('a webhook is told which instances should go and which must stay, and only on a scale-in', async () => {
  const state = { count: 0, ready: [], draining: [] };
  const target = await startStandIn(({ method, body }) => {
    if (method === 'POST')
      Object.assign(state, {
        count: body.to,
        ready: ['a', 'b', 'c', 'd'].filter((name) => !body.remove?.includes(name)),
        draining: body.remove,
      });
    return state;
  });
  const driver = { type: 'webhook', url: target.url, status_url: target.url, status_interval: 1 };
  const { server } = await four({ busy: 'jobs', only_idle: true }, { node: { driver } });
  await server.tickUntil(async () => (await server.explain()).instances.ready === 4);
  await server.ok('PUT', protection('d'), {});
  await server.push({ a: { jobs: 0 }, b: { jobs: 2 }, c: { jobs: 0 }, d: { jobs: 0 } });
  expect((await server.setInstances(1)).error).toContain('d is protected; b is busy');
  const posts = target.requests.flatMap(({ body }) => (body ? [[body.to, body.remove, body.keep]] : []));
  expect(posts).toEqual([
    [4, undefined, undefined],
    [2, ['a', 'c'], ['d', 'b']],
  ]);
  await server.tickUntil(async () => (await server.explain()).instances.draining === 2);
});
