import { once } from 'node:events';
import { connect } from 'node:net';
import { send } from '../dist/net/request.js';
import { chunked } from '../dist/util/concurrency.js';
import { documentsOf, graphiteLine, influxLine, seriesOf } from './fleet.mjs';
import { costOf, expectStored, metered, refuseDrops } from './intake-cost.mjs';
import { startInfluxDb, startVictoriaMetrics } from './peers.mjs';
import { REMOTE_WRITE_HEADERS, remoteWriter } from './remote-write.mjs';
import { cpuSeconds, sized, startTidemark } from './support.mjs';

const NODES = sized(1000, 10);
const SERIES = seriesOf(NODES);
const LINES_PER_REQUEST = 5000;
/** Prometheus's max_samples_per_send. */
const SERIES_PER_WRITE = 2000;
/** Each sample is new to its window, and the last is within the 60 s by which it may lead. */
const ROUND_MS = 50;
/** In rounds of a sample for every series. */
const STAGES = { 'a new server': sized(300, 20), 'steady state': sized(500, 20) };

function textRound(lineOf) {
  const requests = chunked(SERIES, LINES_PER_REQUEST);
  return (time) => requests.map((series) => Buffer.from(series.map((one) => lineOf(one, time)).join('')));
}

function bodiesOf(round, start, rounds) {
  return Array.from({ length: rounds }, (_, index) => round(start + index * ROUND_MS)).flat();
}

/** Both servers get the same bodies, one request after another with no pause, and each in its turn. */
async function compare(name, round, deliver, stages = STAGES) {
  const server = metered(await startTidemark('--graphite-port', '0'));
  try {
    const peer = await startVictoriaMetrics();
    server.defer(peer.stop);
    await server.applyAll(documentsOf(NODES));
    const lines = [];
    let [total, time] = [0, 0];
    for (const [stage, rounds] of Object.entries(stages)) {
      time = Math.max(time, Date.now());
      const bodies = bodiesOf(round, time, rounds);
      const samples = SERIES.length * rounds;
      const ours = await costOf(server, samples, () => deliver(server, bodies));
      const theirs = await costOf(peer, samples, () => deliver(peer, bodies));
      lines.push(
        `${name}, ${stage}: ${ours.toFixed(2)} µs of CPU a sample, ${(ours / theirs).toFixed(2)} of VictoriaMetrics' ${theirs.toFixed(2)} µs`,
      );
      total += samples;
      time += rounds * ROUND_MS;
    }
    await Promise.all([server, peer].map((each) => expectStored(each, total)));
    return lines;
  } finally {
    await server.stop();
  }
}

function poster(path, type = 'text/plain', headers = {}) {
  return async (server, bodies) => {
    for (const body of bodies) {
      const { status, text } = await server.request('POST', path, body, type, headers);
      if (status !== 204) throw new Error(`${path} answered ${status}: ${text}`);
    }
  };
}

async function writeAll({ graphite_port }, bodies) {
  const socket = connect(graphite_port, '127.0.0.1');
  for (const body of bodies) if (!socket.write(body)) await once(socket, 'drain');
  await once(socket.end(), 'close');
}

export function influx() {
  return compare('line protocol over HTTP', textRound(influxLine), poster('/write'));
}

export function graphite() {
  return compare('Graphite over TCP', textRound(graphiteLine), writeAll);
}

export function remoteWrite() {
  const writers = chunked(SERIES, SERIES_PER_WRITE).map(remoteWriter);
  return compare(
    'remote write',
    (time) => writers.map((write) => write(time)),
    poster('/api/v1/write', 'application/x-protobuf', REMOTE_WRITE_HEADERS),
    { 'a new server': sized(100, 20), 'steady state': sized(200, 20) },
  );
}

/** InfluxDB is the slower, so the samples come in bursts that fit history's buffer. A query waits until that is empty. */
export async function influxHistory() {
  const [bursts, rounds] = [sized(10, 2), sized(20, 10)];
  const samples = SERIES.length * rounds * bursts;
  const database = await startInfluxDb();
  const server = await startTidemark('--influx-url', database.url);
  server.defer(database.stop);
  try {
    await server.applyAll(documentsOf(NODES));
    const bodies = bodiesOf(textRound(influxLine), Date.now(), rounds * bursts);
    const before = cpuSeconds(database.pid);
    const ours = await costOf(server, samples, async () => {
      for (const burst of chunked(bodies, bodies.length / bursts)) {
        await poster('/write')(server, burst);
        await server.call('GET', '/api/v3.1/metrics?deployment_id=d0&node_id=n0&metric=none');
      }
    });
    const theirs = ((cpuSeconds(database.pid) - before) * 1e6) / samples;
    const count = encodeURIComponent(`SELECT count("value") FROM "tidemark" WHERE "metric" = 'cpu'`);
    const { text } = await send({ method: 'GET', url: `${database.url}/query?db=tidemark&q=${count}`, timeout: 60 });
    const stored = JSON.parse(text).results[0].series?.[0].values[0][1];
    if (stored !== samples) throw new Error(`InfluxDB holds ${stored} of ${samples} samples`);
    await refuseDrops(server);
    return [
      `line protocol with history in InfluxDB: ${ours.toFixed(2)} µs of CPU a sample, ${(ours / theirs).toFixed(2)} of the ${theirs.toFixed(2)} µs that InfluxDB adds`,
    ];
  } finally {
    await server.stop();
  }
}
