import * as z from 'zod';
import { mapping, name } from '../../model/schema-parts.js';
import { isJsonObject, type Json } from '../../util/json.js';

/* The shape of one file of Cloudify's DSL. What its names refer to is checked once the imports are merged. */

export const json = z.custom<Json>();
const ignored = z.unknown().optional();
const text = z.union([z.string(), z.number(), z.boolean()], { error: 'must be text' }).transform(String);

/** A key with nothing after it is as good as left out. */
function optional<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema> | undefined> {
  return z.preprocess((value) => value ?? undefined, schema.optional()).optional();
}

/** Cloudify does not mind how an empty list or mapping is written. */
function isEmpty(value: unknown): boolean {
  return value === null || value === '' || (typeof value === 'object' && Object.keys(value).length === 0);
}

function unlessEmpty<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema> | undefined> {
  return z.preprocess((value) => (isEmpty(value) ? undefined : value), schema.optional()).optional();
}

function orEmpty<Schema extends z.ZodType>(schema: Schema, empty: object = {}): z.ZodType<z.output<Schema>> {
  return z.preprocess((value) => (isEmpty(value) ? empty : value), schema).prefault(empty);
}

/** The earliest blueprints write a mapping as a list of names and one-key mappings. */
function fromList(value: unknown): unknown {
  if (!Array.isArray(value) || !value.every((item) => typeof item === 'string' || isJsonObject(item))) return value;
  return Object.fromEntries(value.flatMap((item) => (isJsonObject(item) ? Object.entries(item) : [[item, null]])));
}

function named<Schema extends z.ZodType>(entry: Schema, key = z.string()): z.ZodType<Record<string, z.output<Schema>>> {
  return orEmpty(z.preprocess(fromList, z.record(key, entry)));
}

const values = named(json);

const property = z.preprocess(
  (value) => (value === null || isJsonObject(value) ? (value ?? {}) : { default: value }),
  mapping({
    type: optional(z.string()),
    default: json.optional(),
    description: optional(text),
    required: optional(z.boolean()),
    constraints: unlessEmpty(z.array(z.record(z.string(), json))),
    item_type: ignored,
    display_label: ignored,
    display: ignored,
    hidden: ignored,
  }),
);
const properties = named(property);

function longForm(value: unknown): unknown {
  if (typeof value === 'string') return { implementation: value };
  if (!isJsonObject(value) || !('mapping' in value)) return value;
  const { mapping: implementation, properties: inputs, ...others } = value;
  return { implementation, inputs, ...others };
}

export const executor = z.enum(['central_deployment_agent', 'host_agent', 'auto']);

export interface OperationDefinition<Input> {
  implementation?: string;
  inputs: Record<string, Input>;
  executor?: z.output<typeof executor>;
  max_retries?: Json;
  retry_interval?: Json;
}
export type Interfaces<Input> = Record<string, Record<string, OperationDefinition<Input> | null>>;

function interfaces<Input>(inputs: z.ZodType<Record<string, Input>>): z.ZodType<Interfaces<Input>> {
  const operation = mapping({
    implementation: optional(z.string()),
    inputs,
    executor: optional(executor),
    max_retries: optional(json),
    retry_interval: optional(json),
    description: ignored,
    timeout: ignored,
    timeout_recoverable: ignored,
  });
  return named(named(z.preprocess(longForm, operation.nullable())));
}

const derived = { derived_from: optional(z.string()), description: ignored, properties };

const nodeTemplate = mapping({
  type: z.string(),
  description: ignored,
  properties: values,
  interfaces: interfaces(values),
  relationships: orEmpty(
    z.array(
      mapping({
        type: z.string(),
        target: text,
        properties: values,
        source_interfaces: interfaces(values),
        target_interfaces: interfaces(values),
      }),
    ),
    [],
  ),
  instances: unlessEmpty(mapping({ deploy: json })),
  capabilities: unlessEmpty(mapping({ scalable: unlessEmpty(mapping({ properties: values })) })),
});

const trigger = mapping({ type: z.string(), parameters: values });

const group = mapping({
  members: z.array(text).min(1),
  // Tidemark's own types keep their keys beside `type`.
  policies: named(z.object({ type: z.string(), properties: values, triggers: named(trigger) }).catchall(json)),
  scales: json.optional(),
  cooldown: json.optional(),
  dry_run: json.optional(),
});

const output = mapping({ description: optional(text), value: json.default(null) });

const sections = {
  inputs: properties,
  outputs: named(output),
  capabilities: named(output),
  plugins: named(orEmpty(z.object({ executor: optional(executor), source: optional(z.string()) }))),
  data_types: named(orEmpty(mapping(derived))),
  node_types: named(orEmpty(mapping({ ...derived, interfaces: interfaces(properties) }))),
  relationships: named(
    orEmpty(
      mapping({ ...derived, source_interfaces: interfaces(properties), target_interfaces: interfaces(properties) }),
    ),
  ),
  node_templates: named(nodeTemplate, name),
  workflows: named(
    z.preprocess(
      (value) => (typeof value === 'string' ? { mapping: value } : value),
      mapping({
        mapping: z.string(),
        parameters: properties,
        description: ignored,
        is_cascading: ignored,
        availability_rules: ignored,
      }),
    ),
  ),
  policy_types: named(mapping({ source: z.string(), properties, description: ignored })),
  policy_triggers: named(mapping({ source: z.string(), parameters: properties, description: ignored })),
  groups: named(group, name),
  policies: named(mapping({ type: z.string(), properties: values, targets: z.array(text).min(1) })),
};

export const SECTIONS = Object.keys(sections) as (keyof typeof sections)[];

export const fileSchema = mapping({
  tosca_definitions_version: optional(
    z.string().regex(/^cloudify_dsl_1_[0-5](_\d+)?$/, 'must be cloudify_dsl_1_0, 1_1, 1_2 or 1_3'),
  ),
  description: optional(text),
  imports: orEmpty(z.array(z.string()), []),
  ...sections,
  dsl_definitions: ignored,
  metadata: ignored,
  labels: ignored,
  blueprint_labels: ignored,
  resource_tags: ignored,
  deployment_settings: ignored,
  upload_resources: ignored,
});

export type DslFile = z.output<typeof fileSchema>;
export type Sections = Pick<DslFile, (typeof SECTIONS)[number]>;
export type PropertyDefinition = z.output<typeof property>;
export type PropertyDefinitions = Record<string, PropertyDefinition>;
export type TemplateDefinition = z.output<typeof nodeTemplate>;
export type GroupDefinition = z.output<typeof group>;
