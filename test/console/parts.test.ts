import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clustersOf } from '../../src/console/chart/marks.js';
import { fitted, fixedSpanIn, queryOf } from '../../src/console/chart/span.js';
import { titleOf } from '../../src/console/chart/titles.js';
import { diffLines, nearChanges } from '../../src/console/editor/line-diff.js';
import { plainProblem } from '../../src/console/format.js';
import { naturalOrder } from '../../src/util/natural-order.js';

const SEEDED = { seed: 17, numRuns: 100 };

test('clusters keep their distance, and hold each mark of the span once', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(1000), { size: 'medium' }), fc.integer({ min: 1, max: 200 }), (times, apart) => {
      const marks = times.map((time) => ({ time, from: 1, to: time % 3, reasons: [] }));
      const clusters = clustersOf(marks, { from: 100, to: 900 }, apart);
      expect(clusters.reduce((sum, { size }) => sum + size, 0)).toBe(times.filter((t) => t >= 100 && t <= 900).length);
      for (const [index, { time }] of clusters.slice(1).entries())
        expect(time - clusters[index].time).toBeGreaterThanOrEqual(apart);
    }),
    SEEDED,
  );
});

test('a zoom stays within its limits, and an address gives back its span or is refused', () => {
  const limits = { from: 0, to: 1000 };
  expect(fitted({ from: 500, to: 502 }, limits)).toEqual({ from: 486, to: 516 });
  expect(fitted({ from: 900, to: 1100 }, limits)).toEqual({ from: 800, to: 1000 });
  expect(fitted({ from: -900, to: 1900 }, limits)).toEqual(limits);
  const span = { from: 1_800_000_000, to: 1_800_000_060 };
  expect([fixedSpanIn(queryOf(span)), fixedSpanIn(queryOf(undefined))]).toEqual([span, undefined]);
  for (const [from, to] of [['5'], ['9', '5'], ['5', '5'], ['x', '5'], ['0', '1e9'], ['1e300', '2e300']])
    expect(fixedSpanIn({ from, to })).toBe(null);
});

test('a diff holds both texts whole, and shows what is near a change', () => {
  const lines = fc.array(fc.constantFrom('a', 'b', 'c'));
  fc.assert(
    fc.property(lines, lines, (before, after) => {
      const diff = diffLines(before.join('\n'), after.join('\n'));
      const without = (left) => diff.filter(({ kind }) => kind !== left).map(({ text }) => text);
      expect([without('added'), without('removed')]).toEqual([before, after]);
    }),
    SEEDED,
  );
  const shown = nearChanges(diffLines([...'abcdefghijk'].join('\n'), [...'abcdXfYhijk'].join('\n')));
  expect(shown.map(({ text }) => text).join('')).toBe('…cdeXfgYhi…');
});

test.each([
  ['averageOfAverages', 'Average cpu over 1m'],
  ['average of average', 'Average cpu over 1m'],
  ['maximumOfAverages', "Maximum of each instance's average cpu over 1m"],
  ['averageThroughput', 'Average throughput of cpu over 1m'],
])('the title of %s', (statistic, title) => {
  expect(titleOf({ statistic, metric: 'cpu', window: 60 })).toBe(title);
});

test.each([
  ['policies.traffic.target', 'is required', '"target" is required'],
  ['members.1', 'must be text, not 5', 'Item 2 of "members" must be text, not 5'],
  ['cooldown', '"soon" is not a duration', '"cooldown": "soon" is not a duration'],
  ['policies.p.windw', 'unknown key "windw"', 'unknown key "windw"'],
  ['', 'must be a mapping', 'must be a mapping'],
])('a problem at %j names its field', (key, message, plain) => {
  expect(plainProblem({ file: 'body', key, message })).toBe(plain);
});

test('names sort naturally, and none tie', () => {
  const names = ['a', 'B', 'web01', 'web1', 'web2', 'web10'];
  expect(names.toReversed().sort(naturalOrder)).toEqual(names);
});
