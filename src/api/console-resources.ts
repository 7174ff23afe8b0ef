import * as z from 'zod';
import { NODE_CONDITIONS } from '../model/explanation.js';
import { etag } from './resources.js';

/* The replies of the routes that were made for the console. */

const condition = z.enum(NODE_CONDITIONS);
const figures = z.array(z.number().nullable());
const pagination = z.object({ pagination: z.object({ total: z.int(), size: z.int(), offset: z.int() }) });

export const sessionSchema = z.object({ username: z.string(), expires_at: z.string() });

const overviewItem = z.object({
  id: z.string(),
  conditions: z.array(condition).describe('Those of its nodes, the gravest first'),
  nodes: z.array(
    z.object({
      id: z.string(),
      installed: z.boolean(),
      count: z.int(),
      shadow_count: z.int().nullable(),
      min: z.int(),
      max: z.int(),
      last_change: z.object({ at: z.string(), direction: z.enum(['out', 'in']) }).nullable(),
      conditions: z.array(condition),
      reason: z.string().nullable().describe('Null while no replica evaluates it'),
    }),
  ),
});

export const overviewSchema = z.object({
  items: z.array(overviewItem),
  metadata: pagination,
  totals: z.object({ deployments: z.int(), conditions: z.record(condition, z.int()) }).describe('Before any filter'),
});

const arrivingItem = z.object({
  id: z.string(),
  fault: z.string().nullable().describe('Why its history could not be read'),
  metrics: z.array(
    z.object({
      node_id: z.string(),
      metric: z.string(),
      scope: z.enum(['node', 'instance']).nullable().describe('Null where a policy reads it and nothing arrives'),
      reporters: z.int(),
      interval: z.number().nullable().describe('Seconds between samples'),
      latest: z.object({ time: z.string(), lowest: z.number(), highest: z.number() }).nullable(),
      read_by: z.array(z.string()),
    }),
  ),
});

export const arrivingSchema = z.object({ items: z.array(arrivingItem), metadata: pagination, seconds: z.number() });

export const groupTextSchema = z.object({ name: z.string(), etag, yaml: z.string() });

const reasons = z.array(z.object({ code: z.string(), message: z.string() }));

export const trialSchema = z.object({
  node_id: z.string(),
  nodes: z.array(z.string()).describe('All that the group scales'),
  times: z.array(z.number()).describe('Epoch seconds. Each list of figures has one for each, and null is no data.'),
  count: z.array(z.int()),
  recorded_count: figures,
  policies: z.array(
    z.object({
      name: z.string(),
      metric: z.string(),
      statistic: z.string(),
      window: z.number(),
      high: z.number().nullable(),
      low: z.number().nullable(),
      target: z.number().nullable(),
      values: figures,
      recorded_values: figures,
      load: z
        .object({ title: z.string(), values: figures, capacities: figures })
        .nullable()
        .describe('Of a policy that sizes the node for a load: that load, and what its instances would carry'),
    }),
  ),
  actions: z
    .array(
      z.object({
        time: z.number(),
        from: z.int(),
        to: z.int(),
        reasons,
      }),
    )
    .describe('The first 500'),
  action_count: z.int(),
  recorded_action_count: z.int(),
  heals: z.array(z.object({ time: z.number(), instance: z.string(), reasons })).describe('The first 500'),
  metrics: z.array(z.object({ name: z.string(), treated: z.enum(['shared', 'unshared', 'node', 'absent']) })),
  assumptions: z.array(z.string()),
  warnings: z.array(
    z.object({ file: z.string(), line: z.int().optional(), key: z.string().optional(), message: z.string() }),
  ),
});

export type SessionResource = z.output<typeof sessionSchema>;
export type OverviewItem = z.output<typeof overviewItem>;
export type OverviewResource = z.output<typeof overviewSchema>;
export type ArrivingItem = z.output<typeof arrivingItem>;
export type ArrivingResource = z.output<typeof arrivingSchema>;
export type GroupTextResource = z.output<typeof groupTextSchema>;
export type TrialResource = z.output<typeof trialSchema>;
