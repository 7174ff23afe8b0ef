import { expect, test } from 'vitest';
import { CHART_SECONDS } from '../../src/engine/chart-series.js';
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
function send(watched, sample, arrival = sample.time) {
  const feed = Number.isNaN(sample.value) ? undefined : watched.feedOf(sample);
  if (!feed?.append?.(sample.time, sample.value, arrival)) watched.add(sample, arrival);
}

/** @param lags Whether the figures of its last verdict may be old, since it has slept through calm samples. */
function tick(watched, now, lags = () => watched.nodes.get('web').changes.calm) {
  const node = watched.nodes.get('web');
  const output = { holds: [], actions: [], events: [] };
  if (now % CHART_SECONDS === 0) node.refresh();
  node.tick(now, output);
  return JSON.stringify({
    ...output,
    actions: output.actions.map(({ decision, removeFirst }) => [decision, removeFirst]),
    verdicts: node.judgements.map(({ verdict: { to, reasons, state } }) => [
      to,
      lags() ? reasons.map(({ code }) => code) : describeReasons(reasons, now),
      // When a count was last needed is brought up to date on waking.
      state.assessments.map(({ rule, observation, tracking, ...found }) => [
        lags() ? [found.absences, found.mayLower, found.proposal] : found,
        observation.reporters,
        tracking?.needed,
        tracking?.restraint,
      ]),
    ]),
    explained: now % 7 === 0 && [...watched.explain(() => now)],
  });
}

