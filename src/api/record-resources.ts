import * as z from 'zod';
import { ACTIVE_STATUSES } from '../model/records.js';
import { inDeployment, owned, reason, resource, textOrNull, texts, time } from './resource-parts.js';

/* The API's replies about what has happened. */

export const executionResource = resource('Execution', {
  id: z.string(),
  ...inDeployment,
  visibility: owned.visibility,
  blueprint_id: textOrNull,
  workflow_id: z.string(),
  status: z.enum([...ACTIVE_STATUSES, 'terminated', 'failed', 'cancelled']).describe('"terminated" is success'),
  status_display: z.string(),
  error: z.string().describe('Empty unless it failed'),
  parameters: z.custom<object>().meta({ type: 'object' }),
  node_ids: texts,
  warnings: z.array(z.string()).describe('What went wrong without failing it, such as a kill. Set when it ends.'),
  is_draining: z.boolean().describe('Whether it has let go of its nodes, and only waits for its instances to go'),
  is_dry_run: z.boolean(),
  is_system_workflow: z.boolean(),
  created_by: z.string(),
  created_at: time,
  started_at: time.nullable(),
  ended_at: time.nullable(),
});

export const eventResource = resource('Event', {
  id: z.int(),
  ...inDeployment,
  type: z.enum(['cloudify_event', 'cloudify_log']),
  event_type: z.string(),
  level: z.enum(['debug', 'info', 'warning', 'error']),
  timestamp: time,
  reported_timestamp: time,
  message: z.string(),
  execution_id: textOrNull,
  workflow_id: textOrNull,
  node_name: textOrNull,
  node_instance_id: textOrNull,
  operation: textOrNull,
  blueprint_id: textOrNull,
  source_id: textOrNull,
  target_id: textOrNull,
  logger: textOrNull,
  error_causes: z.null(),
});

export const decisionResource = resource('Decision', {
  id: z.int(),
  ...inDeployment,
  node_id: z.string(),
  time,
  action: z.enum(['scale_out', 'scale_in', 'hold']),
  from: z.int(),
  to: z.int(),
  dry_run: z.boolean(),
  by: z.string().describe('A user\'s name, or "policy"'),
  reasons: z.array(reason),
  values: z.record(z.string(), z.number().nullable()).describe("Each policy's statistic at the time"),
  execution_id: textOrNull,
});

export type ExecutionResource = z.output<typeof executionResource>;
export type EventResource = z.output<typeof eventResource>;
export type DecisionResource = z.output<typeof decisionResource>;
