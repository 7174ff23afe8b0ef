import type { Rule } from './rule.js';

/** The values strictly between these two. */
export interface Range {
  above: number;
  below: number;
}

/** Sums of these do not overflow. */
const LARGEST = 1e100;
/** Far more than the rounding error of a mean of 100,000 values. */
const MARGIN = 1e-9;
const NO_VALUES: Range = { above: 0, below: 0 };

/**
 * While all of a rule's samples lie in this range, so does its statistic, and neither side breaches.
 * It is empty for a rate, for a sum, and for a rule without thresholds.
 */
export function calmRangeOf({ high, low, statistic: { time, instances } }: Rule): Range {
  if (!(high ?? low) || instances.kind === 'sum' || time.kind === 'throughput' || time.kind === 'cpuPercentage')
    return NO_VALUES;
  const margin = MARGIN * Math.max(Math.abs(high?.threshold ?? 0), Math.abs(low?.threshold ?? 0), 1 / LARGEST);
  return {
    above: low ? Math.max(-LARGEST, low.threshold + margin) : -LARGEST,
    below: high ? Math.min(LARGEST, high.threshold - margin) : LARGEST,
  };
}

export function isWithin({ above, below }: Range, value: number): boolean {
  return value > above && value < below;
}
