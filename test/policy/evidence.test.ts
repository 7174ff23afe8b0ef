import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readDocument } from '../../src/readers/document.js';
import { CPU, fromAll, shop, simulate, specOf } from '../support/documents.js';
import { COUNTED, pods, Rig } from './rig.js';

const TARGET = { type: 'target', metric: 'cpu', target: 60, window: 4, in: { stability: 0 } };
const ADAPTIVE = { type: 'adaptive', metric: 'cpu', capacity: 60, boot: 0 };
const sized = (initial, policy, node = {}, min = 1) =>
  shop({ node: { instances: { initial, min, max: 40 }, ...node }, policies: { p: policy } });
const QUERY = { queries: { cpu: { prometheus: 'http://127.0.0.1/', query: 'sum(cpu)', interval: 1 } } };
const FAILED = { quality: 'failed', cause: '503' };
const PARTIAL = { quality: 'partial', cause: 'a store is down' };

describe('a polled metric', () => {
  const guarded = {
    ...TARGET,
    metric: 'load',
    in: { stability: 0, when: { metric: 'cpu', window: 4, below: 5, missing: 'open' } },
  };
  const policies = [{ ...CPU, missing: 'zero' }, { ...TARGET, missing: 'zero' }, ADAPTIVE, guarded];

  test.each(policies)('%j scales in only once a whole window has been answered whole', (policy) => {
    for (const [fault, cpu] of [[FAILED], [PARTIAL, 0], [PARTIAL]]) {
      const rig = new Rig(sized(5, policy, QUERY));
      rig.run(400, () => rig.poll(fault, { load: 0, ...(cpu === 0 && { cpu }) }));
      expect([rig.actions, rig.codes()]).toEqual([[], expect.arrayContaining(['source_failing'])]);
      rig.run(4, () => rig.poll(undefined, { cpu: 0, load: 0 }));
      expect(rig.actions).toEqual([]);
      rig.run(330, () => rig.poll(undefined, { cpu: 0, load: 0 }));
      expect(rig.state.count).toBe(1);
    }
  });

  test('an old value does not scale in while its source fails, and a partial one still scales out', () => {
    const rig = new Rig(sized(5, { ...CPU, stability: 3, stale_after: 100 }, QUERY));
    rig.run(6, () => rig.poll(undefined, { cpu: 0 }));
    rig.run(50, () => rig.poll(FAILED));
    expect(rig.actions).toEqual([]);
    rig.run(8, () => rig.poll(PARTIAL, { cpu: 99 }));
    expect(rig.state.count).toBe(6);
  });

  test('one that has no value goes by its own name, and not by that of its node', () => {
    const rig = new Rig(sized(5, CPU, QUERY));
    rig.run(20, () => rig.poll(FAILED));
    expect(rig.says()).toContain('p: cpu (no samples) is blind');
  });

  test('silence is zero only while polls say so: not before the first, nor once they stop', () => {
    const rig = new Rig(sized(5, { ...CPU, missing: 'zero', stability: 60 }, QUERY));
    rig.run(100);
    expect(rig.codes()).toContain('awaiting_poll');
    rig.run(10, () => rig.poll());
    expect(rig.codes()).toContain('low_stabilizing');
    rig.run(100);
    expect([rig.actions, rig.says()]).toEqual([[], expect.stringContaining('no poll has ended for')]);
    rig.run(70, () => rig.poll());
    expect(rig.state.count).toBe(4);
  });

  test('no sequence of outcomes lowers the count within a window of a fault', () => {
    fc.assert(
      fc.property(
        fc.array(fc.constantFrom(FAILED, PARTIAL, ...Array(8).fill(undefined)), { minLength: 60 }),
        (faults) => {
          const rig = new Rig(sized(30, { ...CPU, missing: 'zero' }, QUERY));
          for (const fault of faults) rig.run(1, () => rig.poll(fault, fault === FAILED ? {} : { cpu: 0 }));
          for (const [at] of rig.actions) expect(faults.slice(Math.max(0, at - 4), at + 1).some(Boolean)).toBe(false);
        },
      ),
      { seed: 1, numRuns: 30 },
    );
  });
});

