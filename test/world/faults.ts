import { nextCount } from './model.js';
import type { Random } from './random.js';

/** By now every fault has ended, and the load has reached its last level. */
export const LAST_FAULT = 2100;
/** The length of the one fault that may outlast that: a quota which the last load fits in. */
export const FOR_GOOD = 1e6;
/** Before this, the fleet is being installed. */
const FIRST_FAULT = 90;

const always = () => true;
const hasAgents = ({ signal, policies }) => !signal.queried || policies.some(({ guarded, after }) => guarded || after);
const isCounted = ({ driver }) => driver !== 'instances';
const isQueried = ({ signal }) => signal.queried;
/** An instance by its age, or all of them. The oldest is the one that gets busy. */
const who = (random: Random) => random.pick('all', 0, 0, 1, 2, 3);
const count = (random: Random, { bounds }) => random.int(bounds.min, Math.min(bounds.max, 9));
const step = (random: Random) => random.pick(-1, 1) * random.pick(5, 45, 300, 3600);

/** For each kind of fault: in which worlds it can happen, and its particulars. */
const KINDS = {
  silence: [hasAgents, (random) => ({ who: who(random) })],
  lag: [hasAgents, (random) => ({ who: who(random), by: random.pick(5, 25, 90) })],
  skip: [hasAgents, (random) => ({ who: who(random), share: random.pick(0.2, 0.5) })],
  repeat: [hasAgents, (random) => ({ who: who(random), after: random.pick(1, 12, 100) })],
  agent_clock: [hasAgents, (random) => ({ who: who(random), by: step(random) })],
  quoted_newline: [({ signal }) => signal.via === 'lines', (random) => ({ who: who(random) })],
  counter_restart: [
    ({ signal }) => signal.metric === 'requests',
    // Line protocol carries only their sum.
    (random, { signal }) => ({
      for: 0,
      who: who(random),
      series: random.pick(...(signal.via === 'lines' ? [] : [0, 1]), 'both'),
    }),
  ],
  hidden_counter: [({ signal }) => signal.via === 'otlp', () => ({ at: 0 })],
  strangers: [
    ({ signal }) => signal.via === 'lines',
    (random) => ({ count: random.pick(1, 1, 3), value: random.pick(0, 5, 5, 900) }),
  ],
  busy: [({ policies }) => policies.some(({ guarded }) => guarded), () => ({})],

  query_fails: [isQueried, (random) => ({ how: random.pick('503', '503', 'refused', 'timeout') })],
  query_partial: [isQueried, (random) => ({ share: random.pick(0, 0.1, 0.5) })],

  slow_boot: [always, (random) => ({ by: random.pick(100, 200, 400) })],
  no_delivery: [always, () => ({})],
  quota: [always, (random) => ({ most: random.int(2, 6) })],
  hang: [always, (random) => ({ who: random.int(0, 3) })],
  rollout: [isCounted, (random) => ({ for: 0, every: random.pick(0, 15) })],
  writes_fail: [always, (random) => ({ how: random.pick('503', 'timeout') })],
  answers_lost: [always, (random) => ({ how: random.pick('503', 'timeout') })],
  status_fails: [({ readable }) => readable, () => ({})],
  pods_forbidden: [({ driver }) => driver === 'kubernetes', () => ({})],
  outside_change: [
    ({ readable }) => readable,
    (random, scenario) => ({ for: 0, to: random.pick(count(random, scenario), 9), racing: random.chance(0.5) }),
  ],

  set_instances: [always, (random, scenario) => ({ for: 0, to: count(random, scenario) })],
  pin: [always, (random, scenario) => ({ to: count(random, scenario) })],
  pause: [always, (random) => ({ only: random.pick(undefined, 'in', 'out') })],

  restart: [
    always,
    (random) => ({ for: random.pick(1, 5, 40, 200), crash: random.chance(0.6), racing: random.chance(0.5) }),
  ],
  server_clock: [always, (random) => ({ by: step(random) })],
};

export const FAULT_KINDS = [...Object.keys(KINDS), 'protect', 'refuses_stop'];

/** Faults that do most harm together, as [the one drawn, the one that may come during it]. */
const PAIRS = { pin: 'outside_change', busy: 'silence', pods_forbidden: 'outside_change' };

