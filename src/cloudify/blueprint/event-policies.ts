import * as z from 'zod';
import type { EventPolicySpec, TriggerSpec } from '../../model/blueprint-spec.js';
import { mapping, scalarText } from '../../model/schema-parts.js';
import type { KeyPath } from '../../util/errors.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import { didYouMean, listNames, own, quote } from '../../util/text.js';
import type { GroupDefinition } from './dsl.js';
import { compilePattern } from './patterns.js';
import { placeAll } from './properties.js';
import { booleanIn, checked, numeric, type Stage } from './stage.js';

export type PolicyDefinition = GroupDefinition['policies'][string];

const EXECUTE_WORKFLOW = 'cloudify.policies.triggers.execute_workflow';

const flag = z.preprocess(booleanIn, z.boolean());
const number = numeric(z.number());
const seconds = numeric(z.number().min(0));
const pattern = scalarText.superRefine((text, context) => {
  const compiled = compilePattern(text);
  if (typeof compiled === 'string') context.addIssue(compiled);
});

const restrained = {
  policy_operates_on_group: flag.default(false),
  is_node_started_before_workflow: flag.default(true),
  interval_between_workflows: number.default(300),
};
const bounded = {
  ...restrained,
  service: pattern.default('service'),
  threshold: number,
  upper_bound: flag.default(true),
  stability_time: seconds.default(0),
};

/** host_failure's patterns went into a Clojure string, where a backslash is written twice. */
function servicesIn(value: unknown): unknown {
  return [value].flat().map((each) => (typeof each === 'string' ? each.replaceAll('\\\\', '\\') : each));
}

const STANDARD = {
  'cloudify.policies.types.threshold': mapping(bounded).transform((given) => ({
    type: 'threshold' as const,
    ...given,
  })),
  'cloudify.policies.types.ewma_stabilized': mapping({
    ...bounded,
    ewma_timeless_r: numeric(z.number().min(0).max(1)).default(0.5),
  }).transform(({ stability_time: _unused, ...given }) => ({ type: 'ewma_stabilized' as const, ...given })),
  'cloudify.policies.types.host_failure': mapping({
    ...restrained,
    service: z.preprocess(servicesIn, z.array(pattern)).default(['service']),
  }).transform((given) => ({ type: 'host_failure' as const, ...given })),
};

const scaleShape = {
  service_selector: pattern.default('.*'),
  moving_window_size: numeric(z.number().positive()).default(10),
  scale_threshold: number,
  scale_limit: number.default(10),
  // YAML reads an unquoted > as the start of an empty block of text.
  scale_direction: z.preprocess((value) => (value === '' ? '>' : value), z.enum(['<', '>'])).default('<'),
  cooldown_time: seconds.default(60),
};
const scale = z.object(scaleShape).transform((given) => ({ type: 'scale' as const, ...given }));

const triggerSchema = mapping({
  workflow: z.string(),
  workflow_parameters: z.custom<JsonObject>(isJsonObject, 'must be a mapping').nullish(),
  force: flag.default(false),
  allow_custom_parameters: flag.default(false),
  socket_timeout: z.unknown().optional(),
  conn_timeout: z.unknown().optional(),
});

function buildTriggers(
  stage: Stage,
  policy: PolicyDefinition,
  policyPath: KeyPath,
  workflows: string[],
): TriggerSpec[] {
  const { source, resolver, report, gaps } = stage;
  return Object.entries(policy.triggers).flatMap(([name, { type, parameters }]) => {
    const path = [...policyPath, 'triggers', name];
    if (type !== EXECUTE_WORKFLOW) {
      const known = [EXECUTE_WORKFLOW, ...Object.keys(source.sections.policy_triggers)];
      if (known.includes(type) || source.skipped.size > 0)
        gaps.warnLastingly(path, `trigger type ${quote(type)} is written in Clojure, so this trigger will not run`);
      else report.error([...path, 'type'], `there is no trigger type ${quote(type)}${didYouMean(type, known)}`);
      return [];
    }
    const at = [...path, 'parameters'];
    const resolved = resolver.each(placeAll(parameters, at), { inTrigger: true });
    const given = checked(triggerSchema, resolved, (inner) => [...at, ...inner], report);
    if (!given) return [];
    const { workflow, workflow_parameters, force, allow_custom_parameters } = given;
    if (!workflows.includes(workflow))
      gaps.warnLastingly(
        [...at, 'workflow'],
        `workflow ${quote(workflow)} is not available, so this trigger will not run`,
      );
    return [{ name, workflow, parameters: workflow_parameters ?? {}, force, allow_custom_parameters }];
  });
}

