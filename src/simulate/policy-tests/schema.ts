import * as z from 'zod';
import { duration, instanceCount, mapping, metricName, name, scalarText } from '../../model/schema-parts.js';
import type { Reason } from '../../policy/reason.js';
import { parseDuration } from '../../util/duration.js';
import { didYouMean, own, quote } from '../../util/text.js';
import { parseTime } from '../../util/time.js';

/** Whether each can arise with no operator and no driver. Expecting the absence of one that cannot would check nothing. */
const CAN_ARISE: Record<Reason['code'], boolean> = {
  high_held: true,
  low_held: true,
  high_stabilizing: true,
  low_stabilizing: true,
  in_range: true,
  no_data: true,
  settling: true,
  blind: true,
  lost: true,
  resized: true,
  on_target: true,
  above_target: true,
  below_target: true,
  stabilizing: true,
  rate_limited: true,
  forecast: true,
  learning: true,
  over_budget: true,
  guarded: true,
  in_schedule: true,
  off_schedule: true,
  no_policies: true,
  no_wake_signal: true,
  low_outvoted: true,
  at_max: true,
  at_min: true,
  clamped: true,
  out_of_bounds: true,
  cooldown: true,
  dry_run: true,
  execution_running: true,
  scale_in_held: true,
  awaiting_capacity: true,
  capacity_missing: true,
  would_flap: true,
  flapping: true,
  fallback: true,
  workload: true,
  length_only: true,
  stalled: true,
  surplus_reporters: true,
  left_list: true,
  source_failing: false,
  awaiting_poll: false,
  count_uncertain: false,
  off_pin: false,
  status_failing: false,
  not_installed: false,
  plugin_missing: false,
  pinned: false,
  paused: false,
  backoff: false,
};

const reasonCode = z.string().superRefine((code, context) => {
  const arises = own<boolean>(CAN_ARISE, code);
  if (arises === undefined)
    context.addIssue(`${quote(code)} is not a reason code${didYouMean(code, Object.keys(CAN_ARISE))}`);
  else if (!arises) context.addIssue(`${quote(code)} arises only on a server, never in a test`);
});

function oneOrMore(item: z.ZodString): z.ZodType<string[]> {
  return z.union([item.transform((only) => [only]), z.array(item).min(1)], { error: 'must be text, or a list of it' });
}

const TIME_FORMS = 'a time such as 2026-01-05T08:00:00Z';
const WHOLE_SECONDS = 'must be whole seconds';
const seconds = duration.refine(Number.isInteger, WHOLE_SECONDS);
const positiveSeconds = seconds.refine((value) => value > 0, 'must be at least 1s');

function calendarTime(input: number | string): number | undefined {
  return /^\d{4}-/.test(String(input)) ? parseTime(input) : undefined;
}

const start = z.string({ error: `must be ${TIME_FORMS}` }).transform((text, context) => {
  const time = calendarTime(text);
  if (time === undefined) context.addIssue(`${quote(text)} is not ${TIME_FORMS}`);
  else if (!Number.isInteger(time)) context.addIssue(WHOLE_SECONDS);
  return time ?? z.NEVER;
});

const MOMENT_FORMS = `a duration from the start, such as 90s or 5m, or ${TIME_FORMS}`;
const moment = z.union([z.number(), z.string()], { error: `must be ${MOMENT_FORMS}` }).transform((input, context) => {
  const time = calendarTime(input);
  const value = time ?? parseDuration(input);
  if (value === undefined) context.addIssue(`${quote(String(input))} is not ${MOMENT_FORMS}`);
  else if (!Number.isInteger(value)) context.addIssue(WHOLE_SECONDS);
  return { seconds: value ?? 0, absolute: time !== undefined };
});

const series = mapping({
  metric: metricName,
  /** `each`, `total`, `node`, or an instance's name, which always ends in a number. */
  of: z.string().default('each'),
  values: scalarText,
  /** The values are rates a second, and what is sent is their running sum. */
  counter: z.boolean().default(false),
});

const counts = z.union(
  [
    instanceCount.transform((count) => ({ min: count, max: count })),
    mapping({ min: instanceCount.default(0), max: instanceCount.default(Number.POSITIVE_INFINITY) })
      .refine(({ min, max }) => min > 0 || Number.isFinite(max), 'allows any count; give "max", or a "min" above 0')
      .refine(({ min, max }) => min <= max, 'min is above max'),
  ],
  { error: 'must be a whole number, or a mapping of "min" and "max"' },
);

const expectation = mapping({
  at: moment,
  until: moment.optional(),
  dry_run: name.optional(),
  count: counts.optional(),
  serving: counts.optional(),
  reasons: oneOrMore(reasonCode).optional(),
  not_reasons: oneOrMore(reasonCode).optional(),
  says: oneOrMore(z.string().min(1)).optional(),
}).refine(
  ({ count, serving, reasons, not_reasons, says }) =>
    (count ?? serving ?? reasons ?? not_reasons ?? says) !== undefined,
  'expects nothing; give "count", "serving", "reasons", "not_reasons" or "says"',
);

const test = mapping({
  name: scalarText.refine((text) => text.trim() !== '', 'must not be empty'),
  node: name.optional(),
  initial: instanceCount.optional(),
  /** A Monday. */
  start: start.prefault('2024-01-01T00:00:00Z'),
  interval: positiveSeconds.default(10),
  boot: seconds.default(0),
  duration: positiveSeconds.optional(),
  series: z.array(series).default([]),
  expect: z.array(expectation).default([]),
  actions: z.array(mapping({ at: moment, from: instanceCount.optional(), to: instanceCount })).optional(),
  heals: z.array(mapping({ at: moment, instance: z.string().min(1) })).optional(),
}).refine(
  ({ expect, actions, heals }) => expect.length > 0 || actions || heals,
  'expects nothing; give "expect", "actions" or "heals"',
);

const pathOrInline = z.union([z.string().min(1), z.record(z.string(), z.unknown())], {
  error: 'must be a path, or a mapping',
});

export const testFileSchema = mapping({
  document: pathOrInline,
  groups: pathOrInline.optional(),
  tests: z.array(test).min(1),
});

export type TestSpec = z.output<typeof test>;
export type Moment = z.output<typeof moment>;
