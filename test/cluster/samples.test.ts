import { expect, test } from 'vitest';
import { historyOf } from '../support/agents.js';
import { until } from '../support/basics.js';
import { CPU, shop } from '../support/documents.js';
import { sharedServer } from '../support/production.js';
import { remoteWrite } from '../support/remote-write.js';
import { startTestServer } from '../support/server.js';
import { ownerFirst, sendStatsd, startTwoReplicas } from './two-replicas.js';

const PLACE = { deployment: 'shop', node: 'web' };
const RATE = { type: 'threshold', metric: 'hits', statistic: 'sumThroughput', window: 30, high: { above: 999 } };

function otlpDelta(server, code, time, asInt) {
  const labels = Object.entries({ ...PLACE, instance: 'web_2', code });
  const attributes = labels.map(([key, stringValue]) => ({ key, value: { stringValue } }));
  const point = { attributes, asInt, startTimeUnixNano: `${time - 5}000000000`, timeUnixNano: `${time}000000000` };
  const metrics = [{ name: 'hits', sum: { aggregationTemporality: 1, isMonotonic: true, dataPoints: [point] } }];
  const body = JSON.stringify({ resourceMetrics: [{ scopeMetrics: [{ metrics }] }] });
  return server.raw('POST', '/v1/metrics', body, { 'content-type': 'application/json' });
}

test('behind a round robin, two replicas and then the one that stays have the values of one server', async (context) => {
  const statsd = { statsd_port: 0, statsd_flush: 1 };
  const influx = { influx_url: sharedServer(context, 'influx'), influx_database: crypto.randomUUID() };
  const { replicas, clock } = await startTwoReplicas(context, { ...statsd, ...influx });
  const one = await startTestServer(statsd);
  await one.clock.advance(clock.now() - one.clock.now());
  const document = shop({ node: { warmup: 0 }, policies: { hits: RATE, cpu: { ...CPU, scope: 'node' } } });
  for (const server of [one, replicas[0]]) await server.apply(document);
  const [owner, other] = await ownerFirst(replicas);
  const seenBy = async (server, metric) =>
    (await server.explain()).policies.find((policy) => policy.metric === metric).value;
  await until(async () => (await other.push({ web_1: { unread: 1 } })).accepted);

  // A staleness marker reaches the owner as a marker, and not as 0.
  const cpu = { __name__: 'cpu', ...PLACE };
  await remoteWrite(other, [cpu, [clock.now() - 4, 50], [clock.now(), 50]]);
  await until(async () => (await seenBy(other, 'cpu')) === 50);
  await remoteWrite(other, [cpu, [clock.now() + 1, 'stale']]);
  await until(async () => (await seenBy(other, 'cpu')) !== 50);
  expect(await seenBy(other, 'cpu')).toBeNull();

  const running = [owner, other];
  let turn = 0;
  const send = async (request) => {
    for (const server of [one, running[turn++ % running.length]]) await request(server);
  };
  const advance = (seconds) => Promise.all([clock, one.clock].map((each) => each.advance(seconds)));
  for (let round = 1; round <= 8; round++) {
    if (round === 5) await running.shift().server.stop();
    const now = clock.now();
    for (const code of ['200', '404', '500']) {
      // One of them restarts.
      const count = code === '404' && round > 2 ? round : 1000 + round * Number(code);
      await send((server) =>
        remoteWrite(server, [{ __name__: 'hits', ...PLACE, instance: 'web_1', code }, [now, count]]),
      );
      await send((server) => otlpDelta(server, code, now, round + Number(code)));
    }
    await send(({ server }) => sendStatsd(server.statsdPort, 'shop.web.web_1.jobs:2|c\nshop.web.web_1.depth:+3|g'));
    await advance(5);
  }

  await until(async () => (await seenBy(other, 'hits')) === (await seenBy(one, 'hits')));
  expect(await seenBy(other, 'hits')).toBeGreaterThan(300);
  const summary = async (server) => {
    const history = await historyOf(server);
    return [
      history['web_1 hits'],
      history['web_2 hits'],
      history['web_1 jobs']?.at(-1),
      history['web_1 depth']?.at(-1),
    ];
  };
  // StatsD is flushed at times of each server's own.
  for (const server of [one, other])
    await until(async () => String((await summary(server)).slice(2)) === '16,24' || void (await advance(0.25)));
  expect(await summary(other)).toEqual(await summary(one));
  expect((await summary(other))[1]).toHaveLength(8);
});
