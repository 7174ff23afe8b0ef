import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseInstancesStatistic, parseTimeStatistic } from '../../src/model/statistic.js';
import { acrossInstances } from '../../src/policy/across-instances.js';
import { Arrivals } from '../../src/series/arrivals.js';
import { Series } from '../../src/series/series.js';
import { WatchedMetric } from '../../src/series/watched-metric.js';
import { Window } from '../../src/series/window.js';

function windowOf(statistic, window, staleAfter?) {
  const series = new Series(new WatchedMetric('m', window));
  return {
    series,
    window: new Window(series, { window, staleAfter, statistic: { time: parseTimeStatistic(statistic) } }),
  };
}

/** The value after `points`, each arriving at its own time, or the cause of there being none. */
function read(statistic, length, points, now = points.at(-1)[0], staleAfter?) {
  const { series, window } = windowOf(statistic, length, staleAfter);
  for (const [time, value, arrival = time] of points) series.add(time, value, arrival);
  const reading = window.read(now);
  return reading.value ?? reading.cause;
}

const eachSecond = (values, from = 0) => values.map((value, index) => [from + index, value]);

describe("Cloudify 2's worked values", () => {
  test.each([
    [[0, 1], { minimum: 0, maximum: 1, average: 0.5, 0: 0, 1: 0, 49: 0, 50: 1, 51: 1, 99: 1, 100: 1 }],
    [[2, 0, 1], { minimum: 0, maximum: 2, average: 1, 0: 0, 1: 0, 49: 1, 50: 1, 51: 1, 99: 2, 100: 2 }],
  ])('%j, over time and across instances', (values, expected) => {
    for (const [key, value] of Object.entries(expected)) {
      const name = /\d/.test(key) ? `percentile(${key})` : key;
      expect(read(name, values.length - 1, eachSecond(values)), name).toBe(value);
      expect(acrossInstances(parseInstancesStatistic(name), values), name).toBe(value);
    }
  });

  test('nothing has no statistic', () => {
    for (const name of ['minimum', 'maximum', 'average', 'median']) {
      expect(acrossInstances(parseInstancesStatistic(name), [])).toBeUndefined();
      expect(read(name, 2, [], 0)).toBe('no_samples');
    }
    expect(read('average', 2, [[0, 1]])).toBe('filling');
  });

  test('a counter that rises by one each second has a throughput of 1', () => {
    expect(read('throughput', 4, eachSecond([0, 1, 2, 3, 4]))).toBe(1);
    expect(read('throughput', 99, eachSecond([...new Array(100).keys()], 10))).toBe(1);
    // 0.001 for each millisecond, as a percentage.
    expect(read('cpuPercentage', 4, eachSecond([0, 1, 2, 3, 4]))).toBe(0.1);
  });
});

test.each([
  ['both ends are in the window', 'average', 2, eachSecond([100, 1, 2, 3]), 2],
  ['a drop to under half is a reset', 'throughput', 2, eachSecond([1000, 1010, 30]), 20],
  ['a drop to half or more adds nothing', 'throughput', 2, eachSecond([1000, 500, 510]), 5],
  [
    'a second sample for one time replaces the first',
    'maximum',
    1,
    [
      [0, 9],
      [1, 1],
      [0, 2, 1],
      [1, 1],
    ],
    2,
  ],
  [
    'a slow agent borrows the sample before',
    'average',
    10,
    [
      [0, 1],
      [60, 3],
      [120, 5],
    ],
    4,
  ],
  [
    'a window with only recent samples has no value',
    'average',
    10,
    [
      [0, 1],
      [16, 1],
      [20, 1],
    ],
    'gap',
  ],
  [
    'a sample at half the window is enough',
    'average',
    10,
    [
      [0, 1],
      [15, 2],
      [20, 4],
    ],
    3,
  ],
  ['a sum past the largest number is no value', 'average', 1, eachSecond([1e308, 1e308]), 'overflow'],
])('%s', (_name, statistic, length, points, expected) => {
  expect(read(statistic, length, points)).toBe(expected);
});

