// `npm run bench -- soak:MINUTES`: memory and disk while instances, reporters and deployments come and go.
import { readdirSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { listen } from '../dist/net/listen.js';
import { eachSecond, memoryMegabytes, metricOf, percentile, sized, startTidemark } from './support.mjs';

const DEPLOYMENTS = sized(50, 6);
const MOST = 6;
const REPORT_SECONDS = sized(300, 10);
const REPLACE_SECONDS = sized(30, 6);

function documentOf(deployment, url) {
  const instances = { initial: 2, min: 1, max: MOST };
  const cpu = { type: 'threshold', metric: 'cpu', window: 4, high: { above: 80 }, low: { below: 20 } };
  return {
    deployment,
    nodes: { web: { instances, driver: { type: 'none' } }, pods: { instances, driver: { type: 'webhook', url } } },
    groups: { all: { members: ['web', 'pods'], cooldown: 2, policies: { cpu } } },
  };
}

/** Each deployment's load turns every 40 s, and its pods take new names every five minutes. */
function linesOf(deployment, index, second) {
  const cpu = Math.floor((second + index * 7) / 40) % 2 ? 95 : 5;
  const generation = Math.floor((second + index * 6) / 300);
  return Array.from(
    { length: MOST },
    (_, n) => `${deployment}.web.web_${n + 1}.cpu ${cpu}\n${deployment}.pods.pod-${generation}-${n}.cpu ${cpu}\n`,
  ).join('');
}

function diskMegabytes(server, prefix) {
  const folder = join(server.home, 'data');
  const sizes = readdirSync(folder)
    .filter((name) => name.startsWith(prefix))
    .map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0);
  return (sizes.reduce((sum, size) => sum + size, 0) / 1e6).toFixed(1);
}

const rows = async (server, list) => (await server.call('GET', `/api/v3.1/${list}?_size=1`)).metadata.pagination.total;

function actionsIn(metrics) {
  const [up, down] = ['out', 'in'].map((direction) =>
    metricOf(metrics, `tidemark_actions_total{direction="${direction}"}`),
  );
  return up + down;
}

async function replace(server, names, index, document) {
  const [old] = names.splice(index, 1, document.deployment);
  await server.ended(
    await server.call(
      'POST',
      '/api/v3.1/executions',
      JSON.stringify({ deployment_id: old, workflow_id: 'uninstall', queue: true }),
      'application/json',
    ),
  );
  await server.call('DELETE', `/api/v3.1/deployments/${old}`);
  await server.apply(document);
}

async function churn(server, url, seconds) {
  const names = Array.from({ length: DEPLOYMENTS }, (_, index) => `d${index}`);
  await server.applyAll(names.map((name) => documentOf(name, url)));
  let resident = [];
  let heaps = [];
  console.log('minute\tresident MB\theap MB\tstate MB\thistory MB\tevents\tdecisions\tactions so far\tmissed ticks');
  await eachSecond(seconds, async (second) => {
    await server.call('POST', '/graphite', names.map((name, index) => linesOf(name, index, second)).join(''));
    // Only the last five are replaced, so that it is retention, not deletion, that bounds the others.
    const replaced = DEPLOYMENTS - 1 - (Math.floor(second / REPLACE_SECONDS) % 5);
    if (second % REPLACE_SECONDS === REPLACE_SECONDS / 2)
      await replace(server, names, replaced, documentOf(`d${second}x`, url));
    if (second % 10 !== 9) return;
    const metrics = await server.call('GET', '/metrics');
    resident.push(memoryMegabytes(server.pid).now);
    heaps.push(metricOf(metrics, 'nodejs_heap_size_used_bytes') / 1e6);
    if ((second + 1) % REPORT_SECONDS !== 0) return;
    const memory = [percentile(resident, 50), Math.round(Math.min(...heaps))];
    console.log(
      [
        ((second + 1) / 60).toFixed(1),
        ...memory,
        diskMegabytes(server, 'state'),
        diskMegabytes(server, 'history'),
        await rows(server, 'events'),
        await rows(server, 'decisions'),
        actionsIn(metrics),
        metricOf(metrics, 'tidemark_ticks_missed_total'),
      ].join('\t'),
    );
    [resident, heaps] = [[], []];
  });
}

export async function soak(minutes) {
  const seconds = minutes === undefined ? sized(1800, 10) : Number(minutes) * 60;
  Object.assign(process.env, { TIDEMARK_HISTORY_RETENTION: '2m', TIDEMARK_EVENT_RETENTION: '2m' });
  const target = createServer((request, response) => request.resume().on('end', () => response.end()));
  const url = `http://127.0.0.1:${await listen(target, '127.0.0.1', 0)}`;
  const server = await startTidemark();
  try {
    await churn(server, url, seconds);
    const actions = actionsIn(await server.call('GET', '/metrics'));
    if (actions === 0) throw new Error('no node was scaled');
    return [`soak: ${actions} actions in ${seconds} s`];
  } finally {
    await server.stop();
    target.close();
  }
}
