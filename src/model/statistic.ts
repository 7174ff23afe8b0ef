type Ranked = { kind: 'percentile'; percent: number };
export type InstancesStatistic = { kind: 'average' | 'minimum' | 'maximum' | 'sum' } | Ranked;
/**
 * `current` is the mean without the window's first sample, which belongs to the time before it.
 * `latest` is the newest sample, and needs no full window.
 */
export type TimeStatistic =
  { kind: 'average' | 'current' | 'latest' | 'minimum' | 'maximum' | 'throughput' | 'cpuPercentage' } | Ranked;

/** Reduce each instance over time, then across instances. */
export interface Statistic {
  instances: InstancesStatistic;
  time: TimeStatistic;
}

export const STATISTIC_NAMES = [
  'averageOfAverages',
  'minimumOfAverages',
  'maximumOfAverages',
  'percentileOfAverages(90)',
  'maximumOfMaximums',
  'minimumOfMinimums',
  'maximumThroughput',
  'minimumThroughput',
  'averageThroughput',
  'sumThroughput',
  'sumOfAverages',
  'averageCpuPercentage',
];
const EITHER_STAGE = ['average', 'minimum', 'maximum', 'median', 'percentile(90)'];
export const INSTANCES_STATISTIC_NAMES = [...EITHER_STAGE, 'sum'];
export const TIME_STATISTIC_NAMES = [...EITHER_STAGE, 'throughput', 'cpuPercentage'];

function parseEitherStage(name: string): { kind: 'average' | 'minimum' | 'maximum' } | Ranked | undefined {
  if (name === 'average' || name === 'minimum' || name === 'maximum') return { kind: name };
  if (name === 'median') return { kind: 'percentile', percent: 50 };
  const percent = Number(/^percentile\(\s*(\d+(?:\.\d+)?)\s*\)$/.exec(name)?.[1]);
  return percent <= 100 ? { kind: 'percentile', percent } : undefined;
}

export function parseInstancesStatistic(name: string): InstancesStatistic | undefined {
  return name === 'sum' ? { kind: name } : parseEitherStage(name);
}

export function parseTimeStatistic(name: string): TimeStatistic | undefined {
  return name === 'throughput' || name === 'cpuPercentage' ? { kind: name } : parseEitherStage(name);
}

const PAIR = /^([a-z]+)(\([^)]*\))?(?:Of)?([A-Z][A-Za-z]*?)s?(\([^)]*\))?$/;

/** `<instances>Of<Times>`, or `<instances>Throughput`. A trailing `(p)` goes to the stage that lacks one. */
export function parseStatistic(name: string): Statistic | undefined {
  const [, first, firstArgument, second, lastArgument = ''] = PAIR.exec(name) ?? [];
  if (first === undefined || second === undefined) return undefined;
  const firstTakesLast = first === 'percentile' && firstArgument === undefined;
  const instances = parseInstancesStatistic(first + (firstTakesLast ? lastArgument : (firstArgument ?? '')));
  const time = parseTimeStatistic(
    second.charAt(0).toLowerCase() + second.slice(1) + (firstTakesLast ? '' : lastArgument),
  );
  return instances && time ? { instances, time } : undefined;
}

/** Where a percentile stands among `count` sorted values: no interpolation, halves up. */
export function percentileIndex(count: number, percent: number): number {
  return Math.round(((count - 1) * percent) / 100);
}
