import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Activity } from '../../src/model/activity.js';
import { candidatesOfTarget, rankForRemoval } from '../../src/model/removal.js';
import { checkSpec } from '../../src/model/spec-checks.js';
import { replay } from '../../src/simulate/replay.js';
import { shop, specOf } from '../support/documents.js';

const nodeWith = (node) => specOf(shop({ node })).nodes.web;
const ONLY_IDLE = { busy: 'jobs', only_idle: true };

test('whatever is asked for, no protected instance goes, nor under only_idle one that is not idle', () => {
  const instance = fc.record({
    busy: fc.option(fc.nat(3), { nil: undefined }),
    protected: fc.boolean(),
    standing: fc.constantFrom(undefined, 'refused'),
  });
  const spec = nodeWith({ scale_in: ONLY_IDLE });
  const property = fc.property(fc.array(instance), (drawn) => {
    const candidates = drawn.map((each, ordinal) => ({ ...each, instance: `web_${ordinal}`, ordinal }));
    const { removable, kept } = rankForRemoval(spec, candidates, { lost: ['web_0', 'web_1'] });
    expect(new Set(removable)).toEqual(new Set(candidates.filter((each) => each.busy === 0 && !each.protected)));
    expect(kept.least).toBe(candidates.length - removable.length);
  });
  fc.assert(property, { seed: 1 });
});

test('an idle instance stays while one that may be gone cannot be removed', () => {
  const rank = (busy) =>
    rankForRemoval(nodeWith({ scale_in: ONLY_IDLE }), [
      { instance: 'a', ordinal: 1, busy: 0 },
      { instance: 'b', ordinal: 2, busy, standing: 'doubted' },
    ]);
  expect(rank(undefined)).toMatchObject({ removable: [], kept: { least: 2 } });
  expect(rank(0).removable.map(({ instance }) => instance)).toEqual(['b', 'a']);
});

test('a StatefulSet cannot go below its highest busy pod, and a place that nobody reports for is not idle', () => {
  const busy = new Map(Object.entries({ 'web-0': 0, 'web-1': 1, 'web-2': 0 }));
  const leastOf = (kind, state) => {
    const spec = nodeWith({ scale_in: ONLY_IDLE, driver: { type: 'kubernetes', name: 'web', kind } });
    return rankForRemoval(spec, candidatesOfTarget(state, busy, new Set())).kept.least;
  };
  const ready = [...busy.keys()];
  expect([leastOf('StatefulSet', { count: 3, ready }), leastOf('Deployment', { count: 5, ready })]).toEqual([2, 1]);
  expect(leastOf('Deployment', { count: 5 })).toBe(3);
});

test('a value is fresh only if it is recent, the latest, and from this start of the instance', () => {
  const activity = new Activity('jobs', 30);
  for (const [instance, time, value, arrival] of [
    ['overtaken', 99, 4, 99],
    ['overtaken', 95, 0, 100],
    ['late', 60, 0, 100],
    ['ahead', 200, 0, 60],
    ['ended', 98, 0, 98],
    ['ended', 99, Number.NaN, 99],
    ['restarted', 90, 0, 90],
  ])
    activity.add(instance, time, value, arrival);
  const node = { spec: nodeWith({}), state: { count: 5 } };
  expect([...activity.fresh(node, (name) => (name === 'restarted' ? 95 : 0), 100)]).toEqual([['overtaken', 4]]);
});

test.each([
  [{ interval: 60 }, ['give it at least 2m']],
  [{ interval: 5, metrics: ['cpu'] }, ['jobs is not among the metrics of scrape']],
  [{ interval: 15, metrics: ['job*'] }, []],
])('a scrape of %j that cannot keep the busy metric fresh is warned of', (scrape, wanted) => {
  const { warnings } = checkSpec(specOf(shop({ node: { scale_in: ONLY_IDLE, scrape } })));
  expect(warnings.map(({ message }) => message)).toEqual(wanted.map((text) => expect.stringContaining(text)));
});

test('a replay waits for an idle instance, and removes that one', () => {
  const spec = specOf(shop({ node: { instances: { initial: 3, min: 1, max: 3 }, scale_in: ONLY_IDLE } }));
  const samples = Array.from({ length: 60 }, (_, time) =>
    ['web_1', 'web_2', 'web_3'].flatMap((instance) => [
      { node: 'web', instance, time, metric: 'cpu', value: 1 },
      { node: 'web', instance, time, metric: 'jobs', value: Number(instance !== 'web_1' || time < 20) },
    ]),
  ).flat();
  const warnings = [];
  const actions = replay(spec, { samples, start: 0, end: 59 }, (text) => warnings.push(text));
  expect([actions.map(({ time, to }) => [time, to]), warnings]).toEqual([
    [[20, 2]],
    [expect.stringContaining('held back')],
  ]);
});
