import { expect, test } from 'vitest';
import { WatchedDeployment } from '../../src/engine/watched-deployment.js';
import { END_OF_SERIES } from '../../src/model/sample.js';
import { describeReasons } from '../../src/policy/describe.js';
import { atOnce } from '../../src/util/slices.js';
import { CPU, shop, specOf } from '../support/documents.js';

const WEB = { tenant: 't', deployment: 'shop', node: 'web' };
const SEEDS = 32;
const SECONDS = 400;

function randomFrom(seed) {
  let state = seed * 7919;
  const next = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  return { next, pick: (...choices) => choices[Math.floor(next() * choices.length)] };
}

function documentOf({ pick }, interval, counted, tracks) {
  const threshold = {
    ...CPU,
    missing: pick('hold', 'hold', 'zero', 'breach'),
    low: pick(CPU.low, CPU.low, undefined),
    stability: pick(0, 8),
  };
  const pace = () => ({ stability: pick(0, 3, 12), limit: 1, per: pick(3, 12) });
  const target = {
    type: 'target',
    metric: 'cpu',
    target: 50,
    tolerance: '30%',
    out: pace(),
    in: pace(),
    idle_after: pick(undefined, 9),
  };
  const policy = {
    ...(tracks ? target : threshold),
    window: pick(5, 20, 20, 45),
    stale_after: pick(undefined, 12),
    lost_after: pick(30, 70),
    scope: pick(undefined, undefined, undefined, 'node'),
    fallback: pick(undefined, undefined, undefined, { count: 4, after: 25 }),
  };
  const url = 'http://127.0.0.1/';
  const kind = counted ? { driver: { type: 'webhook', url } } : { scrape: pick(undefined, { url, interval }) };
  return shop({ node: { warmup: pick(0, 15), ...kind }, group: { cooldown: pick(0, 20), policies: { cpu: policy } } });
}

function topologyOf(spec, starts, lastChange, target) {
  const instances = Object.entries(starts).map(([instance, startedAt]) => ({
    ...WEB,
    instance,
    state: 'started',
    createdAt: startedAt,
    startedAt,
    properties: {},
    relationships: [],
  }));
  const state = { count: instances.length, installedAt: 0, lastChange, ...target };
  const nodes = [{ ...WEB, spec: spec.nodes.web, state }];
  return { deployment: { ...WEB, spec, createdAt: 0 }, nodes, instances: target ? [] : instances };
}

/** Sends a sample the way that the engine does: straight to its series, once that is known. */
function send(watched, sample) {
  const feed = Number.isNaN(sample.value) ? undefined : watched.feedOf(sample);
  if (!feed?.append?.(sample.time, sample.value, sample.time)) watched.add(sample, sample.time);
}

function tick(watched, now) {
  const node = watched.nodes.get('web');
  const output = { holds: [], actions: [], events: [] };
  node.tick(now, output);
  return JSON.stringify({
    ...output,
    actions: output.actions.map(({ decision, removeFirst }) => [decision, removeFirst]),
    verdicts: node.judgements.map(({ verdict: { to, reasons, state } }) => [
      to,
      describeReasons(reasons, now),
      // When a count was last needed is brought up to date on waking.
      state.assessments.map(({ rule, observation, tracking, ...found }) => [
        found,
        tracking?.needed,
        tracking?.restraint,
      ]),
    ]),
    explained: now % 7 === 0 && [...watched.explain(() => now)],
  });
}

/** Runs one random life of a node twice, where one decides at every tick. Returns its kind, and the ticks that the other slept through. */
function compare(seed) {
  const random = randomFrom(seed);
  const { next, pick } = random;
  const interval = pick(4, 10, 25);
  /** What a count driver's target says. */
  let target = seed % 2 ? pick({}, { ready: ['web_1', 'web_2'] }) : undefined;
  const spec = specOf(documentOf(random, interval, target, seed % 4 < 2));
  const starts = { web_1: 0, web_2: 0 };
  const clock = { time: 0, now: () => clock.time, monotonic: () => clock.time + 1000 };
  const both = [0, 1].map(() => new WatchedDeployment(topologyOf(spec, starts), { ready: true }));
  const each = (work) => both.forEach(work);
  const update = (change) =>
    each((watched) => atOnce(watched.update(topologyOf(spec, starts, change, target), { append() {} }, clock)));
  update();
  const [eager, lazy] = both.map(({ nodes }) => nodes.get('web'));
  const { observe } = lazy.windows;
  let [looks, slept] = [0, 0];
  lazy.windows.observe = (...given) => ++looks && observe.apply(lazy.windows, given);
  const moods = {};
  const phase = pick(0, 1);
  for (let now = 1; now < SECONDS; now++) {
    clock.time = now - pick(0, 0.3, 1);
    for (const [index, instance] of [...Object.keys(starts), undefined].entries()) {
      if (now % 130 === 1) moods[instance] = instance ? 'well' : pick('well', 'silent');
      else if (next() < 0.01)
        moods[instance] = instance
          ? pick('well', 'well', 'well', 'silent', 'silent', 'empty', 'fails', 'high', 'low', 'ends', 'refused')
          : pick('well', 'silent', 'silent');
      const mood = moods[instance] ?? 'silent';
      if ((now + phase * index) % interval !== 0 || mood === 'silent') continue;
      const value = { well: 40 + 20 * next(), high: 200, low: 1, ends: END_OF_SERIES }[mood];
      const fault = ['fails', 'refused'].includes(mood) ? { quality: 'failed', cause: mood } : undefined;
      const poll = { ...WEB, poll: 'scrape', instance, metrics: ['cpu'], fault };
      each((watched) => {
        if (value !== undefined) send(watched, { ...WEB, instance, metric: 'cpu', time: clock.time, value });
        if (mood === 'refused') watched.notePoll({ ...poll, lapsesAfter: 10 });
        else if (instance && spec.nodes.web.scrape) watched.notePoll(poll);
      });
    }
    if (next() < 0.003) each((watched) => watched.markSamplesMissed(now));
    if (next() < 0.004) {
      starts[pick('web_2', 'web_3')] = now;
      update({ at: now, direction: 'out', from: 2, cooldowns: {} });
    }
    if (target && next() < 0.02) {
      const ready = Object.keys(starts).filter(() => next() < 0.85);
      target = target.ready ? { ready } : pick({}, {}, { count: ready.length });
      update();
    }
    clock.time = now;
    eager.changes.any = true;
    const before = looks;
    const [expected, found] = both.map((watched) => tick(watched, now));
    if (found !== expected) expect(JSON.parse(found), `seed ${seed}, second ${now}`).toEqual(JSON.parse(expected));
    if (looks === before) slept++;
  }
  return [`${spec.nodes.web.driver.type} ${lazy.rules[0].role.kind}`, slept];
}

test('a node that sleeps through ticks decides, records and explains as one that never does', () => {
  const slept = {};
  for (let seed = 1; seed <= SEEDS; seed++) {
    const [kind, ticks] = compare(seed);
    slept[kind] = (slept[kind] ?? 0) + ticks;
  }
  expect(Object.values(slept).map((ticks) => ticks > SECONDS / 8)).toEqual([true, true, true, true]);
});
