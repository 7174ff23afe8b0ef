// `npm run bench -- stalls`, or `stalls:pause` for one case. docs/performance.md has the method.
import { setTimeout as delay } from 'node:timers/promises';
import { API, BIG } from './stall-documents.mjs';
import { inputCases } from './stall-inputs.mjs';
import { intakeCases } from './stall-intake.mjs';
import { linkCases } from './stall-links.mjs';
import { replyCases } from './stall-replies.mjs';
import { startProbed, TINY } from './support.mjs';

const LONGEST_MS = 250;
/** Ten times the input may cost ten times as much, and half as much again for noise and the collector. */
const MOST_RATIO = 15;
/** Below this, a cost is mostly noise. */
const LEAST_COST_MS = 20;

/** Each has `usual` and perhaps `least` and `limit`, sizes in `unit`. `prepare(server, size)` returns the work to measure. */
const CASES = { ...inputCases, ...linkCases, ...replyCases, ...intakeCases };

/** Waits for what a request has set off, such as a reload of the catalog. A tick each second is no such work. */
async function quiet(server) {
  let { longest, cpu } = await server.probe();
  for (let rounds = 0, calm = 0; calm < 2 && rounds < 40; rounds++) {
    await delay(120);
    const next = await server.probe();
    calm = next.cpu - cpu < 12 ? calm + 1 : 0;
    longest = Math.max(longest, next.longest);
    cpu = next.cpu;
  }
  return { longest, cpu };
}

/** The share of a core that the server takes with no request. Ticks come each second, so it looks for whole seconds. */
async function idleShare(server) {
  const [{ cpu }, began] = [await server.probe(), performance.now()];
  await delay(4000);
  return ((await server.probe()).cpu - cpu) / (performance.now() - began);
}

/** `lessIdle` is for work so light that the ticks meanwhile, which grow with both size and time, would outweigh it. */
async function measure({ prepare, flags = [], lessIdle }, size) {
  const server = await startProbed(...flags);
  try {
    const work = await prepare(server, size);
    // This starts the reader thread, whose fixed cost would otherwise flatter or spoil a ratio.
    await server.request('POST', '/api/v3.1/deployments/none/diff', '#'.repeat(20_000), 'application/yaml');
    const settled = await quiet(server);
    const idle = lessIdle ? await idleShare(server) : 0;
    const [before, began] = [lessIdle ? await server.probe() : settled, performance.now()];
    await work();
    const { longest, cpu } = await quiet(server);
    return { longest, cost: cpu - before.cpu - idle * (performance.now() - began) };
  } finally {
    await server.stop();
  }
}

/** STALLS_AT=usual leaves out the limit. STALLS_AT=limit, or a number, measures that size alone. */
async function run(name, each) {
  const { usual, limit, unit } = each;
  const only = process.env.STALLS_AT;
  const alone = only === 'limit' ? (limit ?? 10 * usual) : Number(only);
  const sizes = new Set(alone ? [alone] : [usual, 10 * usual]);
  if (limit && !only) sizes.add(limit);
  const results = [];
  for (const size of sizes) results.push({ size, ...(await measure(each, size)) });
  const ratio = alone ? undefined : results[1].cost / Math.max(LEAST_COST_MS, results[0].cost);
  const fails = ratio > MOST_RATIO || results.some(({ longest }) => longest > LONGEST_MS);
  const blocks = results.map(({ size, longest, cost }) => `${size}: ${longest.toFixed(0)} ms of ${cost.toFixed(0)}`);
  const growth = ratio === undefined ? '' : `; ${ratio.toFixed(1)} times the cost`;
  console.log(`${fails ? 'FAILS' : 'ok   '} ${name} (${unit}) ${blocks.join(', ')}${growth}`);
  return fails;
}

/** Runs a tenth of each case on one server, for the case's own checks. Nothing is timed. */
async function rehearse(names) {
  const flags = new Set(names.map((name) => CASES[name].flags?.join(' ')).filter(Boolean));
  const server = await startProbed(...[...flags].flatMap((each) => each.split(' ')));
  try {
    for (const name of names) {
      const { prepare, usual, least = 1 } = CASES[name];
      try {
        await (await prepare(server, Math.max(least, Math.ceil(usual / 10))))();
      } catch (cause) {
        throw new Error(`the case ${name} failed`, { cause });
      }
      for (const path of [BIG, `${API}/deployments/shop`, `${API}/blueprints/b`, `${API}/snapshots/s`])
        await server.request('DELETE', path.includes('/deployments/') ? `${path}?force=true` : path);
    }
    return [`stalls: ${names.length} cases ran`];
  } finally {
    await server.stop();
  }
}

export async function stalls(only) {
  const names = only?.split(',') ?? Object.keys(CASES);
  const unknown = names.find((name) => !Object.hasOwn(CASES, name));
  if (unknown) throw new Error(`there is no case "${unknown}"; there are ${Object.keys(CASES).join(', ')}`);
  if (TINY) return rehearse(names);
  console.log('For each size, the longest block of the event loop, and the CPU time of the whole server:');
  const failed = [];
  for (const name of names) if (await run(name, CASES[name])) failed.push(name);
  if (failed.length === 0) return [`stalls: all within ${LONGEST_MS} ms and ${MOST_RATIO} times the cost`];
  process.exitCode = 1;
  return [`stalls: past ${LONGEST_MS} ms or ${MOST_RATIO} times the cost: ${failed.join(', ')}`];
}
