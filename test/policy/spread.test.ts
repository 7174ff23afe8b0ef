import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withCount } from '../../src/model/node-state.js';
import { ruleSetsOf } from '../../src/model/rule-set.js';
import { stateToJudge, withNewShadow } from '../../src/model/shadow.js';
import { Evaluation } from '../../src/policy/evaluation.js';
import { Spread } from '../../src/policy/spread.js';
import { MemberWindows } from '../../src/series/member-windows.js';
import { shop, specOf } from '../support/documents.js';

const TARGET = { type: 'target', metric: 'cpu', target: 50, window: 4, in: { stability: 0 } };
const THRESHOLD = { type: 'threshold', metric: 'cpu', window: 4, high: { above: 55 }, low: { below: 40 } };
const POLICIES = {
  'a target on each pod': TARGET,
  'a target on an average': { ...TARGET, scope: 'node', aggregate: 'average' },
  'a threshold on each pod': THRESHOLD,
  'a threshold on the busiest pod': { ...THRESHOLD, statistic: 'maximumOfAverages' },
  'a threshold on an average': { ...THRESHOLD, scope: 'node' },
};

/** The shadow's count at each second. `world(second)` gives the load, the real count, and how many of those serve. */
function shadowOf(policy, seconds: number, world) {
  const spec = specOf(
    shop({ node: { instances: { min: policy.type === 'queue' ? 0 : 1, max: 40 } }, policies: { cpu: policy } }),
  );
  const [rules] = ruleSetsOf('web', spec.nodes.web, spec.groups);
  const record = { spec: spec.nodes.web, state: withNewShadow({ count: world(0).count, installedAt: 0 }, 0) };
  const shape = () => ({ name: 'web', warmup: 0, state: record.state, instances: undefined, queried: [] });
  const windows = new MemberWindows();
  const evaluation = new Evaluation(new Spread(windows, () => record));
  evaluation.follow([rules]);
  windows.setRules(evaluation.rules, () => ['web'], shape, 0);
  return Array.from({ length: seconds }, (_, now) => {
    const { load, count, serving = count, active } = world(now);
    const ready = Array.from({ length: serving }, (_, index) => record.state.ready?.[index] ?? `pod-${now}-${index}`);
    record.state = { ...withCount(record.state, count, rules, now), ready };
    windows.reshape(shape);
    for (const sender of policy.scope === 'node' ? [undefined] : ready)
      windows.byNode.get('web').add(sender, 'cpu', now, load / serving, now);
    if (active !== undefined) windows.byNode.get('web').add(undefined, 'active', now, active, now);
    const [to] = evaluation.advance({ node: stateToJudge(record.state), heldBy: undefined }, now, (_, { to }) => to);
    record.state.shadow = { ...record.state.shadow, ...withCount(record.state.shadow, to, rules, now) };
    return to;
  });
}

test.each(Object.entries(POLICIES))('%s settles at what the load needs, though the fleet stays', (_, policy) => {
  const counts = shadowOf(policy, 240, (now) => ({ count: 3, load: now < 120 ? 300 : 100 }));
  expect([Math.max(...counts), counts[119], Math.min(...counts), counts[239]]).toEqual([6, 6, 2, 2]);
});

test.each(Object.entries(POLICIES))('%s is not moved by what the other scaler does', (_, policy) => {
  const sizes = fc.array(fc.integer({ min: 1, max: 16 }), { minLength: 6, maxLength: 6 });
  fc.assert(
    fc.property(sizes, fc.integer({ min: 2, max: 20 }), fc.integer({ min: 0, max: 12 }), (steps, every, boot) => {
      const countAt = (now) => (now < 20 ? 6 : steps[Math.min(5, Math.floor((now - 20) / every))]);
      const counts = shadowOf(policy, 45 + 6 * every, (now) => ({
        load: 300,
        count: countAt(now),
        serving: Math.min(...Array.from({ length: boot + 1 }, (_, ago) => countAt(now - ago))),
      }));
      expect(new Set(counts)).toEqual(new Set([6]));
    }),
    { seed: 15, numRuns: 12 },
  );
});

test('pods that the other scaler cannot start neither hold the shadow back nor add to its count', () => {
  const counts = shadowOf(THRESHOLD, 200, (now) => ({ count: 10, serving: 2, load: now < 100 ? 600 : 100 }));
  expect([Math.max(...counts), counts.at(-1)]).toEqual([11, 2]);
});

test('a total is the same at any count', () => {
  const counts = shadowOf({ ...TARGET, scope: 'node' }, 60, (now) => ({ count: 1, load: now < 30 ? 250 : 100 }));
  expect([Math.max(...counts), counts.at(-1)]).toEqual([5, 2]);
});

test('a queue wakes a shadow at 0, though the real workers leave no job waiting', () => {
  const policy = { type: 'queue', metric: 'cpu', active: 'active', scope: 'node', max_wait: 5, idle_after: 5 };
  const counts = shadowOf(policy, 120, (now) => ({ count: 8, load: 0, active: now < 60 ? 0 : 2 }));
  expect([counts[59], counts[62] > 0, Math.max(...counts.slice(60)) < 8]).toEqual([0, true, true]);
});
