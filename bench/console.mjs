import { setTimeout as delay } from 'node:timers/promises';
import { percentile, sized, startTidemark } from './support.mjs';

const DEPLOYMENTS = sized(1000, 20);
const INSTANCES = 4;
const HOURS = sized(24, 1);
const API = '/api/v3.1';

const group = {
  members: ['web'],
  policies: { cpu: { type: 'threshold', metric: 'cpu', window: '5m', high: { above: 80 }, low: { below: 20 } } },
};
const documentOf = (deployment) => ({
  deployment,
  nodes: { web: { instances: { initial: INSTANCES, min: 1, max: 20 }, driver: { type: 'none' } } },
  groups: { scaling: group },
});

async function milliseconds(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

async function trial(server) {
  await server.apply(documentOf('tried'));
  const now = Math.floor(Date.now() / 1000);
  for (let n = 1; n <= INSTANCES; n++) {
    const lines = [];
    for (let time = now - 3600 * HOURS; time <= now; time += 10)
      lines.push(`tried.web.web_${n}.cpu ${60 + 50 * Math.sin(time / 3000)} ${time}`);
    await server.call('POST', '/graphite', lines.join('\n'));
  }
  let took;
  const trying = milliseconds(async () => {
    const path = `${API}/deployments/tried/groups/scaling/trial?range=${HOURS}h`;
    const { policies } = await server.call('POST', path, JSON.stringify(group));
    if (policies[0].values.every((value) => value === null)) throw new Error('the trial saw no samples');
  })
    .then((ms) => {
      took = ms;
    })
    .finally(() => {
      took ??= 0;
    });
  const waits = [];
  for (; took === undefined; await delay(5)) waits.push(await milliseconds(() => server.call('GET', '/healthz')));
  await trying;
  return `trial on ${HOURS} h of ${INSTANCES} instances: ${took.toFixed(0)} ms; /healthz meanwhile took at most ${Math.max(...waits).toFixed(0)} ms`;
}

async function overview(server) {
  for (let first = 0; first < DEPLOYMENTS; first += 20)
    await Promise.all(Array.from({ length: 20 }, (_, index) => server.apply(documentOf(`shop${first + index}`))));
  const times = [];
  for (let round = 0; round < sized(40, 3); round++)
    times.push(await milliseconds(() => server.call('GET', `${API}/overview`)));
  const { totals } = await server.call('GET', `${API}/overview`);
  if (totals.deployments !== DEPLOYMENTS) throw new Error(`the overview has ${totals.deployments} deployments`);
  return `overview of ${totals.deployments} deployments: p50 ${percentile(times, 50).toFixed(0)} ms, p95 ${percentile(times, 95).toFixed(0)} ms`;
}

export async function webConsole() {
  const lines = [];
  for (const part of [overview, trial]) {
    const server = await startTidemark();
    lines.push(await part(server).finally(server.stop));
  }
  return lines;
}
