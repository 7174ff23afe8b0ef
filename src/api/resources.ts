import * as z from 'zod';
import type { EventPolicySpec } from '../model/blueprint-spec.js';
import type { NodeSpec } from '../model/deployment-spec.js';
import { policySchema } from '../model/policy-spec.js';
import { jsonObject } from './fields.js';
import { explanationResource, shadowResource } from './metric-resources.js';
import { executionResource } from './record-resources.js';
import {
  anyJson,
  inDeployment,
  listResource,
  owned,
  problem,
  resource,
  seconds,
  textOrNull,
  texts,
  time,
} from './resource-parts.js';

/* The API's replies. Times are ISO 8601, and null stands for "none". */

export * from './access-resources.js';
export * from './metric-resources.js';
export * from './record-resources.js';
export type { List } from './resource-parts.js';

export const warnings = z.array(problem);

export const etag = z.string().describe('Its version, with the quotes, for If-Match');

export const secretResource = resource('Secret', {
  key: z.string(),
  ...owned,
  visibility: z.enum(['tenant', 'private', 'global']),
  is_hidden_value: z.boolean(),
});

const label = resource('Label', { key: z.string(), value: z.string(), created_at: time, created_by: z.string() });
export const labels = z.array(label);

const group = {
  members: texts,
  scales: z.string().optional(),
  cooldown: z.object({ after_out: seconds, after_in: seconds }),
  dry_run: z.boolean(),
  policies: z
    .record(z.string(), policySchema.meta({ id: 'Policy' }))
    .describe('With defaults filled in, and durations in seconds'),
  event_policies: z
    .record(z.string(), z.custom<EventPolicySpec>())
    .optional()
    .describe("Only a blueprint's groups have these"),
};

/** It has no `etag` field, since programs send its other fields back as they are. */
export const groupResource = resource('Group', {
  name: z.string(),
  attached: z.boolean().describe('Whether it was attached alone, or came with the document'),
  ...group,
});

export const groupListResource = listResource(groupResource).extend({
  etag: etag.describe("The version of all of the deployment's groups together, for If-Match"),
  etags: z.record(z.string(), etag).describe('Of each item, by its name'),
});

export const deploymentResource = resource('Deployment', {
  id: z.string(),
  ...owned,
  etag,
  auth_groups: texts,
  shadow: z.boolean().describe('Whether it only watches'),
  blueprint_id: textOrNull,
  description: textOrNull,
  labels,
  inputs: jsonObject,
  outputs: z
    .record(z.string(), z.object({ description: z.string().optional(), value: anyJson }))
    .describe('As declared. /outputs evaluates them.'),
  groups: z.record(z.string(), z.object(group)),
  workflows: z.array(
    z.object({
      name: z.string(),
      operation: z.string(),
      parameters: z.record(z.string(), z.object({ default: anyJson.optional(), description: z.string().optional() })),
      created_at: z.null(),
    }),
  ),
});

const scalingGroup = resource('ScalingGroup', {
  members: texts,
  properties: z.object({
    min_instances: z.int(),
    max_instances: z.int(),
    default_instances: z.int(),
    current_instances: z.int(),
    planned_instances: z.int(),
  }),
});

export const deploymentDetail = resource('DeploymentDetail', {
  ...deploymentResource.shape,
  scaling_groups: z.record(z.string(), scalingGroup),
});

const outcome = z.enum(['created', 'updated', 'unchanged']);

export const appliedResource = resource('AppliedDeployment', {
  ...deploymentDetail.shape,
  outcome,
  executions: z.array(executionResource).describe('Those that it started'),
  warnings,
});

export const diffResource = resource('Diff', {
  id: z.string(),
  outcome: outcome.describe('What applying it would answer'),
  etag: etag.nullable().describe('The version that it was compared with, for If-Match. Null where there is none.'),
  shadow: z.boolean().describe('Whether it would be a shadow'),
  changes: z.array(
    z.object({
      key: z.string().describe('The dotted key, such as nodes.web.instances.max'),
      change: z.enum(['added', 'removed', 'changed']),
      from: anyJson.optional(),
      to: anyJson.optional(),
      hidden: z.boolean().describe('Whether a value is left out, since it may hold a secret'),
    }),
  ),
  effects: z.array(
    z.object({
      type: z.enum(['install', 'uninstall', 'scale', 'retarget', 'pin_moved', 'group_kept', 'group_replaced']),
      name: z.string().describe("The node's, or the group's"),
      from: z.int().optional(),
      to: z.int().optional(),
      message: z.string(),
    }),
  ),
  warnings,
});

