import * as z from 'zod';
import type { BuiltInWorkflow, WorkflowSpec } from '../model/blueprint-spec.js';
import { mapping, plainText, positiveDuration } from '../model/schema-parts.js';
import { refuse, validate } from '../readers/validate.js';
import { unlocated } from '../readers/yaml.js';
import type { JsonObject } from '../util/json.js';
import { didYouMean, own, quote } from '../util/text.js';

const CODE = 'illegal_execution_parameters_error';

/** Cloudify's command line gives every value as text. */
const flag = z.union(
  [
    z.boolean(),
    z
      .string()
      .regex(/^(?:true|false)$/i, 'must be true or false')
      .transform((text) => /^t/i.test(text)),
  ],
  { error: 'must be true or false' },
);
const names = z.union([plainText.transform((one) => [one]), z.array(plainText)], {
  error: 'must be a name or a list of names',
});
const wholeNumber = z.union(
  [
    z.int(),
    z
      .string()
      .regex(/^[+-]?\d{1,9}$/, 'must be a whole number')
      .transform(Number),
  ],
  { error: 'must be a whole number' },
);

const BUILT_IN = {
  install: mapping({}),
  uninstall: mapping({ ignore_failure: flag.default(false) }),
  scale: mapping({
    scalable_entity_name: plainText.optional(),
    node_id: plainText.optional(),
    delta: wholeNumber.default(1),
    scale_compute: flag.default(false),
    include_instances: names.optional(),
    exclude_instances: names.optional(),
    ignore_failure: flag.optional(),
    rollback_if_failed: flag.optional(),
  }).refine(
    (given) => (given.scalable_entity_name ?? given.node_id) !== undefined,
    'needs "scalable_entity_name", the node to scale',
  ),
  heal: mapping({
    node_instance_id: plainText,
    diagnose_value: z.coerce.string().default('Not provided'),
    ignore_failure: flag.default(true),
  }),
  execute_operation: mapping({
    operation: plainText,
    operation_kwargs: z.record(z.string(), z.json()).default({}),
    allow_kwargs_override: flag.default(false),
    run_by_dependency_order: flag.default(false),
    type_names: names.default([]),
    node_ids: names.default([]),
    node_instance_ids: names.default([]),
  }),
  install_subset: mapping({ subset_name: plainText.min(1), nodes: names, install_dependencies: flag.default(true) }),
  uninstall_subset: mapping({ subset_name: plainText.min(1), ignore_failure: flag.default(false) }),
} satisfies Record<BuiltInWorkflow, z.ZodObject>;

export type ParametersOf<Name extends BuiltInWorkflow> = z.output<(typeof BUILT_IN)[Name]>;

/** Fills in the defaults that the workflow declares. `timeout` is Tidemark's own, unless the workflow declares one. */
export function withDefaults(
  { implementation, parameters: declared }: WorkflowSpec,
  given: JsonObject,
  allowCustom: boolean,
): { parameters: JsonObject; timeout: number | undefined } {
  const input = unlocated(given, 'parameters');
  const builtIn = implementation.kind === 'built_in';
  const known = [
    ...Object.keys(declared),
    ...(builtIn ? Object.keys(BUILT_IN[implementation.name].shape) : []),
    'timeout',
  ];
  const unknown = allowCustom ? [] : Object.keys(given).filter((key) => !known.includes(key));
  // A built-in workflow's own schema says what it lacks, and takes every version's names.
  const lacking = builtIn
    ? []
    : Object.keys(declared).filter((key) => declared[key]?.default === undefined && !Object.hasOwn(given, key));
  const findings = [
    ...unknown.map((key) => ({ path: [key], message: `unknown key ${quote(key)}${didYouMean(key, known)}` })),
    ...lacking.map((key) => ({ path: [key], message: 'is required' })),
  ];
  if (findings.length > 0) refuse(input, findings, CODE);
  const defaults = Object.entries(declared).flatMap(([key, { default: value }]) =>
    value === undefined ? [] : [[key, value]],
  );
  const timeout = own(declared, 'timeout')
    ? undefined
    : validate(z.object({ timeout: positiveDuration.optional() }), input, CODE).timeout;
  return { parameters: { ...Object.fromEntries(defaults), ...given }, timeout };
}

export function readParameters<Name extends BuiltInWorkflow>(name: Name, parameters: JsonObject): ParametersOf<Name> {
  const schema: z.ZodObject = BUILT_IN[name];
  const used = Object.entries(parameters).filter(([key, value]) => Object.hasOwn(schema.shape, key) && value !== null);
  return validate(schema, unlocated(Object.fromEntries(used), 'parameters'), CODE) as ParametersOf<Name>;
}