test("freshness goes by arrival, so an agent's slow clock does not empty the window", () => {
  const late = eachSecond([1, 1, 1]).map(([time, value]) => [time, value, time + 500]);
  expect([512, 513].map((now) => read('average', 2, late, now))).toEqual([1, 'stale']);
  expect([505, 506].map((now) => read('average', 2, late, now, 3))).toEqual([1, 'stale']);
});

test('a huge value leaves no trace once it has left the window', () => {
  const { series, window } = windowOf('average', 3);
  const seen = [0.1, 1e18, 0.3, 0, 0, 0, 0].map(
    (value, time) => series.add(time, value, time) && window.read(time).value,
  );
  expect(seen.at(-1)).toBe(0);
});

describe('the stale limit', () => {
  const limitAfter = (times, window = 300) => {
    const arrivals = new Arrivals();
    for (const time of times) arrivals.noteArrival(time);
    return arrivals.staleLimit(window);
  };
  const burst = (from) => Array.from({ length: 11 }, (_, second) => from + second);

  test('is 10 s, or three mean gaps, counting each second once', () => {
    expect(limitAfter([0, 1, 2])).toBe(10);
    expect(limitAfter([0, 0.1, 0.2, 20, 20.5, 40])).toBe(60);
  });

  test('stretches after two silences, up to the window', () => {
    expect(limitAfter([...burst(0), ...burst(50)])).toBe(10);
    expect(limitAfter([...burst(0), ...burst(50), ...burst(100)])).toBe(40);
    expect(limitAfter([...burst(0), ...burst(50), ...burst(100)], 30)).toBe(30);
  });
});

test('a series keeps only its span, and refuses a window past the limit', () => {
  const steady = new Series(new WatchedMetric('m', 10));
  for (let time = 0; time < 10_000; time++) steady.add(time, 1, time);
  expect(steady.cells.length / 2).toBeLessThan(40);
  const flooded = new Series(new WatchedMetric('m', 10));
  expect(Array.from({ length: 250_000 }, (_, index) => flooded.add(index / 1e6, 1, 0))).toContain(false);
});

test('incremental statistics equal a recount, whatever the order of samples', () => {
  const recount = {
    average: (values) => values.reduce((a, b) => a + b) / values.length,
    minimum: (values) => Math.min(...values),
    maximum: (values) => Math.max(...values),
    'percentile(75)': (values) => values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * 0.75)],
    throughput: (values, span) =>
      values
        .slice(1)
        .reduce(
          (sum, value, i) => sum + (value >= values[i] ? value - values[i] : value < values[i] / 2 ? value : 0),
          0,
        ) / span,
  };
  let compared = 0;
  const steps = fc.array(fc.tuple(fc.integer({ min: -3, max: 4 }), fc.nat(1000), fc.boolean()), {
    minLength: 20,
    maxLength: 200,
    size: 'max',
  });
  fc.assert(
    fc.property(
      fc.constantFrom(...Object.keys(recount)),
      fc.oneof(fc.integer({ min: 5, max: 30 }), fc.integer({ min: 130, max: 160 })),
      steps,
      (statistic, length, moves) => {
        const { series, window } = windowOf(statistic, length);
        const all = new Map();
        let newest = 0;
        for (const [move, value, look] of moves) {
          all.set(newest + move, value);
          series.add(newest + move, value, 0);
          newest = Math.max(...all.keys());
          const reading = look && window.read(0);
          if (reading.kind !== 'value') continue;
          const times = [...all.keys()].filter((time) => time >= newest - length).sort((a, b) => a - b);
          expect(reading.value).toBeCloseTo(
            recount[statistic](
              times.map((time) => all.get(time)),
              newest - times[0],
            ),
            9,
          );
          compared++;
        }
      },
    ),
  );
  expect(compared).toBeGreaterThan(1000);
});

test("a lone sample is joined by the one before it where the agent is slow, and not across a quick agent's silence", () => {
  const steady = (every) => Array.from({ length: 10 }, (_, index) => [100 + (index - 9) * every, 50]);
  expect(read('average', 6, [...steady(8), [108, 2]])).toBe(26);
  expect(read('average', 6, [...steady(1), [108, 2]])).toBe('gap');
});
