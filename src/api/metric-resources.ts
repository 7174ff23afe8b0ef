import * as z from 'zod';
import { type Explanation, NODE_CONDITIONS } from '../model/explanation.js';
import { METRIC_TYPES } from '../policy/list.js';
import { reason, resource, seconds, textOrNull, texts, time } from './resource-parts.js';

/* The API's replies about samples, and what the policies make of them. */

const side = resource('SideExplanation', {
  condition: z.string().describe('Such as "above 80"'),
  threshold: z.number(),
  status: z.enum(['no_data', 'waiting', 'quiet', 'breaching', 'held']),
  breaching_for: seconds.nullable(),
  stability: seconds,
});

const policy = resource('PolicyExplanation', {
  name: z.string(),
  type: z.enum([...METRIC_TYPES, 'guard']),
  dry_run: z.boolean(),
  metric: z.string(),
  statistic: z.string(),
  window: seconds,
  scope: z.enum(['node', 'instance']),
  value: z.number().nullable(),
  high: side.nullable(),
  low: side.nullable(),
  target: z.object({ value: z.number(), tolerance: z.number() }).nullable(),
  forecast: z
    .object({
      load: z.number(),
      headroom: z.number(),
      capacity: z.number(),
      boot: seconds,
      boot_measured: z.boolean(),
      learned: seconds,
      learned_from_history: seconds.describe('The part of learned that a new policy read from history'),
      over_budget: z
        .object({
          budget: z.number(),
          unserved: z.number(),
          extra_instances: z.number().nullable(),
          extra_cost: z.number().nullable(),
          max_price: z.number(),
          price_needed: z.number().nullable(),
        })
        .nullable()
        .describe('Set while more load goes unserved than max_unserved allows. Shares are fractions of 1.'),
    })
    .nullable(),
  load: z
    .object({ title: z.string(), value: z.number().nullable(), capacity: z.number() })
    .nullable()
    .describe("The node's whole load beside what its ready instances are meant to carry. The title says in what unit."),
  needed: z.number().nullable().describe('The count that a target or adaptive policy needs at this moment'),
  guard: z.object({ condition: z.string(), open: z.boolean() }).nullable(),
  instances: z.array(
    z.object({
      id: z.string(),
      status: z.enum(['reporting', 'settling', 'blind', 'lost']),
      value: z.number().nullable(),
      cause: z.enum(['no_samples', 'filling', 'gap', 'stale', 'overflow']).nullable(),
    }),
  ),
});

const schedule = resource('ScheduleExplanation', {
  name: z.string(),
  dry_run: z.boolean(),
  timezone: z.string(),
  min: z.int().nullable(),
  max: z.int().nullable(),
  open: z.boolean(),
  windows: z
    .array(z.object({ start: time, end: time }))
    .describe('The open window, if there is one, and the coming ones'),
});

export const shadowResource = resource('Shadow', {
  since: time,
  count: z.int().describe('What Tidemark would have now'),
  real_count: z.int(),
  watched: seconds.describe('What the instance-hours cover: the time in which the target could be read'),
  instance_hours: z.number(),
  real_instance_hours: z.number(),
  note: z.string(),
});

/** The engine writes it, so its type is the model's. The compiler holds the two together. */
export const explanationResource: z.ZodType<Explanation> = resource('Explanation', {
  deployment_id: z.string(),
  node_id: z.string(),
  time,
  count: z.int(),
  instances: z
    .object({ desired: z.int(), starting: z.int().nullable(), ready: z.int().nullable(), draining: z.int().nullable() })
    .describe("Draining instances are no part of desired. Null where a count driver's target does not say."),
  missing: z.int().describe('Of those that were ordered, how many are overdue'),
  listed: z
    .object({ ready: texts, unready: texts, draining: texts })
    .nullable()
    .describe("The names that a count driver's target gives"),
  min: z.int(),
  max: z.int(),
  to: z.int().describe('The count that the policies are moving to; equal to count while they hold'),
  headline: z.string().describe('One sentence: what it is doing, and the one thing that decides it'),
  details: z.array(reason).describe('What else is so, each thing once'),
  summary: z.string().describe('All of the reasons, as one paragraph'),
  reasons: z.array(reason),
  conditions: z.array(z.enum(NODE_CONDITIONS)),
  cooldown_until: time.nullable(),
  policies: z.array(policy),
  schedules: z.array(schedule),
  dry_runs: z.array(z.object({ group: z.string(), to: z.int(), headline: z.string(), reasons: z.array(reason) })),
  shadow: shadowResource
    .nullable()
    .describe("If set, count and to are the real count, and the reasons are the shadow's"),
  crash_loops: z
    .array(
      z.object({
        instance: z.string(),
        restarts: z.int(),
        at: time,
        cause: z.string(),
        exit_status: z.int().nullable(),
        signal: textOrNull,
        out_of_memory: z.boolean(),
        output: z.string(),
      }),
    )
    .describe('Up to 5 instances that keep crashing, each with its last crash'),
  warnings: texts,
});

export const seriesResource = resource('Series', {
  deployment_id: z.string(),
  node_id: z.string(),
  instance_id: textOrNull,
  metric: z.string(),
  points: z.array(z.tuple([z.number(), z.number()])).describe('Epoch seconds and value'),
});

/** A push is read by a parser of its own, for speed. This is its plain form. */
export const pushedSample = resource('Sample', {
  deployment: z.string(),
  node: z.string(),
  instance: z.string().optional().describe('Without one, the sample belongs to the node as a whole'),
  metric: z.string(),
  value: z.number(),
  time: z.union([z.number(), z.string()]).optional().describe('Epoch seconds or ISO 8601. Default: now.'),
});

const sampleCounts = { accepted: z.int(), rejected: z.int(), unmatched: z.int() };
const lineNotes = z.array(z.object({ line: z.int(), message: z.string() }));

export const receiptResource = resource('Receipt', {
  ...sampleCounts,
  errors: lineNotes.describe('The first lines that were rejected'),
  unmatched_lines: lineNotes.describe('The first lines that matched nothing'),
});

const sampleExamples = z.array(z.object({ name: z.string(), cause: z.string(), time }));

export const statusResource = resource('Status', {
  status: z.literal('running'),
  version: z.string(),
  services: z.array(
    z.object({
      name: z.string(),
      backend: z.string(),
      healthy: z.boolean(),
      detail: z.string().optional(),
      display_name: z.string(),
      instances: z.array(z.object({ state: z.enum(['running', 'down']) })).describe("Cloudify's way to say healthy"),
    }),
  ),
  samples: z.object({ ...sampleCounts, unmatched_examples: sampleExamples, rejected_examples: sampleExamples }),
});

export type SeriesResource = z.output<typeof seriesResource>;
export type PushedSample = z.output<typeof pushedSample>;
export type ReceiptResource = z.output<typeof receiptResource>;
export type StatusResource = z.output<typeof statusResource>;
