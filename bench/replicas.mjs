// What samples cost through replicas, beside one server, and what a replica costs as the fleet grows.
import { setTimeout as delay } from 'node:timers/promises';
import { chunked } from '../dist/util/concurrency.js';
import { startBackends, sum } from './cluster.mjs';
import { documentsOf, influxLine, nextValue, seriesOf } from './fleet.mjs';
import { metered, refuseDrops } from './intake-cost.mjs';
import { startInfluxDb } from './peers.mjs';
import { REMOTE_WRITE_HEADERS, remoteWriter } from './remote-write.mjs';
import { REPORT_SECONDS, sizing } from './sizing.mjs';
import { cpuSeconds, eachSecond, memoryMegabytes, metricOf, sized, startTidemark, until } from './support.mjs';

const NODES = sized(1000, 10);
const MORE_NODES = sized(5000, 20);
const MOST_REPLICAS = sized(4, 2);
const SERIES = seriesOf(NODES);
const LINES_PER_REQUEST = 5000;
const AGENTS = sized(200, 5);
/** For the last samples to reach their owner, and history's log. */
const SETTLE_MS = sized(600, 0);
/** Whole rounds of reports and of charts. The warm-up fills the windows, and leaves a start's compiling out. */
const WARM_SECONDS = sized(70, 0);
const STEADY_SECONDS = sized(30, 1);

function linesOf(series, lineOf) {
  const requests = chunked(series, LINES_PER_REQUEST);
  return (time) => requests.map((some) => Buffer.from(some.map((one, index) => lineOf(one, time, index)).join('')));
}

const plainLine = (one, time) => influxLine(one, time);
const writers = chunked(SERIES, 2000).map(remoteWriter);

/** Each gives one round's bodies, and how many rounds are measured. */
const LOADS = {
  batches: { round: linesOf(SERIES, plainLine), rounds: sized(200, 4) },
  // As a relay would send them: in no order, each with a time of its own, and with all of a double's digits.
  'mixed batches': {
    round: linesOf(
      SERIES.map((_, index) => SERIES[(index * 7919) % SERIES.length]),
      (one, time, index) => influxLine(one, time + (index % 10), nextValue() + 1 / 3),
    ),
    rounds: sized(40, 2),
  },
  'one sample a request': {
    round: (time) => SERIES.slice(0, AGENTS).map((one) => influxLine(one, time)),
    samples: AGENTS,
    rounds: sized(6, 2),
  },
  'remote write': {
    round: (time) => writers.map((write) => write(time)),
    rounds: sized(30, 2),
    to: ['/api/v1/write', 'application/x-protobuf', REMOTE_WRITE_HEADERS],
  },
};

let latest = 0;

/** Each round is newer than all before it. */
function roundsOf(round, count) {
  latest = Math.max(latest, Date.now());
  return Array.from({ length: count }, () => {
    latest += 20;
    return round(latest);
  });
}

/** One request after another. Every server gets every series in turn, as behind a round robin. */
async function spray(servers, rounds, [path, type, headers] = ['/write'], first = 0) {
  for (const [turn, bodies] of rounds.entries())
    for (const [index, body] of bodies.entries()) {
      const server = servers[(first + turn + index) % servers.length];
      const { status, text } = await server.request('POST', path, body, type, headers);
      if (status !== 204) throw new Error(`${path} answered ${status}: ${text}`);
    }
}

async function total(servers, metric) {
  return sum(await Promise.all(servers.map(async ({ call }) => metricOf(await call('GET', '/metrics'), metric))));
}

/** How much each of the totals that `read` gives rises during `work`, divided by `count`. */
async function risesOf(read, count, work) {
  const before = await read();
  await work();
  const after = await read();
  return Object.fromEntries(Object.keys(after).map((key) => [key, (after[key] - before[key]) / count]));
}

/** Seconds of CPU and bytes for each sample. The servers' CPU includes what history has put off. */
async function costOf(servers, backends, { round, rounds, samples = SERIES.length, to }, influx) {
  const spent = (server) => cpuSeconds(server.pid) + (influx ? 0 : metered(server).debt());
  const read = async () => ({
    servers: sum(servers.map(spent)),
    ...(influx && { influx: cpuSeconds(influx.pid) }),
    ...(await backends?.usage()),
    accepted: await total(servers, 'tidemark_samples_total{outcome="accepted"}'),
  });
  const send = async (bodies) => {
    await spray(servers, bodies, to);
    await delay(SETTLE_MS);
    // A query waits until its server has written all that it holds.
    for (const { call } of influx ? servers : []) await call('GET', '/api/v3.1/metrics?deployment_id=d0&metric=none');
  };
  await send(roundsOf(round, Math.max(servers.length, Math.round(rounds / 4))));
  const bodies = roundsOf(round, rounds);
  const cost = await risesOf(read, rounds * samples, () => send(bodies));
  if (cost.accepted !== 1) throw new Error(`${cost.accepted} of the samples were accepted`);
  await Promise.all(servers.map(refuseDrops));
  return cost;
}

