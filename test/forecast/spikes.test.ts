import { expect, test } from 'vitest';
import { BudgetWatch, describeOverBudget } from '../../src/policy/over-budget.js';
import { backtest } from '../../src/simulate/backtest.js';
import { adaptive, DAY, Learning, wavy, withSpikes } from './loads.js';

/** What it holds on average on the fifth day. */
function fifthDay(loadAt, keys = {}) {
  const learning = new Learning(keys);
  learning.until(4 * DAY, loadAt);
  return { held: learning.until(5 * DAY, loadAt), overBudget: learning.outlook.overBudget };
}

test('a one-off spike buys no lasting headroom, and the price that it names is what the budget takes', () => {
  const calm = fifthDay(wavy);
  const spike = withSpikes(100, [2.3]);
  const [sane, any] = [fifthDay(spike), fifthDay(spike, { max_price: 'any' })];
  expect(sane.held).toBeLessThan(1.15 * calm.held);
  expect(any.held).toBeGreaterThan(2 * calm.held);
  expect([calm.overBudget, any.overBudget]).toEqual([undefined, undefined]);
  // A boot of 13 steps at about 100 too few, out of five days at about 18.
  expect(sane.overBudget.unserved).toBeCloseTo((13 * 100) / (5 * DAY * 18), 3);
  expect(sane.overBudget.extra_instances / (any.held - sane.held)).toBeCloseTo(1, 0);
  expect(sane.overBudget.extra_cost / (any.held / sane.held - 1)).toBeCloseTo(1, 0);
  const paid = fifthDay(spike, { max_price: sane.overBudget.price_needed });
  expect(paid.held / any.held).toBeGreaterThan(0.8);
});

test('spikes that recur at no set time are paid for, unless the price is set lower', () => {
  const spikes = withSpikes(60, [0.7, 1.2, 1.9, 2.55, 3.05, 3.8, 4.4]);
  expect(fifthDay(spikes).held).toBeGreaterThan(60);
  const cheap = fifthDay(spikes, { max_price: 50 });
  expect(cheap.held).toBeLessThan(30);
  expect(cheap.overBudget.unserved).toBeGreaterThan(0.005);
});

test('spikes that recur each day are met at their time alone', () => {
  const spikes = withSpikes(60, [0.5, 1.5, 2.5, 3.5, 4.5]);
  const learning = new Learning();
  learning.until(3.6 * DAY, spikes);
  expect(learning.until(4.5 * DAY - 12, spikes)).toBeLessThan(30);
  expect(learning.held).toBeGreaterThan(spikes(4.5 * DAY));
});

test('a backtest says that the budget was missed, and its price where that was the cause', () => {
  const spike = withSpikes(200, [1.1]);
  const load = Float64Array.from({ length: 1.5 * DAY }, (_, step) => spike(step));
  const workload = { start: 0, tick: 15, capacity: 1, boot: 180, load };
  const { summary } = backtest(adaptive(), 'web', workload);
  expect(summary.over_budget).toMatchObject([{ policy: 'scaling.p', budget: 0.001, max_price: 1000 }]);
  const [{ share_of_time, unserved, message }] = summary.over_budget;
  expect(share_of_time).toBeCloseTo(0.4 / 1.5, 1);
  expect(unserved / summary.policy.unserved).toBeCloseTo(1, 0);
  expect(message).toMatch(/--skip 2d.*would take [\d.]+ more instances.* "max_price" of about \d+ in place of 1000/);
});

test('a run that misses its budget at any price says so, and one that keeps it says nothing', () => {
  const watch = new BudgetWatch();
  watch.note([{ rule: { name: 'p' }, observation: { outlook: { budget: 0.001, learned: 200_000 } } }]);
  expect(watch.findings(0.001)).toEqual([]);
  expect(watch.findings(0.003)[0].message).toMatch(/^p left 0.3% unserved, .* of 0.1%. The price was not the limit/);
  watch.note([], true);
  expect(watch.findings(0.003)[0].message).toMatch(/It wanted more than "max" for [\d.]+% of the time/);
});

test('a budget that no headroom keeps has no price', () => {
  expect(describeOverBudget({ budget: 0.001, unserved: 0.02, extra_instances: null, extra_cost: null })).toBe(
    'under load like that of recent days, expect 2% unserved, over the budget of 0.1%; no headroom would have kept it',
  );
});

test.each([
  [{ max_price: 0.5 }, 'must be a number from 1, or "any"'],
  [{ max_price: 'all' }, 'must be a number from 1, or "any"'],
  [{ timezone: 'Europe/Berln' }, 'is not an IANA time zone'],
])('%j is refused', (keys, message) => {
  expect(() => adaptive(keys)).toThrow(message);
});
