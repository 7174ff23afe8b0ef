import { expect, test } from 'vitest';
import { backoffFor, cooldownEnd, withFailure, withOutsideCount } from '../../src/model/node-state.js';

test("a rival's changes hold back a scale-out for one cooldown, and a scale-in for as long as they go on", () => {
  const rules = { cooldowns: { group: { after_out: 60, after_in: 60 } } };
  const ends = ({ lastChange }) => ['out', 'in'].map((direction) => cooldownEnd(lastChange, rules, direction));
  let state = { count: 2 };
  for (const now of [0, 40, 80, 120]) state = withOutsideCount(state, state.count + 1, rules, now);
  expect(ends(state)).toEqual([60, 180]);
  expect(ends(withOutsideCount(state, 1, rules, 1000))).toEqual([1060, 1060]);
});

test('each direction has a back-off of its own', () => {
  const stored = { count: 2, backoff: { failures: 3, until: 0 } };
  const failedIn = withFailure(stored, 0, 'in');
  expect(failedIn.backoff).toEqual({ failures: 4, until: 80, direction: 'in' });
  const failedBoth = withFailure(failedIn, 0, 'out');
  expect(backoffFor(failedBoth, 'out')).toMatchObject({ failures: 1, until: 10 });
  expect(backoffFor(failedBoth, 'in')).toEqual({ failures: 4, until: 80 });
  expect(backoffFor(withFailure(failedBoth, 0, 'in'), 'in')).toMatchObject({ failures: 5, until: 160 });
  expect(backoffFor(withFailure({ count: 1 }, 0, 'out'), 'in')).toBeUndefined();
  // A wait that the target asks for holds in both.
  expect(withFailure(failedIn, 0, 'in', 30).backoff).toEqual({ failures: 5, since: 0, until: 30 });
});
