import type { MetricDefinition } from '../policy/definition.js';

type PolicyType = Pick<MetricDefinition, 'type' | 'template' | 'forecasts'>;

/** The build copies this from the definitions, whose schemas and code would otherwise come into the bundle. */
declare const BUILT_POLICY_TYPES: [PolicyType, ...PolicyType[]];

export const POLICY_TYPES = BUILT_POLICY_TYPES;

export function policyType(name: string): PolicyType | undefined {
  return POLICY_TYPES.find(({ type }) => type === name);
}