describe('a sample speaks for its sender', () => {
  test("node-level samples do not outrank the instances' own, even once those fall silent", () => {
    expect(simulate(sized(6, TARGET), 200, (second) => ({ _: 5, ...(second < 50 && fromAll(60)) }))).toEqual([]);
    expect(simulate(sized(6, TARGET, { warmup: 30 }), 50, () => ({ _: 5, ...fromAll(60) }))).toEqual([]);
    expect(simulate(sized(6, { ...TARGET, scope: 'node' }), 9, () => ({ _: 5, ...fromAll(60) }))).toEqual([[4, 6, 1]]);
  });

  test("one stray sample with an instance's name does not blind a node-level metric", () => {
    expect(simulate(sized(1, TARGET), 20, (second) => ({ _: 120, ...(second === 0 && { web_1: 1 }) }))).toEqual([
      [11, 1, 2],
    ]);
  });

  test.each([TARGET, { ...CPU, low: { below: 55 } }])(
    'a low stranger neither lowers %j nor hides a silent pod',
    (policy) => {
      const feed = (second) => ({ ...pods(second < 60 ? 4 : 3, 60), stranger: 0 });
      expect(simulate(sized(4, policy, COUNTED), 600, feed)).toEqual([]);
    },
  );

  test.each([
    [{ ...CPU, statistic: 'maximumOfAverages' }, 0, 5],
    [{ ...CPU, statistic: 'maximumOfAverages' }, 30, 6],
    [TARGET, 0, 7],
  ])('a high stranger raises %j only until new pods report, which after %i s is at %i', (policy, boot, most) => {
    const rig = new Rig(sized(3, policy, COUNTED));
    const come = () => rig.actions.findLast(([at]) => rig.now > at + boot)?.[2] ?? 3;
    rig.run(10, () => pods(3, 55));
    rig.run(2000, () => ({ ...pods(come(), 165 / come()), stranger: 5000 }));
    expect([rig.state.count, rig.says()]).toEqual([most, expect.stringContaining('stranger stayed far above')]);
  });

  test('the idle agents of removed pods do not make strangers of those that serve', () => {
    const rig = new Rig(sized(2, TARGET, COUNTED));
    rig.run(200, () => ({ ...pods(rig.state.count, 900 / rig.state.count), a: 0, b: 0, c: 0 }));
    expect(rig.state.count).toBe(15);
  });

  test('pods that left a list of ready ones before a restart still raise the count', () => {
    const rig = new Rig(sized(2, TARGET, COUNTED), { ready: [], leftListAt: 0, leftList: ['pod-0', 'pod-1'] });
    rig.run(8, () => ({ ...pods(2, 90), stranger: 900 }));
    expect(rig.state.count).toBe(3);
  });

  test('the pods of a scale-out whose outcome was long unknown are no strangers', () => {
    const waiting = { uncertain: { since: 0, to: 8 }, backoff: { until: 90, failures: 1 } };
    const rig = new Rig(sized(5, TARGET, COUNTED), waiting);
    rig.run(105, () => pods(8, rig.now > 95 ? 30 : 60));
    expect(rig.actions.slice(0, 2).map(([, from, to]) => Math.sign(to - from))).toEqual([1, -1]);
  });

  test('the idle agent of a replaced pod does not speak for its successor', () => {
    const feed = (second) => ({ a: 60, b: second < 30 ? 60 : 0, ...(second >= 30 && { c: 60 }) });
    expect(simulate(sized(2, TARGET, COUNTED), 100, feed)).toEqual([]);
  });

  test('while the target fails to list its pods, reporters raise the count and do not lower it', () => {
    const rig = new Rig(sized(4, TARGET, COUNTED), { lastListed: [] });
    rig.run(30, () => pods(4, 1));
    expect(rig.actions).toEqual([]);
    rig.run(6, () => pods(4, 90));
    expect(rig.state.count).toBeGreaterThan(4);
  });
});

