// Scrapes of a large fleet. `polls:3400:1:kept` gives the instances, the interval, and a target that keeps connections
// open. Otherwise each scrape has a new one, as it does where every instance has its own address.
import { readFileSync } from 'node:fs';
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { Poller } from '../dist/sources/poller.js';
import { createLog } from '../dist/telemetry/log.js';
import { Metrics } from '../dist/telemetry/metrics.js';
import { documentsOf, INSTANCES } from './fleet.mjs';
import { startTarget } from './poll-target.mjs';
import { memoryMegabytes, metricOf, sized, startProbed } from './support.mjs';

const SHORTEST_MEASURE = sized(15, 2);
const ROUNDS = sized(20_000, 100);
const MANY_POLLS = sized(100_000, 1000);

/** Microseconds of CPU for a round in which none of the polls is due. */
async function idleRound(count) {
  const clock = { monotonic: () => 0, now: () => 0 };
  const poller = new Poller(async () => undefined, { clock, log: createLog('silent'), metrics: new Metrics() });
  const node = { tenant: 't', deployment: 'd', node: 'n' };
  const poll = (_, index) => ({ node, label: `${index}`, source: 'scrape', interval: 3600, run: async () => {} });
  poller.follow(node, [() => Array.from({ length: count }, poll)]);
  await poller.round();
  await delay(100);
  for (let round = 0; round < ROUNDS; round++) await poller.round();
  await nextTurn();
  const before = process.cpuUsage();
  for (let round = 0; round < 10 * ROUNDS; round++) await poller.round();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / (10 * ROUNDS);
}

async function scrapeFleet(instances, interval, kept) {
  const [target, server] = await Promise.all([startTarget(kept), startProbed()]);
  server.defer(target.close);
  try {
    const documents = documentsOf(instances / INSTANCES);
    await server.applyAll(documents);
    const scrape = { url: `${target.url}/{instance}/metrics`, interval };
    for (const { nodes } of documents) for (const node of Object.values(nodes)) node.scrape = scrape;
    await server.applyAll(documents);
    await delay(Math.max(interval, SHORTEST_MEASURE) * 1000);
    const reading = async () => {
      const text = await server.call('GET', '/metrics');
      const total = (name) => metricOf(text, `tidemark_${name}_total{source="scrape"}`);
      const probed = await server.probe();
      const missed = metricOf(text, 'tidemark_ticks_missed_total');
      const counts = { late: total('polls_late'), failed: total('poll_failures'), missed, scrapes: target.scrapes };
      const main = Number.parseInt(readFileSync(`/proc/${server.pid}/schedstat`, 'utf8'), 10) / 1e6;
      return { ...probed, ...counts, main, at: performance.now() / 1000 };
    };
    const before = await reading();
    await delay(Math.max(interval, SHORTEST_MEASURE) * 1000);
    const { longest } = await server.probe();
    const after = await reading();
    const [seconds, scrapes, cpu, main, late, failed, missed] = [
      'at',
      'scrapes',
      'cpu',
      'main',
      'late',
      'failed',
      'missed',
    ].map((key) => after[key] - before[key]);
    if (scrapes === 0 || (await server.accepted()) === 0) throw new Error('no scrape gave a sample');
    return [
      `polls: ${instances} instances each ${interval} s need ${Math.round(instances / interval)} scrapes a second, and got ${Math.round(scrapes / seconds)}`,
      `  ${late} late, ${failed} failed, ${missed} missed ticks, longest turn ${longest.toFixed(0)} ms, peak ${memoryMegabytes(server.pid).peak} MB`,
      `  ${(cpu / 1000 / seconds).toFixed(2)} cores, or ${((cpu * 1000) / scrapes).toFixed(0)} µs a scrape, with evaluation and history; ${((main * 1000) / scrapes).toFixed(0)} µs on the main thread`,
    ];
  } finally {
    await server.stop();
  }
}

export async function polls(instances = sized(100_000, 100), interval = sized(30, 1), connections = 'new') {
  const [few, many] = [await idleRound(100), await idleRound(MANY_POLLS)];
  return [
    ...(await scrapeFleet(Number(instances), Number(interval), connections === 'kept')),
    `  a round with nothing due: ${few.toFixed(2)} µs with 100 polls, ${many.toFixed(2)} µs with ${MANY_POLLS}`,
  ];
}