/** No Clojure runs here. A type is known by its name or its properties, and its own source may do something else. */
function warnOfAssumptions({ source, gaps }: Stage, type: string, keys: string[], path: KeyPath): void {
  const file = own(source.sections.policy_types, type)?.source;
  const isStandard = Object.hasOwn(STANDARD, type);
  const usual = isStandard ? `${type.split('.').at(-1)}.clj` : 'scale.clj';
  const assumed = isStandard
    ? `runs as Cloudify's ${usual}`
    : `is assumed to be the usual ${usual}, by its properties' names, and triggers when the hosts' mean passes scale_threshold`;
  if (!isStandard || (file !== undefined && !file.endsWith(usual)))
    gaps.warnLastingly(
      file === undefined ? path : ['policy_types', type],
      `policy type ${quote(type)} ${assumed}. The Clojure in ${file ?? 'its source'} is not run`,
    );
  const ignored = keys.filter((key) =>
    isStandard ? usual === 'ewma_stabilized.clj' && key === 'stability_time' : !Object.hasOwn(scaleShape, key),
  );
  if (ignored.length > 0)
    gaps.warnLastingly([...path, 'properties'], `ignored, since ${usual} has no use for it: ${listNames(ignored, 50)}`);
}

/** One of Cloudify's policies. Gives nothing for one that will not run, or that lacks an input. */
export function buildEventPolicy(
  stage: Stage,
  policy: PolicyDefinition,
  path: KeyPath,
  workflows: string[],
): EventPolicySpec | undefined {
  const { source, resolver, report, gaps } = stage;
  const { type, properties, triggers: _triggers, ...others } = policy;
  for (const key of Object.keys(others))
    report.error(
      [...path, key],
      `unknown key ${quote(key)}; a Cloudify policy has "type", "properties" and "triggers"`,
    );
  const declared = own(source.sections.policy_types, type)?.properties;
  const keys = Object.keys(declared ?? properties);
  const isScale = ['service_selector', 'scale_threshold', 'scale_direction'].every((key) => keys.includes(key));
  const standard = own(STANDARD, type);
  if (!standard && !declared && source.skipped.size === 0) {
    const known = [...Object.keys(STANDARD), ...Object.keys(source.sections.policy_types), 'threshold'];
    return report.error([...path, 'type'], `there is no policy type ${quote(type)}${didYouMean(type, known)}`);
  }
  if (!standard && !isScale) {
    gaps.warnLastingly(path, `policy type ${quote(type)} is written in Clojure, so this policy will not run`);
    return undefined;
  }
  const at = [...path, 'properties'];
  const values = placeAll(properties, at);
  for (const key of declared ? values.keys() : [])
    if (!keys.includes(key))
      report.error([...at, key], `its type has no property ${quote(key)}${didYouMean(key, keys)}`);
  for (const [key, { default: value }] of Object.entries(declared ?? {}))
    if (value !== undefined && !values.has(key))
      values.set(key, { value, path: ['policy_types', type, 'properties', key] });
  warnOfAssumptions(stage, type, standard ? Object.keys(properties) : [...values.keys()], path);
  const placeOf = ([key = '', ...inner]: KeyPath): KeyPath => [
    ...(values.get(String(key))?.path ?? [...at, key]),
    ...inner,
  ];
  const settings = checked(standard ?? scale, resolver.each(values, {}), placeOf, report);
  const triggers = buildTriggers(stage, policy, path, workflows);
  return settings ? { ...settings, triggers } : gaps.note('policy', String(path.at(-1)), path);
}