describe('missing: zero', () => {
  const slow = { window: 60, scope: 'node', missing: 'zero' };

  test('a sample from before a spell of refusals is not averaged with the first after it', () => {
    const rig = new Rig(sized(4, { ...TARGET, ...slow }));
    rig.run(1, () => ({ _: 0 }));
    rig.run(700, () => rig.refuse());
    rig.run(100, () => rig.now % 10 === 1 && { _: 240 });
    expect(rig.actions).toEqual([]);
  });

  test('a sample from before a silence is not averaged with the first after it', () => {
    const samples = { 0: 0, 10: 0, 20: 0, 30: 400, 500: 1, 510: 400, 610: 1 };
    const feed = (second) => second in samples && { _: samples[second] };
    const actions = simulate(sized(1, { ...TARGET, ...slow }), 620, feed);
    expect(actions.filter(([at, from, to]) => at >= 500 && to > from)).toEqual([]);
  });

  test.each([
    { ...CPU, ...slow },
    { ...TARGET, ...slow },
  ])('the first sample wakes %j, and a window of silence ends it', (policy) => {
    expect(simulate(sized(0, policy, {}, 0), 500, (second) => second === 300 && { _: 500 })).toEqual([
      [300, 0, 1],
      [360, 1, 0],
    ]);
  });

  test.each([undefined, 'pod-0'])('refused samples of %s are not silence, until the refusal has lapsed', (sender) => {
    const rig = new Rig(sized(2, { ...CPU, missing: 'zero' }));
    rig.run(100, () => rig.refuse(sender));
    expect([rig.actions, rig.codes()]).toEqual([[], expect.arrayContaining(['source_failing'])]);
    rig.run(100);
    expect(rig.actions).toEqual([[163, 2, 1]]);
  });

  test("a refusal holds back a node's value that has had no sample for a window", () => {
    const rig = new Rig(sized(2, { ...CPU, scope: 'node', stale_after: 300, stability: 20 }));
    rig.run(10, () => ({ _: 0 }));
    rig.run(100, () => rig.refuse());
    expect([rig.actions, rig.codes()]).toEqual([[], expect.arrayContaining(['source_failing'])]);
  });

  test('a refusal does not hold back instances that all have a value', () => {
    const rig = new Rig(sized(2, CPU));
    rig.run(10, () => ({ ...rig.refuse(), ...rig.refuse('pod-0'), ...pods(2, 0) }));
    expect(rig.actions).toEqual([[4, 2, 1]]);
  });

  test('pods that have just been listed are not silent yet', () => {
    const rig = new Rig(sized(2, { ...TARGET, missing: 'zero' }, COUNTED), { ready: ['a', 'b'] });
    rig.run(50, () => ({ a: 60, b: 60 }));
    rig.state.ready = ['c', 'd'];
    rig.run(20);
    expect(rig.actions).toEqual([[58, 2, 1]]);
  });

  test('samples too sparse for a value are still not silence', () => {
    const policy = { ...CPU, window: 60, missing: 'zero', lost_after: 10 };
    expect(simulate(sized(2, policy), 100, (second) => second % 59 === 0 && { web_1: 50 })).toEqual([]);
  });
});

test('a guard on scale-in stays closed for a lost instance, and one on scale-out does not', () => {
  const when = { metric: 'busy', window: 4, at_most: 0 };
  const policy = { ...CPU, lost_after: 10, high: { above: 80, when }, low: { below: 20, when } };
  const feed = (cpu) => () => ({ web_1: { cpu, busy: 0 }, web_2: cpu });
  expect(simulate(sized(2, policy), 100, feed(0))).toEqual([]);
  expect(simulate(sized(2, policy), 4, feed(90))).toEqual([[4, 2, 3]]);
});

