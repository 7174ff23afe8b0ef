import * as z from 'zod';
import { DRIVERS } from '../drivers/list.js';
import { SOURCES } from '../sources/list.js';
import type { BlueprintDriverSpec, BlueprintSpec, NodeTemplate, RelationshipSpec } from './blueprint-spec.js';
import { type DriverSpec, driverKeys, driverSchema } from './driver-spec.js';
import { type Groups, groupSchema } from './group-spec.js';
import { notificationsSchema } from './notification-spec.js';
import { duration, instanceCount, mapping, metricName, name, positiveDuration } from './schema-parts.js';
import { labelsSchema, sourceKeys } from './source-spec.js';
import { parseTemplate } from './template.js';

const bounds = mapping({
  initial: instanceCount.optional(),
  min: instanceCount.optional(),
  max: instanceCount.optional(),
}).transform((given, context) => {
  const min = given.min ?? Math.min(1, given.initial ?? 1);
  const initial = given.initial ?? Math.max(min, Math.min(1, given.max ?? 1));
  const max = given.max ?? Math.max(initial, min, 1);
  if (min > max) context.addIssue(`min (${min}) is above max (${max})`);
  else if (initial < min || initial > max)
    context.addIssue(`initial (${initial}) is outside min..max (${min}..${max})`);
  return { initial, min, max };
});

function keysOfDrivers(): string[] {
  return driverKeys().map((key) => `driver.${key}`);
}

const nodeSchema = mapping(
  {
    instances: bounds.prefault({}),
    elastic: z.boolean().default(true),
    warmup: duration.default(0),
    driver: driverSchema(),
    /** Nodes that are installed before this one, and uninstalled after it. */
    depends_on: z.array(name).optional(),
    /** How long an execution on this node may take. */
    timeout: positiveDuration.default(600),
    retries: z.int().min(0).max(1000).default(3),
    /** Before the first retry; it doubles after each. */
    retry_interval: duration.default(1),
    /** Which instances a scale-in removes. */
    scale_in: mapping({
      busy: metricName,
      only_idle: z.boolean().default(false),
      stale_after: positiveDuration.default(30),
    }).optional(),
    /** An agent's host name to instance, or host patterns whose every match is an instance. */
    hosts: z
      .union([z.record(metricName, metricName), z.array(metricName)], {
        error: 'must map host names to instances, or list host patterns',
      })
      .optional(),
    ...sourceKeys(),
  },
  keysOfDrivers,
);

function nodesOf(node: typeof nodeSchema): z.ZodRecord<typeof name, typeof nodeSchema> {
  return z.record(name, node).refine((nodes) => Object.keys(nodes).length > 0, 'needs at least one node');
}

const template = z.string().superRefine((text, context) => {
  const parsed = parseTemplate(text);
  if (typeof parsed === 'string') context.addIssue(parsed);
});

/** With the built-in drivers and sources. It gives the types, and stands for a document in the API's routes. */
export const documentSchema = mapping({
  deployment: name,
  description: z
    .string()
    .nullish()
    .transform((text) => text ?? undefined)
    .optional(),
  nodes: nodesOf(nodeSchema),
  groups: z.record(name, groupSchema).default({}),
  /** Graphite path templates, tried before the built-in ones. */
  templates: z.array(template).default([]),
  /** Tags whose values are appended to the metric's name, so that `cpu0` and `cpu1` stay apart. */
  metric_tags: z.array(metricName).default([]),
  labels: labelsSchema.optional(),
  notifications: notificationsSchema.optional(),
});

let current = { kinds: DRIVERS.size + SOURCES.length, schema: documentSchema };

/** With the plug-ins that have been added by now. Documents are checked against this. */
export function currentDocumentSchema(): typeof documentSchema {
  const kinds = DRIVERS.size + SOURCES.length;
  if (current.kinds !== kinds) {
    const node = mapping({ ...nodeSchema.shape, driver: driverSchema(), ...sourceKeys() }, keysOfDrivers);
    current = { kinds, schema: mapping({ ...documentSchema.shape, nodes: nodesOf(node) }) };
  }
  return current.schema;
}

export interface NodeSpec extends Omit<z.output<typeof nodeSchema>, 'driver'> {
  driver: DriverSpec | BlueprintDriverSpec;
  /** The node or scaling group that holds it. Its count and bounds are then for each instance of that. */
  parent?: string;
}

/** What every reader gives. From a document, it is that document with defaults filled in and durations in seconds. */
export interface DeploymentSpec extends Omit<z.output<typeof documentSchema>, 'nodes' | 'groups'> {
  nodes: Record<string, NodeSpec>;
  groups: Groups;
  blueprint?: BlueprintSpec;
  /** Set while it only watches. No document has this key, so applying one cannot undo a take-over, nor make one. */
  shadow?: true;
}

export function templateOf({ driver }: NodeSpec): NodeTemplate | undefined {
  return driver.type === 'blueprint' ? driver : undefined;
}

/** A blueprint's instances are there from the deployment's creation, and stay when it is uninstalled. */
export function isLaidOut({ driver }: NodeSpec): boolean {
  return driver.type === 'blueprint' || driver.type === 'group';
}

export function relationshipsOf(spec: NodeSpec): RelationshipSpec[] {
  const type = 'cloudify.relationships.depends_on';
  return (
    templateOf(spec)?.relationships ??
    (spec.depends_on ?? []).map((target) => ({
      type,
      type_hierarchy: [type],
      target,
      connection: 'all_to_all',
      properties: {},
      source_operations: {},
      target_operations: {},
    }))
  );
}
