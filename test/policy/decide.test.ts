import { describe, expect, test } from 'vitest';
import { ruleSetsOf } from '../../src/model/rule-set.js';
import { decide, INITIAL_STATE } from '../../src/policy/decide.js';
import { CPU, fromAll, shop, simulate, specOf } from '../support/documents.js';

const first = (...args) => simulate(...args)[0];
const many = { instances: { initial: 8, min: 1, max: 100 } };

describe('thresholds', () => {
  test.each([
    [{ high: { above: 80 } }, 80, undefined],
    [{ high: { at_least: 80 } }, 80, [4, 2, 3]],
    [{ low: { below: 20 } }, 20, undefined],
    [{ low: { at_most: 20 } }, 20, [4, 2, 1]],
    [{ window: 20, high: { above: 0.1 }, low: undefined }, 0.1, undefined],
  ])('%j at %d', (policy, value, action) => {
    expect(first(shop({ policy }), 30, () => fromAll(value))).toEqual(action);
  });

  test('a side is held from its first breach plus its own stability', () => {
    const policy = { stability: 10, low: { below: 20, stability: 3 } };
    expect(first(shop({ policy }), 30, () => fromAll(90))).toEqual([14, 2, 3]);
    expect(first(shop({ policy }), 30, () => fromAll(5))).toEqual([7, 2, 1]);
  });

  test('one quiet evaluation starts the timer again', () => {
    const policy = { statistic: 'minimumOfMinimums', window: 1, stability: 5, low: undefined };
    expect(first(shop({ policy }), 30, (second) => fromAll(second === 4 ? 0 : 90))).toEqual([11, 2, 3]);
  });

  test.each([
    ['25%', 10],
    ['30%', 10],
    ['1%', 9],
    ['100%', 16],
    [500, 100],
  ])('adding %s to 8 gives %d', (add, to) => {
    expect(first(shop({ node: many, policy: { high: { above: 80, add } } }), 5, () => fromAll(90))).toEqual([4, 8, to]);
  });

  test('scale-out takes the largest step, and scale-in the smallest', () => {
    const policies = {
      a: { ...CPU, high: { above: 80, add: 3 }, low: { below: 20, remove: 4 } },
      b: { ...CPU, low: { below: 20, remove: '25%' } },
    };
    expect(first(shop({ node: many, policies }), 5, () => fromAll(90))).toEqual([4, 8, 11]);
    expect(first(shop({ node: many, policies }), 5, () => fromAll(5))).toEqual([4, 8, 6]);
  });

  test('a high that is only breaching already forbids scale-in', () => {
    const policies = { cpu: CPU, mem: { ...CPU, metric: 'mem', stability: 100, low: undefined } };
    expect(simulate(shop({ policies }), 50, () => fromAll({ cpu: 5, mem: 90 }))).toEqual([]);
  });
});

describe('time between actions', () => {
  test('the timer runs during a cooldown, which blocks both directions', () => {
    const document = shop({ group: { cooldown: { after_out: 30 } }, policy: { stability: 5 } });
    expect(simulate(document, 40, () => fromAll(200))).toEqual([
      [9, 2, 3],
      [39, 3, 4],
    ]);
    expect(simulate(document, 40, (second) => fromAll(second < 10 ? 200 : 0))).toEqual([
      [9, 2, 3],
      [39, 3, 2],
    ]);
  });

  test("of several groups' cooldowns the longest holds", () => {
    const document = shop({ group: { cooldown: 5 } });
    document.groups.other = { ...document.groups.scaling, cooldown: 25 };
    expect(simulate(document, 30, () => fromAll(200))).toEqual([
      [4, 2, 3],
      [29, 3, 4],
    ]);
  });

  test('a breach at the maximum starts no cooldown', () => {
    const document = shop({
      node: { instances: { initial: 2, max: 2 } },
      group: { cooldown: 1000 },
      policy: { window: 1 },
    });
    expect(simulate(document, 30, (second) => fromAll(second < 10 ? 90 : 0))).toEqual([[11, 2, 1]]);
  });
});

