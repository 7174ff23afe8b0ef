import * as z from 'zod';
import { didYouMean, quote, suggestion } from '../util/text.js';
import { isTimeZone } from './calendar.js';
import { LIMITS } from './limits.js';
import { instanceCount, mapping, metricName, positiveDuration } from './schema-parts.js';
import { parseStatistic, parseTimeStatistic, STATISTIC_NAMES, TIME_STATISTIC_NAMES } from './statistic.js';

/* The keys that several types of policy share. */

const SHARE_FORMS = 'must be a share from 0% to 100%';
const STEP_FORMS = 'must be a whole number of instances from 1, or a share such as 25%';

export const step = z.union(
  [z.int().min(1, STEP_FORMS), z.string().regex(/^(?!0+(\.0+)?%)\d{1,5}(\.\d+)?%$/, STEP_FORMS)],
  {
    error: STEP_FORMS,
  },
);

export function statisticName(parse: (text: string) => unknown, names: string[]): z.ZodString {
  return z.string().refine((text) => parse(text) !== undefined, {
    error: ({ input }) => `${quote(String(input))} is not a statistic here${didYouMean(String(input), names)}`,
  });
}

export const share = z.string({ error: SHARE_FORMS }).regex(/^(100|\d{1,2}(\.\d+)?)%$/, SHARE_FORMS);
export const timeStatistic = statisticName(parseTimeStatistic, TIME_STATISTIC_NAMES).optional();
export const timezone = z.string().refine(isTimeZone, {
  error: ({ input }) =>
    `${quote(String(input))} is not an IANA time zone${suggestion(String(input), Intl.supportedValuesOf('timeZone'))}`,
});
export const upper = { above: z.number().optional(), at_least: z.number().optional() };
export const lower = { below: z.number().optional(), at_most: z.number().optional() };

/** What every policy that reads a metric has. */
export const reading = {
  metric: metricName,
  /** Default: `instance` once an instance has sent the metric, else `node`. */
  scope: z.enum(['node', 'instance']).optional(),
  stale_after: positiveDuration.optional(),
};
/** What a policy holds beyond its need. */
export const reserve = { spare: instanceCount.optional(), min_awake: instanceCount.min(1).optional() };
export const lostAfter = positiveDuration.default(900);
export const fallback = mapping({
  count: z.int().min(1).max(LIMITS.instancesPerNode),
  after: positiveDuration.default(300),
}).optional();

export interface Limits {
  above?: number;
  at_least?: number;
  below?: number;
  at_most?: number;
}

export function thresholdOf({ above, at_least, below, at_most }: Limits): number {
  return (above ?? at_least ?? below ?? at_most) as number;
}

export const guard = mapping({
  ...reading,
  statistic: statisticName(parseStatistic, STATISTIC_NAMES).optional(),
  window: positiveDuration.default(60),
  ...upper,
  ...lower,
  /** What it is while its metric has no value. */
  missing: z.enum(['closed', 'open']).default('closed'),
})
  .refine(
    ({ above, at_least, below, at_most }) =>
      [above, at_least, below, at_most].filter((limit) => limit !== undefined).length === 1,
    'needs one of "above", "at_least", "below" and "at_most"',
  )
  .optional();

export const positive = z.number().positive('must be more than 0');

export type GuardSpec = NonNullable<z.output<typeof guard>>;

/** What every policy that decides a count from a metric has. */
export interface Reading {
  /** Absent where the policy's definition works it out. */
  metric?: string;
  scope?: 'node' | 'instance';
  stale_after?: number;
  lost_after: number;
  fallback?: z.output<typeof fallback>;
  when?: GuardSpec;
}
