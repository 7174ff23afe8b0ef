import type * as z from 'zod';
import type { Rule } from '../model/rule.js';
import { adaptiveDefinition } from './adaptive/definition.js';
import type { MetricDefinition, PolicyDefinition } from './definition.js';
import { healDefinition } from './heal/definition.js';
import type { Learner } from './learner.js';
import { queueDefinition } from './queue/definition.js';
import { scheduleDefinition } from './schedule/definition.js';
import { targetDefinition } from './target/definition.js';
import { thresholdDefinition } from './threshold/definition.js';

/** The first is what `init` and the console offer by default. */
export const POLICIES = [
  thresholdDefinition,
  targetDefinition,
  adaptiveDefinition,
  queueDefinition,
  scheduleDefinition,
  healDefinition,
] as const;

type Decides = PolicyDefinition['decides'];
type Listed<What extends Decides> = Extract<(typeof POLICIES)[number], { decides: What }>;
export type PolicySpec<What extends Decides = Decides> = z.output<Listed<What>['schema']>;

const byType = new Map<string, PolicyDefinition>(POLICIES.map((each) => [each.type, each]));

export const SCALING_POLICIES = POLICIES.filter((each) => each.decides !== 'repairs');
export const METRIC_TYPES = POLICIES.flatMap((each) => (each.decides === 'count' ? each.type : []));

type DefinitionOf<Spec> = {
  [What in Decides]: Spec extends PolicySpec<What> ? Extract<PolicyDefinition, { decides: What }> : never;
}[Decides];

export function definitionOf<Spec extends PolicySpec>({ type }: Spec): DefinitionOf<Spec> {
  return byType.get(type) as DefinitionOf<Spec>;
}

export function decides<What extends Decides>(policy: PolicySpec, what: What): policy is PolicySpec<What> {
  return byType.get(policy.type)?.decides === what;
}

/** The definition that made a rule. A guard's rule has none. */
export function makerOf({ role }: Rule): MetricDefinition | undefined {
  return byType.get(role.kind) as MetricDefinition | undefined;
}

export function newLearners(): Learner[] {
  return POLICIES.flatMap((each) => (each.decides === 'count' && each.learner?.()) || []);
}
