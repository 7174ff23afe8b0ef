import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { send } from '../dist/net/request.js';
import { chunked } from '../dist/util/concurrency.js';
import { documentsOf, graphiteLine, influxLine, seriesOf } from './fleet.mjs';
import { startVictoriaMetrics } from './peers.mjs';
import { cpuSeconds, metricOf, startTidemark, until } from './support.mjs';

const NODES = 1000;
const LINES_PER_REQUEST = 5000;
const ROUNDS = 500;
/** For both servers to write what they have buffered, which is part of the cost. */
const SETTLE_MS = 3000;

/**
 * Microseconds of the server's CPU for each sample, from the first to the last being written.
 * Times run forward from now, so that each sample is new to its window, and end within the 60 s by which they may lead.
 */
async function costOf(server, lineOf, deliver) {
  const series = seriesOf(NODES);
  const start = Date.now();
  const bodies = Array.from({ length: ROUNDS }, (_, round) =>
    chunked(
      series.map((one) => lineOf(one, start + round * 100)),
      LINES_PER_REQUEST,
    ).map((lines) => Buffer.from(lines.join(''))),
  ).flat();
  const samples = series.length * ROUNDS;
  const before = cpuSeconds(server.pid);
  await deliver(bodies);
  await until(async () => (await server.accepted()) === samples || delay(200), `all ${samples} samples to be accepted`);
  await delay(SETTLE_MS);
  return ((cpuSeconds(server.pid) - before) * 1e6) / samples;
}

async function compare(name, lineOf, deliverToPeer, deliverToTidemark) {
  const peer = await startVictoriaMetrics();
  const theirs = await costOf(peer, lineOf, (bodies) => deliverToPeer(peer, bodies)).finally(peer.stop);
  const server = await startTidemark('--graphite-port', '0');
  try {
    await server.applyAll(documentsOf(NODES));
    const ours = await costOf(server, lineOf, (bodies) => deliverToTidemark(server, bodies));
    const metrics = await server.call('GET', '/metrics');
    if (
      ['history', 'window_full'].some(
        (cause) => metricOf(metrics, `tidemark_samples_dropped_total{cause="${cause}"}`) > 0,
      )
    )
      throw new Error('samples were dropped');
    return [
      `${name}: ${ours.toFixed(2)} µs of CPU a sample, ${(ours / theirs).toFixed(2)} of VictoriaMetrics' ${theirs.toFixed(2)} µs`,
    ];
  } finally {
    await server.stop();
  }
}

async function writeAll(port, bodies) {
  const socket = connect(port, '127.0.0.1');
  for (const body of bodies) if (!socket.write(body)) await once(socket, 'drain');
  await once(socket.end(), 'close');
}

export function influx() {
  return compare(
    'line protocol over HTTP',
    influxLine,
    async ({ url }, bodies) => {
      for (const body of bodies) await send({ method: 'POST', url: `${url}/write`, body, timeout: 60 });
    },
    async ({ call }, bodies) => {
      for (const body of bodies) await call('POST', '/write', body);
    },
  );
}

export function graphite() {
  return compare(
    'Graphite over TCP',
    graphiteLine,
    (peer, bodies) => writeAll(peer.graphitePort, bodies),
    (server, bodies) => writeAll(server.graphite_port, bodies),
  );
}
