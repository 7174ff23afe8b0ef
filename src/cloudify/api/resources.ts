import * as z from 'zod';
import { jsonObject } from '../../api/fields.js';
import { owned, resource, textOrNull, texts } from '../../api/resource-parts.js';
import { hosted, labels, nodeResource, warnings } from '../../api/resources.js';

/* The replies of the routes that Cloudify adds. */

export const blueprintResource = resource('Blueprint', {
  id: z.string(),
  ...owned,
  description: textOrNull,
  main_file_name: z.string(),
  digest: z.string().describe('The same for the same files, however they were packed'),
  state: z.literal('uploaded'),
  labels,
  plan: z.object({
    description: z.string().optional(),
    inputs: jsonObject,
    nodes: z.array(z.object({ id: z.string(), name: z.string() })),
  }),
});

export const uploadedResource = resource('UploadedBlueprint', { ...blueprintResource.shape, warnings });

export const outputsResource = resource('Outputs', { deployment_id: z.string(), outputs: jsonObject });

const operation = resource('Operation', {
  operation: z.string(),
  plugin: z.string(),
  inputs: jsonObject,
  executor: z.enum(['host_agent', 'central_deployment_agent']).nullable(),
  max_retries: z.number().nullable(),
  retry_interval: z.number().nullable(),
});
const operations = z.record(z.string(), operation);

export const nodeDetail = resource('NodeDetail', {
  ...nodeResource.shape,
  ...hosted,
  blueprint_id: textOrNull,
  type: z.string(),
  type_hierarchy: texts,
  planned_number_of_instances: z.int().describe('The count that a running scale aims at'),
  actual_number_of_instances: z
    .int()
    .describe('In all, where the other counts are for each instance of what holds the node'),
  properties: jsonObject,
  operations,
  relationships: z.array(
    z.object({
      type: z.string(),
      type_hierarchy: texts,
      target_id: z.string(),
      properties: jsonObject,
      source_operations: operations,
      target_operations: operations,
    }),
  ),
  plugins: z.array(z.never()),
  plugins_to_install: z.null(),
});

export type BlueprintResource = z.output<typeof blueprintResource>;
export type UploadedResource = z.output<typeof uploadedResource>;
export type OutputsResource = z.output<typeof outputsResource>;
export type OperationResource = z.output<typeof operation>;
export type NodeDetail = z.output<typeof nodeDetail>;