export const takenOverResource = resource('TakenOver', {
  id: z.string(),
  nodes: z.array(z.object({ id: z.string(), count: z.int(), shadow: shadowResource.describe('As it ended') })),
  warnings: texts,
});

const override = resource('Override', { by: z.string(), until: time.nullable(), reason: textOrNull });

export const protectionResource = resource('Protection', {
  instance_id: z.string(),
  node_id: z.string(),
  ...override.shape,
  own: z.boolean().describe('Whether the instance asked for it itself'),
});

export const nodeResource = resource('Node', {
  id: z.string(),
  ...inDeployment,
  driver: z.custom<NodeSpec['driver']['type']>().meta({ type: 'string' }),
  keeps_output: z.boolean().describe("Whether its instances' output can be read at /instances/{instance}/log"),
  elastic: z.boolean(),
  installed: z.boolean(),
  number_of_instances: z.int(),
  deploy_number_of_instances: z.int(),
  min_number_of_instances: z.int(),
  max_number_of_instances: z.int(),
  warmup: seconds,
  execution_id: textOrNull.describe('The execution that holds it'),
  last_change: z.object({ at: time, direction: z.enum(['out', 'in']) }).nullable(),
  uncertain: z
    .object({ since: time, to: z.int(), at_most: z.int() })
    .nullable()
    .describe('Set while the target may have another count than number_of_instances'),
  pin: z.object({ ...override.shape, count: z.int() }).nullable(),
  pause: z.object({ out: override.nullable(), in: override.nullable() }),
  protections: z.array(protectionResource).describe('Those in force'),
  shadow: shadowResource.nullable(),
  tags: jsonObject,
});

export const hosted = { visibility: owned.visibility, created_by: owned.created_by, host_id: textOrNull };

/** Those that a client may set. The other two are Tidemark's own. */
export const CLOUDIFY_STATES = [
  'uninitialized',
  'creating',
  'created',
  'configuring',
  'configured',
  'starting',
  'started',
  'stopping',
  'stopped',
  'deleting',
  'deleted',
] as const;

const instanceResource = resource('Instance', {
  id: z.string(),
  ...inDeployment,
  node_id: z.string(),
  index: z.int(),
  state: z.enum([...CLOUDIFY_STATES, 'restarting', 'failed']),
  runtime_properties: jsonObject,
  version: z.int(),
  created_at: time,
  started_at: time.nullable(),
  restarts: z
    .object({ count: z.int(), at: time, cause: z.string() })
    .nullable()
    .describe('Its crashes in a row, and the last one. They are forgotten once it has stayed up.'),
  draining: z
    .object({ since: time, execution_id: z.string() })
    .nullable()
    .describe('Set from when a scale-in chooses it until it is gone. It is then out of the count, whatever its state.'),
});

export const instanceDetail = resource('InstanceDetail', {
  ...instanceResource.shape,
  ...hosted,
  relationships: z.array(z.object({ type: z.string(), target_id: z.string(), target_name: z.string() })),
  scaling_groups: z.array(z.object({ name: z.string(), id: z.string() })),
});

export const deploymentStatusResource = resource('DeploymentStatus', {
  id: z.string(),
  nodes: z.array(
    z.object({
      ...nodeResource.shape,
      instances: z.array(instanceResource),
      explanation: explanationResource.nullable(),
    }),
  ),
});

export type SecretResource = z.output<typeof secretResource>;
export type LabelResource = z.output<typeof label>;
export type GroupResource = z.output<typeof groupResource>;
export type GroupListResource = z.output<typeof groupListResource>;
export type DeploymentResource = z.output<typeof deploymentResource>;
export type ScalingGroupResource = z.output<typeof scalingGroup>;
export type DeploymentDetail = z.output<typeof deploymentDetail>;
export type AppliedResource = z.output<typeof appliedResource>;
export type DiffResource = z.output<typeof diffResource>;
export type TakenOverResource = z.output<typeof takenOverResource>;
export type OverrideResource = z.output<typeof override>;
export type ProtectionResource = z.output<typeof protectionResource>;
export type NodeResource = z.output<typeof nodeResource>;
export type InstanceResource = z.output<typeof instanceResource>;
export type InstanceDetail = z.output<typeof instanceDetail>;
export type DeploymentStatusResource = z.output<typeof deploymentStatusResource>;
