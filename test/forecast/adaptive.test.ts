import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BootTimer } from '../../src/policy/adaptive/boot-timer.js';
import { Forecaster } from '../../src/policy/adaptive/forecaster.js';
import { newModel } from '../../src/policy/adaptive/model.js';
import { runPolicies } from '../../src/simulate/closed-loop.js';
import { score } from '../../src/simulate/scores.js';
import { SimulatedNode } from '../../src/simulate/simulated-node.js';
import { adaptive, DAY, dailyJump, ruleOf, wavy } from './loads.js';

const ROLE = ruleOf().role;

function run(days, loadAt, keys = {}) {
  const workload = {
    start: 0,
    tick: 15,
    capacity: 1,
    boot: 180,
    load: Float64Array.from({ length: days * DAY }, (_, step) => loadAt(step)),
  };
  const supply = runPolicies(adaptive(keys), 'web', workload);
  return { supply, scoredFrom: (day) => score(workload, supply, day * DAY) };
}

test('it keeps to its budget from the first day, and a looser budget costs less', () => {
  const [tight, loose] = ['0.1%', '2%'].map((max_unserved) => run(4, wavy, { max_unserved }).scoredFrom(0));
  expect(tight.unserved).toBeLessThan(0.001);
  expect(loose.unserved).toBeLessThan(0.02);
  expect(loose.instance_hours).toBeLessThan(tight.instance_hours);
  expect(tight.mean_instances).toBeLessThan(26);
});

test('it learns a daily jump, and has the instances ready before it', () => {
  const { supply } = run(6, dailyJump);
  expect(supply.ready[2160]).toBeLessThan(30);
  expect(supply.ready[5 * DAY + 2160]).toBeGreaterThanOrEqual(55);
  expect(supply.instances[5 * DAY + 1500]).toBeLessThan(30);
});

test('an unforeseen surge is ordered for at the next tick, and not several times over', () => {
  const { instances } = run(2, (step) => (step < 1.5 * DAY ? 20 : 100)).supply;
  expect(instances[1.5 * DAY]).toBeLessThanOrEqual(22);
  expect(instances[1.5 * DAY + 1]).toBeGreaterThanOrEqual(100);
  expect(Math.max(...instances)).toBeLessThanOrEqual(160);
});

test("a counter on each instance serves as well as the node's load", () => {
  const [whole, summed] = [{}, { metric: 'requests', time_statistic: 'throughput' }].map((keys) =>
    run(2, wavy, keys).scoredFrom(1),
  );
  expect(summed.unserved).toBeLessThan(0.001);
  expect(summed.instance_hours / whole.instance_hours).toBeCloseTo(1, 1);
});

test('it measures the boot time', () => {
  const node = new SimulatedNode('web', adaptive(), 0, 420);
  const boots = new Set();
  for (let now = 0; now < 900; now += 15) {
    node.windows.add(undefined, 'load', now, 50, now);
    node.evaluate(now);
    boots.add(node.latest.get(undefined).state.assessments[0].observation.outlook?.boot);
  }
  expect([...boots]).toEqual([undefined, 180, 420]);
});

test('whatever the load and its gaps, the outlook is finite and the model survives JSON at a bounded size', () => {
  const stretch = fc.record({
    load: fc.oneof(fc.constant(0), fc.double({ min: 0, max: 1e30, noNaN: true }), fc.nat(100)),
    steps: fc.nat(60),
    gap: fc.constantFrom(0, 0, 100, 1e6, -500),
  });
  fc.assert(
    fc.property(fc.array(stretch, { maxLength: 20 }), (stretches) => {
      const forecaster = new Forecaster(newModel('load'));
      let now = 1e9;
      for (const { load, steps, gap } of stretches) {
        now += gap;
        for (let step = 0; step <= steps; step++, now += 15) forecaster.learn(load, ROLE, now);
        expect(forecaster.outlook.forecast + forecaster.outlook.headroom).toBeLessThan(1e33);
        expect(forecaster.outlook.headroom).toBeGreaterThanOrEqual(0);
      }
      expect(JSON.stringify(forecaster.model)).not.toContain('null');
    }),
    { seed: 6, numRuns: 150 },
  );
  const full = new Forecaster(newModel('load'));
  for (let step = 0; step < 8 * DAY; step++) full.learn(wavy(step % DAY), ROLE, step * 15);
  expect(JSON.stringify(full.model).length).toBeLessThan(150_000);
});

test('a boot is not measured across a time when the target lists no instances', () => {
  const timer = new BootTimer();
  const sizes = [{ ordered: 1, serving: 1 }, { ordered: 2, serving: 1 }, undefined, { ordered: 2, serving: 2 }];
  expect(sizes.flatMap((size, index) => timer.watch(size, 100 * index) ?? [])).toEqual([]);
});