describe('fallback', () => {
  const fallback = { count: 6, after: 20 };

  test.each([CPU, TARGET, ADAPTIVE])('%j goes up to it, and never down', (policy) => {
    const feed = (second) => second <= 40 && fromAll(policy === CPU ? 50 : policy === TARGET ? 60 : 40);
    expect(simulate(sized(2, { ...policy, fallback }), 300, feed)).toEqual([[71, 2, 6]]);
    expect(simulate(sized(8, { ...policy, fallback }), 300, feed)).toEqual([]);
  });

  test('under missing: zero it answers a failing source and not silence, and a blind guard does not stop it', () => {
    const rig = new Rig(sized(1, { ...CPU, missing: 'zero', fallback, when: { metric: 'db', below: 5 } }, QUERY));
    rig.run(60, () => rig.poll());
    rig.run(30, () => rig.poll(FAILED));
    expect([rig.actions, rig.codes()]).toEqual([[[80, 1, 6]], expect.arrayContaining(['fallback'])]);
  });

  test('a warm-up is no lack of data, and a count above max is refused', () => {
    expect(simulate(sized(2, { ...CPU, fallback }, { warmup: 60 }), 100, () => fromAll(50))).toEqual([]);
    expect(() => specOf(sized(2, { ...CPU, fallback: { count: 41 } }))).toThrow('41 is above the maximum of 40');
    expect(() => specOf(sized(2, { ...CPU, fallback: { count: -1 } }))).toThrow(/^[^\n]*fallback.count[^\n]*1$/);
  });
});

describe('a target on an average', () => {
  const average = { ...TARGET, scope: 'node', aggregate: 'average', window: 20 };
  const warningsOf = (...args) => readDocument(JSON.stringify(sized(...args))).warnings.map(({ message }) => message);

  test.each([
    [950, 16],
    [300, 5],
    [620, 10],
  ])('a total of %d on ten settles at %d, in one step', (total, count) => {
    const rig = new Rig(sized(10, average));
    rig.run(300, () => ({ _: total / rig.state.count }));
    expect(rig.actions).toEqual(count === 10 ? [] : [[20, 10, count]]);
  });

  test('where no pods are listed and it does not move, the orders stop at twice the need', () => {
    const rig = new Rig(sized(3, average, COUNTED));
    rig.run(3000, () => ({ _: 100 + 5 * Math.sin(rig.now / 30) }));
    expect([rig.state.count, rig.codes()]).toEqual([12, expect.arrayContaining(['capacity_missing'])]);
    rig.run(200, () => ({ _: 1500 / rig.state.count }));
    expect([rig.state.count > 22, rig.codes()]).toEqual([true, expect.not.arrayContaining(['capacity_missing'])]);
  });

  test('it is an average of the pods that are ready', () => {
    const rig = new Rig(sized(3, average, COUNTED), { ready: ['a', 'b', 'c'] });
    rig.run(600, () => ({ _: 100 }));
    expect([rig.actions, rig.codes()]).toEqual([[[20, 3, 5]], expect.arrayContaining(['capacity_missing'])]);
  });

  test('without the key, what looks like an average is warned of', () => {
    const query = (text) => ({ queries: { x: { prometheus: 'http://127.0.0.1/', query: text } } });
    const warned = [expect.stringContaining('looks like an average')];
    expect(warningsOf(10, { ...TARGET, scope: 'node' })).toEqual(warned);
    expect(warningsOf(10, { ...TARGET, metric: 'x' }, query('avg(rate(busy[1m]))'))).toEqual(warned);
    expect(warningsOf(10, { ...TARGET, metric: 'x' }, query('sum(jobs)'))).toEqual([]);
    expect(warningsOf(10, { ...TARGET, scope: 'node', aggregate: 'total' })).toEqual([]);
  });
});
