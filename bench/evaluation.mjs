import { compressSync } from 'snappy';
import { send } from '../dist/net/request.js';
import { documentsOf, expectJudged, influxLine, nextValue, seriesOf, WINDOW } from './fleet.mjs';
import { startPrometheus } from './peers.mjs';
import { eachSecond, metricOf, sized, startTidemark } from './support.mjs';

const NODES = sized(1000, 10);
const FILL_SECONDS = sized(65, 3);
const MEASURE_SECONDS = sized(20, 2);

function varint(number) {
  const bytes = [];
  let rest = number;
  for (; rest > 127; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
  return Buffer.from([...bytes, rest]);
}

function field(number, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([varint(number * 8 + 2), varint(content.length), content]);
}

/** Returns a function from a time to the body of a remote write with one sample of each series. */
function remoteWriter(series) {
  const names = series.map(({ deployment, node, instance }) =>
    Buffer.concat(
      Object.entries({ __name__: 'cpu', deployment, instance, node }).map(([name, value]) =>
        field(1, field(1, name), field(2, value)),
      ),
    ),
  );
  return (milliseconds) => {
    const time = Buffer.concat([Buffer.of(16), varint(milliseconds)]);
    const value = () => Buffer.from(Float64Array.of(nextValue()).buffer);
    return compressSync(Buffer.concat(names.map((name) => field(1, name, field(2, [9], value(), time)))));
  };
}

/** Milliseconds for one pass over all rules, by the server's own timer, while every series gets a sample each second. */
async function passOf(push, metrics, timer) {
  await eachSecond(FILL_SECONDS, push);
  const before = await metrics();
  await eachSecond(MEASURE_SECONDS, push);
  const after = await metrics();
  const [sum, count] = ['sum', 'count'].map(
    (part) => metricOf(after, `${timer}_${part}`) - metricOf(before, `${timer}_${part}`),
  );
  if (count === 0) throw new Error(`${timer} timed no pass`);
  return (1000 * sum) / count;
}

async function prometheusPass(series) {
  const rules = series
    .filter(({ instance }) => instance.endsWith('_1'))
    .map(({ deployment, node }) => ({
      alert: `${deployment}_${node}`,
      expr: `max(avg_over_time(cpu{deployment="${deployment}",node="${node}"}[${WINDOW}s])) > 90`,
    }));
  const { url, stop } = await startPrometheus(rules);
  const bodyAt = remoteWriter(series);
  const push = async () => {
    const headers = { 'content-type': 'application/x-protobuf', 'content-encoding': 'snappy' };
    const { status, text } = await send({
      method: 'POST',
      url: `${url}/api/v1/write`,
      headers,
      body: bodyAt(Date.now()),
      timeout: 60,
    });
    if (status !== 204) throw new Error(`Prometheus answered ${status}: ${text}`);
  };
  const metrics = async () => (await send({ method: 'GET', url: `${url}/metrics`, timeout: 60 })).text;
  return passOf(push, metrics, 'prometheus_rule_group_duration_seconds').finally(stop);
}

async function tidemarkPass(series) {
  const server = await startTidemark();
  try {
    await server.applyAll(documentsOf(NODES));
    const push = () => {
      const now = Date.now();
      return server.call('POST', '/write', series.map((one) => influxLine(one, now)).join(''));
    };
    const pass = await passOf(push, () => server.call('GET', '/metrics'), 'tidemark_tick_duration_seconds');
    if ((await server.accepted()) !== series.length * (FILL_SECONDS + MEASURE_SECONDS))
      throw new Error('not all samples were accepted');
    await expectJudged(server, NODES);
    return pass;
  } finally {
    await server.stop();
  }
}

export async function evaluation() {
  const series = seriesOf(NODES);
  const [theirs, ours] = [await prometheusPass(series), await tidemarkPass(series)];
  return [
    `${NODES} policies: ${ours.toFixed(1)} ms a pass, ${(ours / theirs).toFixed(3)} of Prometheus's ${theirs.toFixed(0)} ms`,
  ];
}
