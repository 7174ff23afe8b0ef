import { describe, expect, test } from 'vitest';
import { CPU, fromAll, shop, simulate } from '../support/documents.js';
import { COUNTED, pods, Rig } from './rig.js';

const TARGET = { type: 'target', metric: 'cpu', target: 60, window: 4, lost_after: 60, in: { stability: 10 } };
const ADAPTIVE = { type: 'adaptive', metric: 'cpu', capacity: 80, boot: 0, lost_after: 60 };
const THRESHOLD = { ...CPU, lost_after: 60, statistic: 'maximumOfAverages' };
const DOUBLING = { ...THRESHOLD, high: { above: 80, add: '100%' } };
const sized = (initial, policy, node = COUNTED, group = {}) =>
  shop({ node: { instances: { initial, min: 1, max: 40 }, ...node }, group, policies: { p: policy } });
const counts = ({ actions }) => actions.map(([, , to]) => to);
const READY = { ready: Object.keys(pods(3)) };

describe.each([
  ['lists its pods', READY],
  ['lists none', {}],
])('pods that never come, where the target %s', (_name, state) => {
  test.each([
    [TARGET, [5, 7]],
    [ADAPTIVE, [5, 7]],
    [THRESHOLD, [4, 5]],
    [DOUBLING, [6, 9]],
  ])('%j orders %j, across restarts too, and drops them in one step', (policy, ordered) => {
    const rig = new Rig(sized(3, policy), state);
    for (let round = 0; round < 3; round++) {
      rig.restart();
      rig.run(400, () => pods(3, 100));
      expect([counts(rig), rig.codes()]).toEqual([ordered, expect.arrayContaining(['capacity_missing'])]);
    }
    rig.run(400, () => pods(3, 10));
    expect(counts(rig)[2]).toBeLessThanOrEqual(3);
    expect(rig.codes()).not.toContain('capacity_missing');
  });
});

test('pods that come without an agent are not dropped while the load lasts', () => {
  const rig = new Rig(sized(3, TARGET));
  rig.run(600, () => pods(3, 300 / rig.state.count));
  expect(counts(rig)).toEqual([5]);
});

test('where nothing was ordered, pods that were never heard are taken to carry load', () => {
  const [target, threshold] = [new Rig(sized(10, TARGET)), new Rig(sized(10, THRESHOLD))];
  target.run(200, () => pods(2, 50));
  threshold.run(200, () => pods(2, 10));
  expect([counts(target)[0], counts(threshold)[0]]).toEqual([9, 9]);
});

test('a threshold orders again once something comes', () => {
  const rig = new Rig(sized(3, THRESHOLD));
  rig.run(100, () => pods(3, 100));
  expect(rig.says()).toContain('scale-out waits for the 2 instances already ordered');
  rig.run(100, () => pods(5, 100));
  expect(counts(rig)).toEqual([4, 5, 6, 7]);
});

test('a threshold on a node-level metric stops where the list shows that nothing comes', () => {
  const rig = new Rig(sized(3, CPU), READY);
  rig.run(100, () => ({ _: 100 }));
  expect([counts(rig), rig.codes()]).toEqual([[4, 5], expect.arrayContaining(['capacity_missing'])]);
});

test('what is overdue stays missing when only a part of it comes', () => {
  const rig = new Rig(sized(6, CPU), READY);
  const listing = (listed) => {
    rig.state = { ...rig.state, ready: Object.keys(pods(listed)) };
    rig.run(1, () => ({ _: 50 }));
    return rig.says();
  };
  rig.run(100, () => ({ _: 50 }));
  expect(listing(4)).toContain('2 of the 6 ordered have not come');
  // The two that come are the overdue ones, and the new order has its own time.
  rig.state = { ...rig.state, count: 9 };
  expect(listing(6)).not.toContain('capacity is missing');
});

test('a removed pod that history brings back does not take the place of one on order', () => {
  const rig = new Rig(sized(3, { ...CPU, high: { above: 80, add: 3 }, lost_after: 20 }, COUNTED, { cooldown: 60 }));
  rig.run(30, () => pods(3, 100));
  rig.restart();
  for (const name of ['gone', ...READY.ready]) rig.recall(name, 0, 100);
  rig.run(38, () => pods(3, 1));
  expect(counts(rig)).toEqual([6, 3]);
});

