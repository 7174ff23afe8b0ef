import * as z from 'zod';
import { didYouMean, quote } from '../util/text.js';
import { cronFault, isTimeZone, looksLikeDate, wallTimeOf } from './calendar.js';
import { duration, instanceCount, mapping, metricName, positiveDuration } from './schema-parts.js';
import {
  INSTANCES_STATISTIC_NAMES,
  parseInstancesStatistic,
  parseStatistic,
  parseTimeStatistic,
  STATISTIC_NAMES,
  TIME_STATISTIC_NAMES,
} from './statistic.js';

const SHARE_FORMS = 'must be a share from 0% to 100%';
const STEP_FORMS = 'must be a whole number of instances from 1, or a share such as 25%';

const step = z.union([z.int().min(1, STEP_FORMS), z.string().regex(/^(?!0+(\.0+)?%)\d{1,5}(\.\d+)?%$/, STEP_FORMS)], {
  error: STEP_FORMS,
});

function statisticName(parse: (text: string) => unknown, names: string[]): z.ZodString {
  return z.string().refine((text) => parse(text) !== undefined, {
    error: ({ input }) => `${quote(String(input))} is not a statistic here${didYouMean(String(input), names)}`,
  });
}

const share = z.string({ error: SHARE_FORMS }).regex(/^(100|\d{1,2}(\.\d+)?)%$/, SHARE_FORMS);
const timeStatistic = statisticName(parseTimeStatistic, TIME_STATISTIC_NAMES).optional();
const upper = { above: z.number().optional(), at_least: z.number().optional() };
const lower = { below: z.number().optional(), at_most: z.number().optional() };

/** What every policy that reads a metric has. */
const reading = {
  metric: metricName,
  /** Default: `instance` once an instance has sent the metric, else `node`. */
  scope: z.enum(['node', 'instance']).optional(),
  stale_after: positiveDuration.optional(),
};
const lostAfter = positiveDuration.default(900);
const fallback = mapping({ count: instanceCount.min(1), after: positiveDuration.default(300) }).optional();

export interface Limits {
  above?: number;
  at_least?: number;
  below?: number;
  at_most?: number;
}

export function thresholdOf({ above, at_least, below, at_most }: Limits): number {
  return (above ?? at_least ?? below ?? at_most) as number;
}

const oneUpper = ({ above, at_least }: Limits): boolean => (above === undefined) !== (at_least === undefined);
const oneLower = ({ below, at_most }: Limits): boolean => (below === undefined) !== (at_most === undefined);
const ONE_UPPER = 'needs one of "above" and "at_least"';
const ONE_LOWER = 'needs one of "below" and "at_most"';