/** Whether the count comes to rest at `most` or under, so that a quota may stay for good. */
function fitsIn(scenario, most: number) {
  const { policies, load, driver } = scenario;
  const lowers = policies.every(({ type, low }) => low || type === 'target');
  // Without a list, only the instances' samples show what never came, and a guard must take those for silent workers.
  const seen = scenario.listed || !(scenario.signal.ofNode || policies.some(({ guarded }) => guarded));
  return driver !== 'instances' && lowers && seen && nextCount(scenario, most, load.at(-1).to, 0) < most;
}

/** A fault lasts from `at` for `for` seconds. One that is `racing` waits from `at` for Tidemark's next action, or its next drain. */
export function drawFaults(random: Random, scenario) {
  const possible = Object.keys(KINDS).filter((kind) => KINDS[kind][0](scenario));
  // Those that few worlds can have come up more often there.
  const weighted = possible.flatMap((kind) =>
    KINDS[kind][0] === always || KINDS[kind][0] === hasAgents ? kind : [kind, kind, kind],
  );
  const draw = (kind: string, at: number) => {
    const length = random.pick(random.int(5, 60), random.int(60, 400), random.int(400, 1200));
    const fault = { kind, at, for: length, ...KINDS[kind][1](random, scenario) };
    return { ...fault, for: Math.min(fault.for, LAST_FAULT - fault.at) };
  };
  const faults = [];
  for (let left = random.pick(0, 1, 2, 3, 4, 5, 6, 8); left > 0; left--) {
    // Half of them begin near a change of load, when there is something to decide.
    const at = random.chance(0.5) ? random.pick(...scenario.load).at + random.int(-60, 60) : random.int(0, LAST_FAULT);
    const fault = draw(random.pick(...weighted), Math.min(LAST_FAULT - 60, Math.max(FIRST_FAULT, at)));
    faults.push(fault);
    if (possible.includes(PAIRS[fault.kind]) && random.chance(0.6))
      faults.push(draw(PAIRS[fault.kind], fault.at + random.int(0, fault.for)));
  }
  const most = random.int(2, 4);
  if (random.chance(0.25) && fitsIn(scenario, most))
    faults.push({ kind: 'quota', at: FIRST_FAULT, for: FOR_GOOD, most });
  // A job that runs across a fall of the load, on a worker that is at times too busy to say so.
  const fall = scenario.load.find(({ to }, index) => to < scenario.load[index - 1]?.to / 2);
  if (possible.includes('busy') && random.chance(0.7)) {
    const at = Math.max(FIRST_FAULT, (fall?.at ?? 0) - 60);
    faults.push({ kind: 'busy', at, for: Math.min(900, LAST_FAULT - at), muteFor: random.pick(0, 60, 400) });
  }
  if (scenario.policies.some(({ type }) => type === 'heal') && random.chance(0.6))
    faults.push(draw('hang', random.int(300, 1500)));
  // A quota that admits only a part of what a rise of the load needs.
  const rise = scenario.load.find(({ to }, index) => to > 2 * scenario.load[index - 1]?.to + 100);
  if (rise && scenario.driver === 'instances' && random.chance(0.4))
    faults.push({
      kind: 'quota',
      at: rise.at,
      for: Math.min(600, LAST_FAULT - rise.at),
      most: Math.floor(rise.to / 75) + 1,
    });
  return faults.sort((a, b) => a.at - b.at);
}

/** What befalls a fleet whose machines have jobs. A negative `who` counts from the newest, which a scale-in takes first. */
export function drawDrainFaults(random: Random, { driver, stops, bounds, load }) {
  const draw = (kind: string, particulars) => {
    const at = Math.min(LAST_FAULT - 60, Math.max(FIRST_FAULT, random.pick(...load).at - random.int(0, 60)));
    return { kind, at, for: Math.min(random.int(60, 900), LAST_FAULT - at), ...particulars };
  };
  const drains = driver === 'instances' && stops;
  const duringDrain = { at: FIRST_FAULT, racing: 'drain' };
  return [
    random.chance(0.6) && draw('protect', { who: random.pick(-1, -1, -2, 0) }),
    drains && random.chance(0.4) && draw('refuses_stop', { who: random.pick(-1, -1, -2, 'all') }),
    drains && random.chance(0.4) && draw('restart', { ...KINDS.restart[1](random), ...duringDrain }),
    drains && random.chance(0.4) && draw('set_instances', { for: 0, to: Math.min(bounds.max, 9), ...duringDrain }),
  ].filter(Boolean);
}