/** Ticks both. The first decides whatever has come. */
function expectAlike([eager, lazy], now, seed) {
  const { changes } = lazy.nodes.get('web');
  eager.nodes.get('web').changes.any = true;
  const found = tick(lazy, now);
  const expected = tick(eager, now, () => changes.calm);
  if (found !== expected) expect(JSON.parse(found), `seed ${seed}, second ${now}`).toEqual(JSON.parse(expected));
  if (now % CHART_SECONDS === 0) expect(changes.calm).toBe(false);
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
  const lazy = both[1].nodes.get('web');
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
    const before = looks;
    expectAlike(both, now, seed);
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

const CALM_SEEDS = 40;
const STATISTICS = [
  'averageOfAverages',
  'maximumOfMaximums',
  'minimumOfMinimums',
  'maximumOfAverages',
  'sumOfAverages',
];

/** As `compare`, for agents that report often and mostly well. Returns the ticks that had samples and were slept through. */
function compareCalm(seed) {
  const { next, pick } = randomFrom(seed);
  const policy = (statistic) => ({
    ...CPU,
    statistic,
    window: pick(6, 12, 30),
    stale_after: pick(undefined, undefined, 4),
    missing: pick('hold', 'zero'),
    ...(statistic === 'sumOfAverages' ? { high: { above: 130 }, low: { below: 70 } } : {}),
  });
  const policiesOf = () => ({
    first: policy(pick(...STATISTICS)),
    ...pick({}, { second: { ...policy('maximumOfMaximums'), high: { at_least: pick(62, 70) }, low: undefined } }),
  });
  const target = pick(undefined, undefined, {}, { ready: ['web_1', 'web_2'] });
  const node = target ? { driver: { type: 'webhook', url: 'http://127.0.0.1/' } } : {};
  const clock = { time: 0, now: () => clock.time, monotonic: () => clock.time };
  const topology = () =>
    topologyOf(specOf(shop({ node, policies: policiesOf() })), { web_1: 0, web_2: 0 }, undefined, target);
  let current = topology();
  const both = [0, 1].map(() => new WatchedDeployment(current, { ready: true }));
  const update = () => both.map((watched) => atOnce(watched.update(current, { append() {} }, clock)));
  update();
  // The third is a stranger, who is mostly away.
  const agents = ['web_1', 'web_2', 'web_9'].map((instance) => ({
    instance,
    every: pick(1, 1, 2),
    held: [],
    until: 0,
  }));
  let slept = 0;
  for (let now = 1; now < SECONDS; now++) {
    clock.time = now - 0.25;
    for (const agent of agents) {
      const isStranger = agent.instance === 'web_9';
      if (next() < (isStranger ? 0.1 : 0.004) && now > agent.until)
        Object.assign(agent, { until: now + pick(3, 8, 14, isStranger ? 200 : 25), buffers: next() < 0.5 });
      if (now % agent.every !== 0 || (now < agent.until && !agent.buffers)) continue;
      const value = next() < 0.01 ? pick(80, 20, 62, 5, 400, END_OF_SERIES) : 40 + 20 * next();
      const time = clock.time - (next() < 0.005 ? pick(1.5, 4) : 0);
      agent.held.push({ ...WEB, instance: agent.instance, metric: 'cpu', time, value });
      if (now < agent.until) continue;
      // A backlog comes at once, or a little at a time.
      for (const sample of agent.held.splice(0, seed % 2 ? 100 : 3))
        for (const watched of both) send(watched, sample, clock.time);
    }
    if (next() < 0.005) {
      current = topology();
      update();
    }
    clock.time = now;
    expectAlike(both, now, seed);
    if (both[1].nodes.get('web').changes.calm) slept++;
  }
  return slept;
}

test('a node that sleeps through calm samples decides, records and explains as one that never does', () => {
  let slept = 0;
  for (let seed = 1; seed <= CALM_SEEDS; seed++) slept += compareCalm(seed);
  expect(slept / CALM_SEEDS).toBeGreaterThan(SECONDS / 8);
});

const steady = (now) => [[now, 50]];
const rising = (at, value) => (now) => [[now, now < at ? 50 : value]];
const awayFor = (seconds) => (now) => (now <= 100 ? steady(now) : now > 100 + seconds ? steady(now - seconds) : []);

/** Each agent gives its `[time, value]` pairs for a second. A third one is beyond the count. */
test.each([
  ['a hole in the times', {}, [steady, (now) => steady(now < 103 ? now : now + 40)]],
  ['a stranger that is back after stale_after', { stale_after: 4 }, [steady, steady, awayFor(5)]],
  ['a stranger that is back after its usual pace', {}, [steady, steady, awayFor(14)]],
  [
    'a stranger that had ended',
    {},
    [steady, steady, (now) => (now === 101 ? [[now, END_OF_SERIES]] : awayFor(5)(now).map(() => [now, 50]))],
  ],
  ['a late spike', {}, [steady, (now) => (now === 100 ? [[98.5, 900]] : rising(100, 79)(now))]],
  [
    'an instance beyond a threshold',
    { statistic: 'averageOfAverages' },
    [(now) => (now % 8 ? [] : [[now, 95]]), (now) => (now % 3 ? [] : rising(100, 79)(now))],
  ],
  ['a sum', { statistic: 'sumOfAverages', high: { above: 130 } }, [rising(100, 79), rising(100, 79)]],
  ['an edit', { high: { above: 1000 } }, [steady, (now) => [[now, now === 99 ? 900 : now < 100 ? 50 : 79]]]],
])('calm samples still wake a node after %s', (name, policy, agents) => {
  const node = agents.length > 2 ? { driver: { type: 'webhook', url: 'http://127.0.0.1/' } } : {};
  const clock = { time: 0, now: () => clock.time, monotonic: () => clock.time };
  const topology = (changes) =>
    topologyOf(
      specOf(shop({ node, policy: { window: 60, statistic: 'maximumOfAverages', ...policy, ...changes } })),
      { web_1: 0, web_2: 0 },
      undefined,
      node.driver && {},
    );
  const both = [0, 1].map(() => new WatchedDeployment(topology(), { ready: true }));
  const update = (changes) => both.map((watched) => atOnce(watched.update(topology(changes), { append() {} }, clock)));
  update();
  for (clock.time = 1; clock.time < 240; clock.time++) {
    for (const [index, agent] of agents.entries())
      for (const [time, value] of agent(clock.time))
        for (const watched of both)
          send(watched, { ...WEB, instance: `web_${index + 1}`, metric: 'cpu', time, value }, clock.time - 0.25);
    if (name === 'an edit' && clock.time === 100) update({ high: { above: 80 } });
    expectAlike(both, clock.time, name);
  }
});
