import type { Limit, Rule } from '../model/rule.js';
import { formatDuration } from '../util/duration.js';
import { formatNumber, plural } from '../util/text.js';
import type { Assessment } from './assessment.js';

/* Phrases that the reasons of several types of policy share. */

export function describeLimit(name: 'high' | 'low', side: Limit): string {
  const words = name === 'high' ? ['above', 'at least'] : ['below', 'at most'];
  return `${words[Number(side.inclusive)]} ${side.threshold}`;
}

export function measure({ rule }: Assessment, value: number): string {
  return `${rule.statisticName} of ${rule.metric} over ${formatDuration(rule.window)} is ${formatNumber(value)}`;
}

/** The load of the whole node, as a chart's title begins. */
export function totalOf({ metric, statistic: { time } }: Pick<Rule, 'metric' | 'statistic'>): string {
  return `Total ${metric}${time.kind === 'throughput' ? ' a second' : ''}`;
}

/** Follows a figure that is lower than the instances' own values, and says why. */
export function withSettling({ settlingAsZero }: Assessment): string {
  return settlingAsZero ? ` (counting ${plural(settlingAsZero, 'settling instance')} as 0)` : '';
}

/** A forecast is good to three digits at the most. */
export function rounded(value: number): number {
  return Number(value.toPrecision(value < 1000 ? 3 : 4));
}

export const AFTER_RESIZE = 'scale-in waits until the window has passed since the count changed';