test('a pod that is long silent stays blind while another comes', () => {
  const rig = new Rig(sized(3, { ...CPU, window: 20 }));
  rig.run(30, () => pods(3, 50));
  rig.run(100, () => pods(1, 50));
  rig.run(25, () => ({ ...pods(1, 50), newcomer: 50 }));
  expect(rig.says()).toMatch(/p: unreported #\d \(stopped reporting\) is blind/);
});

test.each([
  [CPU, 'is 30 (counting 1 settling instance as 0), above 20'],
  [TARGET, 'is 30 an instance (counting 1 settling instance as 0);'],
])('%j says where its figure counts an instance as 0', (policy, words) => {
  const hot = policy === CPU && { high: { above: 20 }, low: undefined, stability: 60 };
  const rig = new Rig(sized(2, { ...policy, ...hot }));
  rig.run(6, () => pods(1, 60));
  expect(rig.says()).toContain(words);
});

test.each([
  [2, [4]],
  [undefined, []],
])('where the install found %s, an average of 90 on 2 instances at once orders %j', (foundAtInstall, ordered) => {
  const policy = { ...TARGET, scope: 'node', aggregate: 'average', target: 50 };
  const rig = new Rig(sized(2, policy, { ...COUNTED, warmup: 60 }), { count: 0, installedAt: undefined });
  rig.run(1);
  rig.state = { count: 2, installedAt: 1, foundAtInstall };
  rig.run(6, () => ({ _: 90 }));
  expect(counts(rig)).toEqual(ordered);
});

test('new instances whose agents never report are replaced once', () => {
  const feed = () => ({ web_1: 100, web_2: 100, web_3: 100 });
  expect(simulate(sized(3, TARGET, {}), 600, feed).map(([, , to]) => to)).toEqual([5, 7]);
  expect(simulate(sized(3, THRESHOLD, {}), 600, feed).map(([, , to]) => to)).toEqual([4, 5]);
});

test('old instances without an agent do not stop a threshold from ordering', () => {
  const feed = () => ({ ...fromAll(100), web_1: {}, web_2: {} });
  expect(simulate(sized(3, THRESHOLD, {}), 30, feed).at(-1)[2]).toBeGreaterThan(7);
});

describe.each([TARGET, CPU])('pods that are no longer ready, under %j', (policy) => {
  test('count toward scale-out', () => {
    const rig = new Rig(sized(3, policy), { ready: [], unready: READY.ready });
    rig.run(5, () => pods(3, 99));
    expect(counts(rig)).toEqual([policy === CPU ? 4 : 5]);
  });

  test.each(['hold', 'zero'])('also where the target only drops them from its list, under missing: %s', (missing) => {
    const rig = new Rig(sized(3, { ...policy, missing }), READY);
    rig.run(20, () => pods(3, 60));
    rig.state.ready = [];
    rig.run(10, () => pods(3, 99));
    expect(counts(rig)[0]).toBeGreaterThan(3);
    const { count } = rig.state;
    rig.restart();
    rig.run(200, () => pods(3, 99));
    expect(rig.state.count).toBe(count);
  });

  test('do not dilute the others, nor count toward scale-in', () => {
    const state = { ready: ['pod-0', 'pod-1'], unready: ['pod-2'] };
    const [hot, idle] = [new Rig(sized(3, policy), state), new Rig(sized(3, policy), state)];
    hot.run(10, () => ({ ...pods(2, 90), 'pod-2': 0 }));
    idle.run(50, () => pods(3, 0));
    expect([counts(hot)[0], counts(idle)]).toEqual([4, []]);
  });
});

describe("the node's own state", () => {
  const first = (state, cpu, group = {}) => {
    const rig = new Rig(sized(4, { ...CPU, scope: 'node' }, COUNTED, group), state);
    rig.run(100, () => ({ _: cpu }));
    return rig.actions[0];
  };
  const pin = { count: 6, until: 1000, by: 'ann' };
  const cooling = { lastChange: { at: 0, direction: 'in', cooldowns: { gone: 500 } } };
  const emptied = { count: 0, lastChange: { ...cooling.lastChange, outAfter: 500 } };
  const backoff = (direction) => ({ backoff: { until: 30, failures: 1, direction } });

  test.each([
    ['a pin is restored during a cooldown', { pin, ...cooling }, 0, [0, 4, 6]],
    ['after a back-off', { pin, ...backoff('out') }, 0, [30, 4, 6]],
    ['a minute after a rival last changed it', { pin, outsideChanges: [-9, -5, 0] }, 0, [60, 4, 6]],
    ['and not in maintenance', { pin, pause: { out: { by: 'ann' }, in: { by: 'ann' } } }, 0, undefined],
    ['nor once it has run out', { pin: { ...pin, until: 0 } }, 50, undefined],
    ['a count that someone set below min is restored during a cooldown', emptied, 50, [0, 0, 1]],
    ['but a minute after a rival last set it', { ...emptied, outsideChanges: [-9, -5, 0] }, 50, [60, 0, 1]],
    ['and not during a pause', { ...emptied, pause: { out: { by: 'ann' } } }, 50, undefined],
    ["a scale-in's back-off lets a scale-out pass", backoff('in'), 99, [4, 4, 5]],
    ['and holds a scale-in', backoff('in'), 0, [30, 4, 3]],
    ['one without a direction holds both', backoff(undefined), 99, [30, 4, 5]],
    ['an unknown scale-out is sent again, not cut', { uncertain: { to: 8 }, ...backoff('out') }, 0, [30, 4, 8]],
    ['nor stepped over', { uncertain: { to: 5, most: 8 }, ...backoff('out') }, 99, [30, 4, 8]],
    ['an unknown scale-in is taken back', { uncertain: { to: 2 }, ...backoff('in') }, 50, [30, 4, 4]],
    ['unless the policy still wants one', { uncertain: { to: 3 }, ...backoff('in') }, 0, [30, 4, 3]],
  ])('%s', (_name, state, cpu, action) => expect(first(state, cpu)).toEqual(action));
});

describe('a sender that the target does not list', () => {
  test('speaks for the node where it is the only one', () => {
    const rig = new Rig(sized(3, TARGET), READY);
    rig.run(8, () => ({ broker: 360 }));
    rig.state.ready = Object.keys(pods(6));
    rig.run(30, () => ({ broker: 100 }));
    expect([counts(rig)[0], counts(rig).at(-1)]).toEqual([6, 2]);
  });

  test.each([
    ['has a rival', () => ({ broker: 1, other: 1 })],
    ['outlasts listed pods that sent the metric', (now) => ({ broker: 1, ...(now < 9 && pods(3, 60)) })],
  ])('lowers nothing where it %s', (_name, feed) => {
    const rig = new Rig(sized(3, TARGET), READY);
    rig.run(50, () => feed(rig.now));
    expect(counts(rig)).toEqual([]);
  });
});

test('a target policy gives up lost instances once the load has gone, however many they are', () => {
  const document = sized(4, TARGET, { driver: { type: 'none' } });
  const actions = simulate(document, 200, (second) => (second < 10 ? fromAll(60) : { web_1: 5 }));
  expect(actions.map(([, , to]) => to)).toEqual([2]);
  expect(actions[0][0]).toBeGreaterThan(70);
});

test('a target on an average keeps its count while those that serve are over the target', () => {
  const rig = new Rig(sized(10, { ...TARGET, scope: 'node', aggregate: 'average' }), READY);
  rig.run(100, () => ({ _: 95 }));
  expect(counts(rig)).toEqual([]);
});

test('instances that report again are not replaced while their windows fill', () => {
  const rig = new Rig(sized(3, TARGET), READY);
  rig.run(20, () => pods(3, 60));
  rig.run(100);
  rig.run(1, () => pods(1, 60));
  rig.run(30, () => pods(3, 60));
  expect(counts(rig)).toEqual([]);
});

test('an adaptive policy learns no lull from a silent instance, and no surge from a fleet that is changing', () => {
  const rig = new Rig(sized(4, ADAPTIVE, { ...COUNTED, instances: { min: 4, max: 4 } }));
  rig.run(600, () => pods(4, 50));
  rig.run(600, () => pods(3, 50));
  expect(rig.says()).toMatch(/cpu is 150; the forecast is 200,/);
  rig.run(60, () => pods(4, 50));
  rig.state = { ...rig.state, lastChange: { at: rig.now, direction: 'out', cooldowns: {} } };
  rig.run(12, () => pods(4, 500));
  rig.run(60, () => pods(4, 50));
  expect(rig.says()).toMatch(/cpu is 200; the forecast is 200,/);
});

test('a removed pod whose agent lingers does not take the place of one on order', () => {
  const rig = new Rig(sized(3, TARGET), READY);
  rig.run(20, () => pods(3, 60));
  rig.state = { ...rig.state, count: 2, ready: ['pod-0', 'pod-1'] };
  rig.run(10, () => pods(3, 60));
  rig.run(10, () => pods(3, 85));
  expect(counts(rig)).toEqual([3]);
});

test('an adaptive policy reaches 0 a quarter of an hour after the load, however high that was', () => {
  const node = { ...COUNTED, instances: { min: 0, max: 40 } };
  const rig = new Rig(sized(0, { ...ADAPTIVE, scope: 'node', capacity: 10, boot: 20 }, node));
  for (const load of [80, 160, 0, 0, 300, 300, 0, 150]) rig.run(240, () => ({ _: load }));
  rig.run(940, () => ({ _: 0 }));
  expect(rig.state.count).toBe(0);
});

test('instances that have stopped and orders that never came are together replaced only once', () => {
  const rig = new Rig(sized(6, TARGET));
  rig.run(20, () => pods(6, 60));
  rig.run(15, () => pods(1, 60));
  rig.run(600, () => pods(1, 240));
  expect(Math.max(...counts(rig))).toBe(8);
});

test('headroom and replacements together come to no more than twice what the load takes', () => {
  const rig = new Rig(sized(4, ADAPTIVE));
  rig.run(100, () => pods(4, 37.5));
  rig.run(60, () => pods(2, 37.5));
  rig.run(100, () => pods(2, 75));
  expect([rig.actions, rig.says()]).toEqual([[], expect.stringContaining('needs 4 instances')]);
});

test('the spare instances stay beside those that lost ones are taken to need', () => {
  const rig = new Rig(sized(4, { ...TARGET, spare: 1 }, { driver: { type: 'none' } }));
  rig.run(20, () => pods(4, 45));
  rig.run(200, () => pods(1, 45));
  expect(rig.actions).toEqual([]);
});

test('steps in do not start the wait for missing pods again', () => {
  const rig = new Rig(sized(20, { ...CPU, scope: 'node' }), READY);
  rig.run(30, () => ({ _: 0 }));
  expect(counts(rig).slice(0, 2)).toEqual([19, 3]);
});