describe('instances without a value', () => {
  test('a settling instance counts as 0 under an average', () => {
    expect(first(shop(), 7, () => ({ web_1: 161 }))).toEqual([4, 2, 3]);
    expect(first(shop(), 7, () => ({ web_1: 159 }))).toBeUndefined();
  });

  test('under a maximum, high waits until it has turned blind', () => {
    expect(first(shop({ policy: { statistic: 'maximumOfAverages' } }), 20, () => ({ web_1: 90 }))).toEqual([8, 2, 3]);
  });

  test('missing: breach scales out only when every instance is blind', () => {
    expect(first(shop({ policy: { missing: 'breach' } }), 20, () => ({}))).toEqual([8, 2, 3]);
    expect(first(shop({ policy: { missing: 'breach' } }), 20, () => ({ web_1: 50 }))).toBeUndefined();
  });

  test('a lost instance no longer holds back scale-in, and is the one removed', () => {
    const document = shop({ node: { instances: { initial: 3, max: 3 } }, policy: { lost_after: 30 } });
    // Had web_3 gone in place of web_1, the second step would wait for nothing, or for ever.
    expect(simulate(document, 60, () => ({ web_2: 5, web_3: 5 }))).toEqual([
      [38, 3, 2],
      [42, 2, 1],
    ]);
  });

  test('an instance that keeps restarting settles no longer than one that does not', () => {
    const spec = specOf(shop());
    const [rules] = ruleSetsOf('web', spec.nodes.web, spec.groups);
    let state = INITIAL_STATE;
    const statuses = [100, 103, 106, 109].map((now) => {
      const instances = [
        { instance: 'web_1', createdAt: 0, startedAt: now, reading: { kind: 'none', cause: 'no_samples' } },
      ];
      ({ state } = decide(
        rules,
        { node: { count: 1, installedAt: 0 }, rules: [{ scope: 'instance', listeningSince: 0, instances }] },
        state,
        now,
      ));
      return state.assessments[0].absences[0].status;
    });
    expect(statuses).toEqual(['settling', 'settling', 'settling', 'blind']);
  });
});

describe('node-level metrics', () => {
  test('take a node to zero and wake it', () => {
    const document = shop({
      node: { instances: { initial: 1, min: 0, max: 1 } },
      policy: { statistic: 'maximumOfMaximums' },
    });
    expect(simulate(document, 30, (second) => ({ _: second < 20 ? 0 : 100 }))).toEqual([
      [4, 1, 0],
      [20, 0, 1],
    ]);
  });

  test('one stray sample without an instance does not blind a rule for good', () => {
    expect(first(shop(), 30, (second) => (second === 0 ? { _: 1 } : fromAll(90)))).toEqual([5, 2, 3]);
  });
});

describe('under a count driver', () => {
  const node = { instances: { initial: 3, min: 1, max: 5 }, driver: { type: 'webhook', url: 'http://127.0.0.1/' } };

  test('the step is from the count, however many report', () => {
    expect(first(shop({ node }), 9, () => fromAll(90))).toEqual([4, 3, 4]);
    expect(first(shop({ node }), 9, () => ({ 'pod-a': 90 }))).toEqual([8, 3, 4]);
  });

  test('a shortfall of reporters forbids scale-in, and those that were removed do not', () => {
    expect(simulate(shop({ node }), 60, () => ({ a: 5, b: 5 }))).toEqual([]);
    const feed = (second) => (second < 5 ? { a: 5, b: 5, c: 5 } : { a: second < 30 ? 50 : 5, b: second < 30 ? 50 : 5 });
    expect(simulate(shop({ node }), 60, feed)).toEqual([
      [4, 3, 2],
      [33, 2, 1],
    ]);
  });
});
