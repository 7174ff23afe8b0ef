import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { listen } from '../dist/net/listen.js';
import { percentile, sized, startTidemark } from './support.mjs';

const NODES = sized(300, 5);
/** 30 breaches a second, at every phase of the one-second tick. */
const GAP_MS = 33;

/** From sending the sample that makes a breach held, to the webhook's call arriving. */
export async function reaction() {
  const breachedAt = new Map();
  const delays = [];
  const target = createServer(async (request, response) => {
    const { deployment, from } = JSON.parse(Buffer.concat(await request.toArray()));
    if (from > 0) delays.push((performance.now() - breachedAt.get(deployment)) / 1000);
    response.end();
  });
  const url = `http://127.0.0.1:${await listen(target, '127.0.0.1', 0)}`;
  const server = await startTidemark();
  try {
    const names = Array.from({ length: NODES }, (_, index) => `d${index}`);
    const policies = {
      depth: { type: 'threshold', metric: 'depth', statistic: 'maximumOfMaximums', window: 2, high: { above: 10 } },
    };
    for (const deployment of names) {
      await server.apply({
        deployment,
        nodes: { web: { instances: { max: 2 }, driver: { type: 'webhook', url } } },
        groups: { all: { members: ['web'], policies } },
      });
    }
    for (const deployment of names) {
      const now = Date.now() / 1000;
      breachedAt.set(deployment, performance.now());
      await server.call(
        'POST',
        '/graphite',
        [0, 0, 99].map((value, index) => `${deployment}.web.depth ${value} ${now - 2 + index}`).join('\n'),
      );
      await delay(GAP_MS);
    }
    for (let waited = 0; delays.length < NODES && waited < 100; waited++) await delay(100);
    if (delays.length !== NODES) throw new Error(`${delays.length} calls came for ${NODES} breaches`);
    const [p50, p99] = [50, 99].map((percent) => percentile(delays, percent).toFixed(2));
    return [`held breach to the driver's call: p50 ${p50} s, p99 ${p99} s, which is ${p99} ticks of one second`];
  } finally {
    await server.stop();
    target.close();
  }
}
