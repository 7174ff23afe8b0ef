import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { parseTimeStatistic } from '../../src/model/statistic.js';
import { Series } from '../../src/series/series.js';
import { Source } from '../../src/series/source.js';
import { WatchedMetric } from '../../src/series/watched-metric.js';
import { Window } from '../../src/series/window.js';

const ruleOf = (statistic, window) => ({ metric: 'm', window, statistic: { time: parseTimeStatistic(statistic) } });
const STATISTICS = ['average', 'maximum', 'throughput', 'percentile(75)'];

test('long windows equal fresh ones after any mix of new, late and repeated samples', () => {
  const burst = fc.record({
    back: fc.oneof(fc.integer({ min: -40, max: 3 }), fc.nat(900)),
    count: fc.constantFrom(1, 1, 2, 5, 150, 300),
    stride: fc.constantFrom(0, 0.5, -0.5, 1, -1, 0.25),
    seed: fc.nat(999),
    look: fc.boolean(),
  });
  let compared = 0;
  fc.assert(
    fc.property(fc.array(burst, { minLength: 10, maxLength: 30 }), (bursts) => {
      const series = new Series(new WatchedMetric('m', 600));
      const windows = STATISTICS.map((name) => new Window(series, ruleOf(name, 600)));
      const all = new Map();
      let newest = 0;
      const add = (time, value) => {
        expect(series.add(time, value, 0)).toBe(true);
        all.set(time, value);
        newest = Math.max(newest, time);
      };
      for (let time = 0; time < 700; time++) add(time, (time * 37) % 1000);
      for (const { back, count, stride, seed, look } of bursts) {
        const start = newest - back;
        for (let index = 0; index < count; index++) add(start + index * stride, (seed + index * 389) % 1000);
        if (!look) continue;
        const inOrder = new Series(new WatchedMetric('m', 600));
        for (const [time, value] of [...all].sort(([a], [b]) => a - b)) inOrder.add(time, value, 0);
        for (const window of windows) {
          expect(window.read(0).value).toBeCloseTo(new Window(inOrder, window.rule).read(0).value, 9);
          compared++;
        }
      }
    }),
    { numRuns: 40 },
  );
  expect(compared).toBeGreaterThan(1000);
});

test.each(STATISTICS)('a repeated or late sample does not make %s read its whole window again', (statistic) => {
  const series = new Series(new WatchedMetric('m', 20_000));
  const window = new Window(series, ruleOf(statistic, 20_000));
  for (let time = 0; time <= 20_000; time++) series.add(time, time % 97, 0);
  window.read(0);
  const reads = vi.spyOn(series, 'valueAt');
  for (let time = 20_001; time <= 20_010; time++) {
    for (const [at, value] of [
      [time, 1],
      [time, 2],
      [time - 3.5, 3],
    ])
      series.add(at, value, 0);
    expect(window.read(0).kind).toBe('value');
  }
  expect(reads.mock.calls.length).toBeLessThan(300);
});

test('a backlog sent newest first moves each sample a few times, not once for every other', () => {
  const series = new Series(new WatchedMetric('m', 100_000));
  let moved = 0;
  const { copyWithin } = Float64Array.prototype;
  const spy = vi.spyOn(Float64Array.prototype, 'copyWithin').mockImplementation(function (to, from, end) {
    moved += ((end ?? this.length) - from) / 2;
    return copyWithin.call(this, to, from, end);
  });
  for (let time = 20_000; time >= 0; time--) series.add(time, time, 0);
  const reading = new Window(series, ruleOf('average', 20_000)).read(0);
  spy.mockRestore();
  expect(reading.value).toBe(10_000);
  expect(moved).toBeLessThan(20 * 20_000);
});

/** An instance that started at 10,000, whose agent sends `valueAt(second)` each `every` s by a clock that is `offsetAt(second)` out. */
function readings(statistic, { offsetAt, valueAt, every = 5 }) {
  const source = new Source({ instance: 'a', createdAt: 10_000, startedAt: 10_000 }, 10_000);
  const rule = ruleOf(statistic, 60);
  return Array.from({ length: 400 }, (_, second) => {
    const now = 10_000 + second;
    if (second % every === 0) source.add(new WatchedMetric('m', 60), now + offsetAt(second), valueAt(second), now);
    const { reading } = source.observe(rule, now);
    return reading.value ?? reading.cause;
  });
}

test.each([-3600, -250, -45, -22, 22, 45])(
  "a window recovers within its length from a step of %i s of the agent's clock",
  (step) => {
    const offsetAt = (second) => (second < 200 ? 0 : step);
    const gauge = readings('average', { offsetAt, valueAt: (second) => (second < 200 ? 10 : 90) });
    expect(gauge[199]).toBe(10);
    expect(new Set(gauge.slice(260))).toEqual(new Set([90]));
    const rates = readings('throughput', { offsetAt, valueAt: (second) => 1000 + 7 * second });
    expect(new Set(rates.filter((rate) => typeof rate === 'number'))).toEqual(new Set([7]));
    expect(new Set(rates.slice(260))).toEqual(new Set([7]));
  },
);

test('an agent whose clock is an hour slow from the start is heard', () => {
  expect(readings('average', { offsetAt: () => -3600, valueAt: () => 50 })[60]).toBe(50);
});

test('an agent that repeats its last sample goes stale', () => {
  const seen = readings('average', { offsetAt: (second) => Math.min(0, 200 - second), valueAt: () => 5 });
  expect([seen[200], seen[220], seen[399]]).toEqual([5, 'stale', 'stale']);
});

test('a backlog is not taken for a clock that was set back', () => {
  const series = new Series(new WatchedMetric('m', 60));
  const window = new Window(series, ruleOf('average', 60));
  for (let time = 10_000; time <= 10_100; time++) series.add(time, 90, time);
  for (let old = 0; old < 80; old++) series.add(5000 + old, 1, 10_101 + Math.floor(old / 10));
  expect([window.read(10_109).value, window.read(10_111).cause]).toEqual([90, 'stale']);
});

test.each(['before', 'after'])(
  'a rate leaves out the step across an end marker, with history filled in %s it',
  (order) => {
    const source = new Source({ instance: 'a', createdAt: 0, startedAt: 0 }, 0);
    const refill = () => {
      for (let time = 100; time <= 200; time += 5) source.add(new WatchedMetric('m', 60), time, 3 * time, time);
    };
    if (order === 'before') refill();
    source.end('m', 215);
    for (const time of [215, 220]) source.add(new WatchedMetric('m', 60), time, 1e6 + 3 * time, time);
    if (order === 'after') refill();
    expect(source.observe(ruleOf('throughput', 60), 220).reading.value).toBe(3);
  },
);
