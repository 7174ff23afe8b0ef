import { createServer } from 'node:http';
import { listen } from '../dist/net/listen.js';
import { startRedis } from './peers.mjs';
import { sized, startTidemark, until } from './support.mjs';

const NODES = sized(1000, 5);

/** From sending the samples that breach, all in one request, to the last webhook's call. */
async function lastCall(nodesEach, ...flags) {
  const calledAt = new Map();
  let calls = 0;
  const target = createServer(async (request, response) => {
    const { deployment, node, from } = JSON.parse(Buffer.concat(await request.toArray()));
    if (from > 0 && ++calls) calledAt.set(`${deployment}.${node}`, performance.now());
    response.end();
  });
  const url = `http://127.0.0.1:${await listen(target, '127.0.0.1', 0)}`;
  const server = await startTidemark(...flags);
  try {
    const names = Array.from({ length: NODES / nodesEach }, (_, index) => `d${index}`);
    const members = Array.from({ length: nodesEach }, (_, index) => `n${index}`);
    const depth = {
      type: 'threshold',
      metric: 'depth',
      statistic: 'maximumOfMaximums',
      window: 2,
      high: { above: 10 },
    };
    await server.applyAll(
      names.map((deployment) => ({
        deployment,
        nodes: Object.fromEntries(
          members.map((node) => [node, { instances: { max: 2 }, driver: { type: 'webhook', url } }]),
        ),
        groups: { all: { members, policies: { depth } } },
      })),
    );
    const now = Date.now() / 1000;
    const lines = names
      .flatMap((name) => members.map((node) => `${name}.${node}`))
      .flatMap((name) => [0, 0, 99].map((value, index) => `${name}.depth ${value} ${now - 2 + index}`));
    const sentAt = performance.now();
    await server.call('POST', '/graphite', lines.join('\n'));
    await until(() => calledAt.size === NODES, 'every webhook to be called');
    if (calls !== NODES) throw new Error(`${calls} calls came for ${NODES} breaches`);
    return ((Math.max(...calledAt.values()) - sentAt) / 1000).toFixed(2);
  } finally {
    await server.stop();
    target.close();
  }
}

export async function burst() {
  const lines = [];
  for (const nodesEach of [1, NODES]) {
    const inProcess = await lastCall(nodesEach);
    const redis = await startRedis();
    const bullmq = await lastCall(nodesEach, '--redis-url', redis.url).finally(redis.stop);
    lines.push(
      `${NODES} breaches at once, ${nodesEach} to a deployment: the last driver is called after ${inProcess} s in process, and ${bullmq} s through BullMQ`,
    );
  }
  return lines;
}