const guard = mapping({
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

function checkBands(sign: 1 | -1): (side: Limits & { steps?: Limits[] }, context: z.RefinementCtx) => void {
  return (side, context) =>
    side.steps?.forEach((band, index) => {
      const before = thresholdOf(side.steps?.[index - 1] ?? side);
      if (sign * (thresholdOf(band) - before) > 0) return;
      const message = `each step must lie ${sign > 0 ? 'above' : 'below'} the threshold before it (${before})`;
      context.addIssue({ code: 'custom', path: ['steps', index], message });
    });
}

const high = mapping({
  ...upper,
  add: step.default(1),
  stability: duration.optional(),
  steps: z.array(mapping({ ...upper, add: step }).refine(oneUpper, ONE_UPPER)).optional(),
  when: guard,
})
  .refine(oneUpper, ONE_UPPER)
  .superRefine(checkBands(1));

const low = mapping({
  ...lower,
  remove: step.default(1),
  stability: duration.optional(),
  steps: z.array(mapping({ ...lower, remove: step }).refine(oneLower, ONE_LOWER)).optional(),
  avoid_flapping: z.boolean().optional(),
  when: guard,
})
  .refine(oneLower, ONE_LOWER)
  .superRefine(checkBands(-1));

const thresholdPolicy = mapping({
  type: z.literal('threshold'),
  ...reading,
  statistic: statisticName(parseStatistic, STATISTIC_NAMES).optional(),
  instances_statistic: statisticName(parseInstancesStatistic, INSTANCES_STATISTIC_NAMES).optional(),
  time_statistic: timeStatistic,
  window: positiveDuration.default(300),
  stability: duration.default(0),
  lost_after: lostAfter,
  missing: z.enum(['hold', 'zero', 'breach']).default('hold'),
  fallback,
  high: high.optional(),
  low: low.optional(),
  when: guard,
}).superRefine((policy, context) => {
  const fail = (path: string[], message: string): void => context.addIssue({ code: 'custom', path, message });
  if (!policy.high && !policy.low) fail([], 'needs "high", "low" or both');
  if (policy.statistic && (policy.instances_statistic || policy.time_statistic)) {
    fail(['statistic'], 'give either "statistic", or "instances_statistic" and "time_statistic"');
  }
  if (policy.low?.avoid_flapping && !policy.high) fail(['low', 'avoid_flapping'], 'needs a "high" to keep clear of');
  if (!policy.high || !policy.low) return;
  const [top, bottom] = [thresholdOf(policy.high), thresholdOf(policy.low)];
  const bothInclusive = policy.high.above === undefined && policy.low.below === undefined;
  if (bottom > top || (bottom === top && bothInclusive)) {
    fail(['low'], `the low threshold (${bottom}) overlaps the high one (${top}), so one value could breach both`);
  }
});

const positive = z.number().positive('must be more than 0');
const pace = { limit: step.optional(), per: positiveDuration.default(60), when: guard };

const targetPolicy = mapping({
  type: z.literal('target'),
  ...reading,
  /** The metric's value for each instance. A node-level metric is shared among them. */
  target: positive,
  /** What a node-level metric is. Default: the total. */
  aggregate: z.enum(['total', 'average']).optional(),
  tolerance: share.default('10%'),
  time_statistic: timeStatistic,
  window: positiveDuration.default(60),
  lost_after: lostAfter,
  missing: z.enum(['hold', 'zero']).default('hold'),
  fallback,
  out: mapping({ stability: duration.default(0), ...pace }).prefault({}),
  in: mapping({ stability: duration.default(300), ...pace }).prefault({}),
  when: guard,
});

const adaptivePolicy = mapping({
  type: z.literal('adaptive'),
  ...reading,
  /** The load that one instance serves. */
  capacity: positive,
  max_unserved: share.refine((text) => Number.parseFloat(text) > 0, 'must be more than 0%').default('0.1%'),
  /** For a counter. Default: the metric is the load itself. */
  time_statistic: z.enum(['throughput', 'cpuPercentage']).optional(),
  /** Stands for the boot time until one has been measured. */
  boot: duration.default(180),
  lost_after: lostAfter,
  fallback,
  when: guard,
});

function dateFault(text: string): string | undefined {
  return wallTimeOf(text, 'start') === undefined
    ? 'is not a date such as 2026-12-24 or 2026-12-24 18:00, by the clocks of "timezone"'
    : undefined;
}

function checkedText(faultOf: (text: string) => string | undefined): z.ZodString {
  return z.string().superRefine((text, context) => {
    const fault = faultOf(text);
    if (fault) context.addIssue(`${quote(text)} ${fault}`);
  });
}

function checkLength(window: { start: string; duration?: number; end?: string }, context: z.RefinementCtx): void {
  const { start, duration: length, end } = window;
  const fail = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  if (end === undefined) {
    if (length === undefined) fail('duration', looksLikeDate(start) ? 'is required, or else "end"' : 'is required');
  } else if (!looksLikeDate(start)) fail('end', 'goes only with a date in "start"; cron fields take a "duration"');
  else if (length !== undefined) fail('end', 'give either "end" or "duration"');
  else if ((wallTimeOf(end, 'end') ?? Number.NaN) <= (wallTimeOf(start, 'start') ?? Number.NaN))
    fail('end', 'must be after "start"');
}

const schedulePolicy = mapping({
  type: z.literal('schedule'),
  timezone: z.string().refine(isTimeZone, {
    error: ({ input }) =>
      `${quote(String(input))} is not an IANA time zone${didYouMean(String(input), Intl.supportedValuesOf('timeZone'))}`,
  }),
  start: checkedText((text) => (looksLikeDate(text) ? dateFault(text) : cronFault(text))),
  duration: positiveDuration.optional(),
  end: checkedText(dateFault).optional(),
  min: instanceCount.optional(),
  max: instanceCount.optional(),
})
  .superRefine(checkLength)
  .refine(({ min, max }) => min !== undefined || max !== undefined, 'needs "min", "max" or both')
  .refine(({ min = 0, max = min }) => min <= max, { path: ['min'], error: 'must not be more than max' });

const healPolicy = mapping({
  type: z.literal('heal'),
  /** The sign of life. Its values do not matter. */
  metric: metricName,
  after: positiveDuration.default(60),
  /** From the end of an instance's warm-up, during which it is left alone. */
  grace: duration.default(120),
  /** From the end of one heal to the start of the next. */
  cooldown: duration.default(120),
  /** With a larger share silent, the monitoring is the likelier fault. */
  max_silent: share.default('50%'),
});

export const policySchema = z.discriminatedUnion('type', [
  thresholdPolicy,
  targetPolicy,
  adaptivePolicy,
  schedulePolicy,
  healPolicy,
]);

export type GuardSpec = NonNullable<z.output<typeof guard>>;
export type ThresholdPolicySpec = z.output<typeof thresholdPolicy>;
export type TargetPolicySpec = z.output<typeof targetPolicy>;
type AdaptivePolicySpec = z.output<typeof adaptivePolicy>;
export type SchedulePolicySpec = z.output<typeof schedulePolicy>;
export type HealPolicySpec = z.output<typeof healPolicy>;
export type MetricPolicySpec = ThresholdPolicySpec | TargetPolicySpec | AdaptivePolicySpec;
export type ScalingPolicySpec = MetricPolicySpec | SchedulePolicySpec;
