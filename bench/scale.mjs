import { setTimeout as delay } from 'node:timers/promises';
import { documentsOf, expectJudged, influxLine, seriesOf } from './fleet.mjs';
import { cpuSeconds, eachSecond, memoryMegabytes, metricOf, percentile, sized, startTidemark } from './support.mjs';

const NODES = sized(10_000, 100);
const PERIOD = sized(10, 1);
/** Until every window is full. */
const FILL_SECONDS = sized(70, 3);
const MEASURE_SECONDS = sized(60, 2);

/** What operators and their tools ask for, twenty times a second. */
async function askWhile(server, deployments, goesOn) {
  const paths = (id) => [
    `deployments/${id}/nodes/n3/explain`,
    `deployments/${id}/status`,
    `node-instances?deployment_id=${id}`,
    `decisions?deployment_id=${id}&_size=20`,
    'deployments?_size=20',
  ];
  const asking = [];
  for (let turn = 0; goesOn(); turn++) {
    const began = performance.now();
    const path = paths(`d${(turn * 37) % deployments}`)[turn % 5];
    // It does not wait for the answer, so a stall counts against every request that falls in it.
    asking.push(server.call('GET', `/api/v3.1/${path}`).then(() => performance.now() - began));
    await delay(50);
  }
  return Promise.all(asking);
}

async function run(nodes) {
  const server = await startTidemark();
  try {
    const documents = documentsOf(nodes);
    await server.applyAll(documents);
    const series = seriesOf(nodes);
    const share = series.length / PERIOD;
    const push = async (second) => {
      const now = Date.now();
      const lines = series
        .slice((second % PERIOD) * share, ((second % PERIOD) + 1) * share)
        .map((one) => influxLine(one, now));
      await server.call('POST', '/write', lines.join(''));
    };
    const missed = async () => metricOf(await server.call('GET', '/metrics'), 'tidemark_ticks_missed_total');
    const missedBefore = await missed();
    await eachSecond(FILL_SECONDS, push);
    const before = cpuSeconds(server.pid);
    let pushing = true;
    const asking = askWhile(server, documents.length, () => pushing);
    await eachSecond(MEASURE_SECONDS, push).finally(() => {
      pushing = false;
    });
    const p99 = percentile(await asking, 99);
    const cores = (cpuSeconds(server.pid) - before) / MEASURE_SECONDS;
    if ((await server.accepted()) !== share * (FILL_SECONDS + MEASURE_SECONDS))
      throw new Error('not all samples were accepted');
    await expectJudged(server, nodes);
    const ticks = (await missed()) - missedBefore;
    return `${nodes} nodes: ${ticks} missed ticks, peak ${memoryMegabytes(server.pid).peak} MB, ${cores.toFixed(3)} cores, API p99 ${p99.toFixed(0)} ms`;
  } finally {
    await server.stop();
  }
}

/** `scale:1000:10000` runs each of those numbers of nodes, to show how the cost grows. */
export async function scale(...sizes) {
  const lines = [];
  for (const nodes of sizes.length > 0 ? sizes.map(Number) : [NODES]) lines.push(await run(nodes));
  return lines;
}
