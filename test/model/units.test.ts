import { expect, test } from 'vitest';
import { withFailure } from '../../src/model/node-state.js';
import { parseStatistic } from '../../src/model/statistic.js';
import { formatDuration, parseDuration } from '../../src/util/duration.js';
import { parseTime } from '../../src/util/time.js';

test.each([
  [20, 20],
  ['20', 20],
  ['500ms', 0.5],
  ['20s', 20],
  ['5m', 300],
  ['1h30m', 5400],
  ['2d', 172_800],
  ['1.5h', 5400],
  [0, 0],
])('the duration %j is %d s', (input, seconds) => {
  expect(parseDuration(input)).toBe(seconds);
});

test.each(['', 's', '-5s', -1, '5x', '1h30', '5 minutes', '1e3', Number.POSITIVE_INFINITY, '99999d'])(
  '%j is not a duration',
  (input) => {
    expect(parseDuration(input)).toBeUndefined();
  },
);

test.each([
  [0, '0s'],
  [0.25, '250ms'],
  [59.6, '1m'],
  [5400, '1h30m'],
  [90_061, '1d1h'],
])('%d s is shown as %s', (seconds, text) => {
  expect(formatDuration(seconds)).toBe(text);
});

test.each([
  ['2026-01-02T03:04:05Z', 1_767_323_045],
  ['2026-01-02T04:04:05.25+01:00', 1_767_323_045.25],
  ['2026-01-01T22:04:05-0500', 1_767_323_045],
  ['2026-01-02 03:04:05', 1_767_323_045],
  ['1767323045.5', 1_767_323_045.5],
  ['2026-02-30T00:00:00Z', undefined],
  ['2026-01-02T25:00:00Z', undefined],
  ['01/02/2026', undefined],
])('the time %s reads as %s', (text, seconds) => {
  expect(parseTime(text)).toBe(seconds);
});

test.each([
  ['averageOfAverages', { kind: 'average' }, { kind: 'average' }],
  ['maximumOfMaximums', { kind: 'maximum' }, { kind: 'maximum' }],
  ['minimumThroughput', { kind: 'minimum' }, { kind: 'throughput' }],
  ['sumOfMedians', { kind: 'sum' }, { kind: 'percentile', percent: 50 }],
  ['percentileOfAverages(99.9)', { kind: 'percentile', percent: 99.9 }, { kind: 'average' }],
  ['maximumOfPercentiles(95)', { kind: 'maximum' }, { kind: 'percentile', percent: 95 }],
  ['averageCpuPercentage', { kind: 'average' }, { kind: 'cpuPercentage' }],
])('%s names both stages', (name, instances, time) => {
  expect(parseStatistic(name)).toEqual({ instances, time });
});

test.each(['percentileOfAverages', 'percentileOfAverages(101)', 'averageOfSums', 'throughputOfAverages', 'average'])(
  '%s is not a statistic',
  (name) => {
    expect(parseStatistic(name)).toBeUndefined();
  },
);

test('back-off doubles from 10 s and stops at 5 min', () => {
  let state = { count: 1 };
  const lengths = Array.from({ length: 7 }, () => {
    state = withFailure(state, 0);
    return state.backoff.until;
  });
  expect(lengths).toEqual([10, 20, 40, 80, 160, 300, 300]);
});
