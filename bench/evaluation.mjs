import { send } from '../dist/net/request.js';
import { documentsOf, expectJudged, influxLine, seriesOf, WINDOW } from './fleet.mjs';
import { startPrometheus } from './peers.mjs';
import { remoteWriter } from './remote-write.mjs';
import { eachSecond, metricOf, sized, startTidemark } from './support.mjs';

const NODES = sized(1000, 10);
const FILL_SECONDS = sized(65, 3);
const SETTLE_SECONDS = sized(3, 1);
const MEASURE_SECONDS = sized(20, 2);
/** Beyond the threshold, and too short to take an average there. */
const SPIKE = 95;

/** Milliseconds for one pass over all rules, by the server's own timer, while every series gets a sample each second. */
async function passOf(push, metrics, timer) {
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
  const push = async (milliseconds) => {
    const headers = { 'content-type': 'application/x-protobuf', 'content-encoding': 'snappy' };
    const { status, text } = await send({
      method: 'POST',
      url: `${url}/api/v1/write`,
      headers,
      body: bodyAt(milliseconds),
      timeout: 60,
    });
    if (status !== 204) throw new Error(`Prometheus answered ${status}: ${text}`);
  };
  const metrics = async () => (await send({ method: 'GET', url: `${url}/metrics`, timeout: 60 })).text;
  try {
    // Prometheus takes samples of the past, so its windows need not fill in real time.
    for (let time = Date.now() - FILL_SECONDS * 1000; time < Date.now() - 500; time += 1000) await push(time);
    await eachSecond(SETTLE_SECONDS, () => push(Date.now()));
    return await passOf(() => push(Date.now()), metrics, 'prometheus_rule_group_duration_seconds');
  } finally {
    await stop();
  }
}

/** The second figure is for windows that each hold a spike, which keeps every node awake. */
async function tidemarkPasses(series) {
  const server = await startTidemark();
  try {
    await server.applyAll(documentsOf(NODES));
    const push = (value) => {
      const now = Date.now();
      return server.call('POST', '/write', series.map((one) => influxLine(one, now, value)).join(''));
    };
    const measure = () =>
      passOf(
        () => push(),
        () => server.call('GET', '/metrics'),
        'tidemark_tick_duration_seconds',
      );
    await eachSecond(FILL_SECONDS, () => push());
    const calm = await measure();
    await eachSecond(SETTLE_SECONDS, (second) => push(second === 0 ? SPIKE : undefined));
    const awake = await measure();
    if ((await server.accepted()) !== series.length * (FILL_SECONDS + SETTLE_SECONDS + 2 * MEASURE_SECONDS))
      throw new Error('not all samples were accepted');
    await expectJudged(server, NODES);
    return { 'with calm samples': calm, 'with a spike in every window': awake };
  } finally {
    await server.stop();
  }
}

export async function evaluation() {
  const series = seriesOf(NODES);
  const [theirs, ours] = [await prometheusPass(series), await tidemarkPasses(series)];
  return Object.entries(ours).map(
    ([load, pass]) =>
      `${NODES} policies, ${load}: ${pass.toFixed(1)} ms a pass, ${(pass / theirs).toFixed(3)} of Prometheus's ${theirs.toFixed(0)} ms`,
  );
}