/** Throws unless the owners have had samples of their instances. */
async function expectDelivered(replicas) {
  for (const { deployment } of documentsOf(NODES).slice(0, 20))
    await until(async () => {
      const { status, text } = await replicas[0].request('GET', `/api/v3.1/deployments/${deployment}/nodes/n7/explain`);
      return (
        status === 200 &&
        JSON.parse(text).policies[0].instances.every(({ value, cause }) => value || cause === 'filling')
      );
    }, `the samples of ${deployment} to reach its owner`);
}

/** What each replica uses in a second, while every instance reports at its usual pace. */
async function steadyCostOf(replicas, backends, nodes) {
  const series = seriesOf(nodes);
  await spray(replicas, roundsOf(linesOf(series, plainLine), 2 * replicas.length));
  const turns = chunked(series, series.length / REPORT_SECONDS).map((some) => linesOf(some, plainLine));
  const report = (seconds) =>
    eachSecond(seconds, (second) => spray(replicas, roundsOf(turns[second % REPORT_SECONDS], 1), undefined, second));
  await report(WARM_SECONDS);
  const read = async () => ({ ...(await backends.usage()), seconds: performance.now() / 1000 });
  // Asking for metrics takes CPU too, so it lies outside of what is measured.
  const ticks = () => total(replicas, 'tidemark_tick_duration_seconds_sum');
  const ticked = await ticks();
  const used = await risesOf(
    async () => ({ ...(await read()), cores: sum(replicas.map(({ pid }) => cpuSeconds(pid))) }),
    1,
    () => report(STEADY_SECONDS),
  );
  const megabytes = sum(replicas.map(({ pid }) => memoryMegabytes(pid).now)) / replicas.length;
  used.ticks = (await ticks()) - ticked;
  const each = Object.entries(used).map(([key, amount]) => [key, amount / used.seconds / replicas.length]);
  return { ...Object.fromEntries(each), megabytes, replicas: replicas.length, instances: series.length };
}

const micro = (seconds) => (seconds * 1e6).toFixed(2);

function describeCost(name, cost, alone) {
  const ours = cost.servers + cost.redis;
  const ratio = alone ? `, ${(ours / alone.servers).toFixed(2)} times one server's ${micro(alone.servers)} µs` : '';
  const influx = cost.influx === undefined ? '' : `, InfluxDB ${micro(cost.influx)}`;
  return `${name}: ${micro(ours)} µs of CPU a sample${ratio} (replicas ${micro(cost.servers)}, Redis ${micro(cost.redis)}; besides, PostgreSQL ${micro(cost.postgres)}${influx}); ${cost.sent.toFixed(1)} bytes sent to Redis, ${cost.held.toFixed(1)} held`;
}

function describeSteady({ replicas, instances, cores, ticks, megabytes, statements, rows, postgres }) {
  return `${instances} instances on ${replicas}, each replica: ${cores.toFixed(3)} cores, ${(ticks * 1000).toFixed(1)} ms a tick, ${Math.round(megabytes)} MB; ${Math.round(statements)} statements and ${Math.round(rows)} rows a second, for ${postgres.toFixed(3)} cores of PostgreSQL`;
}

async function costsAlone(loads) {
  const server = await startTidemark();
  try {
    await server.applyAll(documentsOf(NODES));
    const costs = {};
    for (const name of loads) costs[name] = await costOf([server], undefined, LOADS[name]);
    return costs;
  } finally {
    await server.stop();
  }
}

/** @param only A kind of load, with dashes for spaces: then just that is measured, through two replicas. */
export async function replicas(only) {
  const loads = only ? [only.replaceAll('-', ' ')] : Object.keys(LOADS);
  const alone = await costsAlone(loads);
  const backends = await startBackends();
  const [lines, steady, costs] = [[], [], {}];
  const measure = async (servers, load) => {
    const name = `${load} through ${servers.length}`;
    costs[name] = await costOf(servers, backends, LOADS[load]);
    lines.push(describeCost(name, costs[name], alone[load]));
  };
  try {
    for (const count of only ? [2] : new Set([1, 2, MOST_REPLICAS]))
      await backends.withReplicas(count, NODES, async (servers) => {
        if (!only && [1, MOST_REPLICAS].includes(count)) steady.push(await steadyCostOf(servers, backends, NODES));
        for (const load of count === 2 ? loads : ['batches']) await measure(servers, load);
        await expectDelivered(servers);
      });
    if (only) return lines;

    const influx = await startInfluxDb();
    const intoInflux = (servers) => costOf(servers, backends, { ...LOADS.batches, rounds: sized(24, 2) }, influx);
    const withInflux = await backends
      .withReplicas(sized(2, 1), NODES, intoInflux, '--influx-url', influx.url)
      .finally(influx.stop);
    lines.push(describeCost(`batches through ${sized(2, 1)}, with history in InfluxDB`, withInflux));

    for (const count of [1, MOST_REPLICAS])
      await backends.withReplicas(count, MORE_NODES, async (servers) => {
        steady.push(await steadyCostOf(servers, backends, MORE_NODES));
      });
    const mixed = costs['mixed batches through 2'];
    const perSample = {
      heldBytes: mixed.held,
      redisMicroseconds: mixed.redis * 1e6,
      influxMicroseconds: withInflux.influx * 1e6,
    };
    return [...lines, ...steady.map(describeSteady), ...sizing(steady, perSample)];
  } finally {
    await backends.stop();
  }
}
