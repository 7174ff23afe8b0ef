import fc from 'fast-check';
import { expect, test } from 'vitest';
import { backtest } from '../../src/simulate/backtest.js';
import { clairvoyant, hpa } from '../../src/simulate/baselines.js';
import { runPolicies } from '../../src/simulate/closed-loop.js';
import { reportPage } from '../../src/simulate/report/page.js';
import { score } from '../../src/simulate/scores.js';
import { workloadOf } from '../../src/simulate/workload.js';
import { CPU, shop, specOf } from '../support/documents.js';

const BOUNDS = { initial: 2, min: 1, max: 40 };
const POLICIES = {
  threshold: { ...CPU, window: 30 },
  target: { type: 'target', metric: 'requests', time_statistic: 'throughput', target: 7, in: { stability: 30 } },
  adaptive: { type: 'adaptive', metric: 'load', capacity: 10 },
};
const loads = fc.array(fc.nat(300), { minLength: 60, maxLength: 120 });

function workload(load, more = {}) {
  return { start: 1_700_000_000, tick: 15, load: Float64Array.from(load), capacity: 10, boot: 45, ...more };
}

function specWith(policy, more = {}) {
  return specOf(shop({ node: { instances: BOUNDS }, policies: { p: policy }, ...more }));
}

test('a trace is held between points, up to and including its last', () => {
  const trace = { times: Float64Array.of(100, 120, 145), values: Float64Array.of(1, 2, 3) };
  expect([...workloadOf(trace, { tick: 15, capacity: 1, boot: 0 }).load]).toEqual([1, 1, 2, 3]);
  expect(() => workloadOf(trace, { tick: 1e-5, capacity: 1, boot: 0 })).toThrow('past the limit of 2500000');
});

test('scores, worked by hand', () => {
  // Demand is 1, 3, 3, 0.
  const given = workload([10, 25, 30, 0], { tick: 1800 });
  const supply = { instances: Int32Array.of(2, 4, 4, 1), ready: Int32Array.of(2, 2, 4, 1) };
  expect(score(given, supply)).toEqual({
    instance_hours: 5.5,
    unserved: 5 / 65,
    actions: 2,
    mean_instances: 2.75,
    peak_instances: 4,
    elasticity: {
      accuracy_under: 1 / 4,
      accuracy_over: 3 / 4,
      relative_under: 1 / 12,
      relative_over: expect.closeTo(7 / 12, 9),
      timeshare_under: 1 / 4,
      timeshare_over: 3 / 4,
      jitter: 0,
      instability: 2 / 3,
    },
  });
  expect(score(given, supply, 1, 3)).toMatchObject({
    instance_hours: 4,
    unserved: 5 / 55,
    actions: 1,
    elasticity: { jitter: 2 / 60 },
  });
});

test('the clairvoyant orders exactly one boot ahead, within the bounds', () => {
  const { instances, ready } = clairvoyant(workload([0, 0, 0, 0, 0, 30, 0, 0, 0, 0, 999]), BOUNDS);
  expect([...instances]).toEqual([1, 1, 3, 3, 3, 3, 1, 40, 40, 40, 40]);
  expect([...ready]).toEqual([1, 1, 1, 1, 1, 3, 1, 1, 1, 1, 40]);
});

test.each([...Object.keys(POLICIES), 'hpa'])('changing the future changes no earlier decision: %s', (name) => {
  const spec = name === 'hpa' ? undefined : specWith(POLICIES[name]);
  const counts = (load) => [
    ...(spec ? runPolicies(spec, 'web', workload(load)) : hpa(workload(load), BOUNDS, 70)).instances,
  ];
  let diverged = 0;
  fc.assert(
    fc.property(loads, loads, loads, (past, one, other) => {
      const [first, second] = [counts([...past, ...one]), counts([...past, 9999, ...other])];
      // The decision at a tick comes before that tick's load.
      expect(first.slice(0, past.length + 1)).toEqual(second.slice(0, past.length + 1));
      if (first.slice(0, past.length + 60).join() !== second.slice(0, past.length + 60).join()) diverged++;
    }),
    { seed: 1, numRuns: 25 },
  );
  expect(diverged).toBeGreaterThan(0);
});

test('policies and baselines boot alike: an instance is ready once it has been there for a whole boot', () => {
  fc.assert(
    fc.property(loads, fc.nat(100), (load, boot) => {
      const { supplies, summary } = backtest(specWith(POLICIES.target), 'web', workload(load, { boot }));
      for (const { instances, ready } of [supplies.policy, supplies.hpa]) {
        const oldEnough = (_, index) =>
          Math.min(...Array.from({ length: Math.ceil(boot / 15) + 1 }, (_, back) => instances[index - back] ?? 2));
        expect([...ready]).toEqual(load.map(oldEnough));
      }
      expect([summary.baselines.clairvoyant.unserved, summary.baselines.fixed.unserved]).toEqual([0, 0]);
    }),
    { seed: 1, numRuns: 25 },
  );
});

test('the page keeps a spike of one tick, caps its actions, and keeps names as text', () => {
  const load = Array.from({ length: 20_000 }, (_, index) => (index === 7777 ? 5000 : 20 + 100 * (index % 40 < 20)));
  const result = backtest(specWith(POLICIES.threshold), 'web', workload(load));
  result.summary.deployment = '<b>&';
  result.actions[0].reasons = [{ code: 'x', message: '<script>' }];
  const page = reportPage(result);
  expect(page).toContain('>5K</text>');
  expect(page).toContain(`The first 200 of ${result.summary.policy.actions}.`);
  expect(page).toContain('<h1>Backtest of &#60;b&#62;&#38;/web</h1>');
  expect(page).not.toMatch(/<script|https?:|src=|href=|NaN|Infinity|undefined/);
  expect(page.length).toBeLessThan(200_000);
});
