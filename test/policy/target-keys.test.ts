import { expect, test } from 'vitest';
import { shop, simulate, specOf } from '../support/documents.js';

function document(policy, initial = 0) {
  const load = {
    type: 'target',
    metric: 'load',
    scope: 'node',
    target: 10,
    window: 2,
    in: { stability: 0 },
    ...policy,
  };
  return shop({ node: { instances: { initial, min: Math.min(1, initial), max: 50 } }, policies: { load } });
}

/** Each load holds for 100 s. */
function actionsOf(policy, loads: number[], initial = 0) {
  const feed = (now) => ({ _: { load: loads[Math.floor(now / 100)] } });
  return simulate(document(policy, initial), 100 * loads.length - 1, feed);
}

function countsAfter(policy, loads: number[], initial = 0) {
  const actions = actionsOf(policy, loads, initial);
  return loads.map((_, index) => actions.findLast(([at]) => at < 100 * (index + 1))?.[2] ?? initial);
}

test('spare instances are kept, even without load', () => {
  expect(countsAfter({ spare: 2 }, [0, 30, 32, 40, 0])).toEqual([2, 5, 5, 6, 2]);
});

test('the first sample wakes a node with its spares', () => {
  const feed = (now) => now === 1 && { _: { load: 5 } };
  expect(simulate(document({ spare: 2, window: 60, missing: 'zero' }), 10, feed)).toEqual([[1, 0, 3]]);
});

test('min_awake holds under any load, whatever the pace', () => {
  expect(countsAfter({ min_awake: 20 }, [0, 1, 250, 5, 0])).toEqual([0, 20, 25, 20, 0]);
  expect(actionsOf({ min_awake: 20, out: { rates: [{ limit: 1, per: 60 }] } }, [1])).toEqual([[2, 0, 20]]);
});

const rates = [
  { limit: 4, per: 60 },
  { limit: '50%', per: 40 },
];

test.each([
  ['most', 3, 500, '2:7 42:11 82:17'],
  ['least', 3, 500, '2:5 42:7 62:8 82:9'],
  ['none', 3, 500, ''],
  ['most', 15, 10, '2:7 42:3 82:1'],
  ['none', 15, 10, ''],
])('with select: %s, rates take %i instances under a load of %i through %s', (select, initial, load, path) => {
  const pace = { stability: 0, rates, select };
  const actions = actionsOf({ out: pace, in: pace }, [load], initial);
  expect(actions.map(([at, , to]) => `${at}:${to}`).join(' ')).toBe(path);
});

test('rates do not go with a limit', () => {
  expect(() => specOf(document({ out: { limit: 2, rates } }))).toThrow('does not go with "limit"');
});

test('an idle node goes to zero after idle_after, and only more than idle_load wakes it', () => {
  const policy = { idle_after: 150, idle_load: 5 };
  expect(countsAfter(policy, [5, 6, 30, 0, 8, 0, 5, 4])).toEqual([0, 1, 3, 1, 1, 1, 0, 0]);
  expect(countsAfter({ ...policy, in: { select: 'none' } }, [30, 0, 0])).toEqual([3, 3, 0]);
});
