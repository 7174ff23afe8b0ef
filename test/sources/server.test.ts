import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { readJmx } from '../../src/sources/jmx/jolokia.js';
import { historyOf } from '../support/agents.js';
import { until } from '../support/basics.js';
import { shop, specOf } from '../support/documents.js';
import { sharedServer } from '../support/production.js';
import { startTestServer } from '../support/server.js';
import { SERVER_PAIR, startStandIn } from '../support/stand-in.js';
import { serveTcp } from './rig.js';

test('a queue wakes a node, holds it while the poll fails, and lets it go to zero', async (context) => {
  const [redis, list] = [sharedServer(context, 'redis'), crypto.randomUUID()];
  const client = new Redis(redis);
  onTestFinished(() => client.disconnect());
  await client.rpush(list, ...Array(30).keys());
  const server = await startTestServer();
  const node = { instances: { initial: 0, min: 0, max: 5 }, queries: { jobs: { redis, list, interval: 1 } } };
  const policies = {
    backlog: { type: 'target', metric: 'jobs.waiting', scope: 'node', target: 10, window: 2, in: { stability: 0 } },
  };
  await server.apply(shop({ node, policies }));
  const counts = async () =>
    (await server.list('decisions')).filter(({ action }) => /^scale/.test(action)).map(({ to }) => to);
  await server.tickUntil(async () => (await counts()).includes(3));

  await client.multi().del(list).set(list, 'text').exec();
  await server.tickUntil(async () => (await server.explain()).warnings.join().includes('WRONGTYPE'));
  for (let second = 0; second < 15; second++) await server.tick();
  expect(new Set((await historyOf(server))['_ jobs'])).toEqual(new Set([30]));
  expect(Math.min(...(await counts()))).toBeGreaterThan(0);
  await client.del(list);
  await server.tickUntil(async () => (await counts()).includes(0));
});

test.each([
  ['redis', { list: 'jobs' }],
  ['postgres', { query: 'SELECT 1' }],
])('a %s poll that hangs is closed once it is edited or removed', async (key, keys) => {
  const [server, hanging] = [await startTestServer(), await serveTcp(() => undefined)];
  const withQuery = (interval) =>
    shop({ node: { queries: { q: { [key]: `${key}://u@${hanging.address}`, ...keys, interval } } } });
  const closed = () => hanging.sockets.map(({ destroyed }) => destroyed).join();
  await server.apply(withQuery(600));
  await server.tickUntil(() => closed() === 'false');
  await server.apply(withQuery(700));
  await server.tickUntil(() => hanging.sockets.length === 2);
  // Well before the poll's own limit of 10 s.
  await until(() => closed() === 'true,false', 'the first to close', 5);
  await server.apply(shop());
  await server.tick(2);
  await until(() => closed() === 'true,true', 'the second to close', 5);
});

test('a literal address that the outbound policy refuses is refused at apply', async () => {
  const server = await startTestServer({ outbound_deny: ['127.0.0.1'] });
  const { address } = await serveTcp(() => undefined);
  for (const q of [
    { redis: `redis+sentinel://${address},${address}/main`, list: 'jobs' },
    { postgres: `postgres://u@${address}`, query: 'SELECT 1' },
    { rabbitmq: `http://${address}`, queue: 'jobs' },
    { http: `http://${address}` },
  ])
    expect((await server.put(shop({ node: { queries: { q } } }))).body.error_code).toBe('outbound_refused_error');
});

test('JMX takes headers and a private authority', async () => {
  const agent = await startStandIn(() => [{ status: 200, value: 7 }], { tls: { rejectUnauthorized: false } });
  const jmx = { url: agent.url, ca: SERVER_PAIR.cert, headers: { 'X-Key': 'k' }, metrics: { n: ['a:b=c', 'n'] } };
  const spec = specOf(shop({ node: { jmx } })).nodes.web.jmx;
  expect((await readJmx(spec, {}, new OutboundPolicy(), new AbortController().signal)).values).toEqual([['n', 7]]);
  expect(agent.requests[0].headers['x-key']).toBe('k');
});
