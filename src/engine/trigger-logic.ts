import type { TriggerRule } from '../model/trigger-rules.js';
import type { EventPolicies } from '../policy/events/trigger-policy.js';
import { definitionOf } from '../policy/list.js';

/** A policy of Tidemark's own comes from its definition, and reads one metric. The others are supplied. */
export function logicOf(rule: TriggerRule, eventPolicies: EventPolicies): ReturnType<EventPolicies> {
  const { spec } = rule;
  if (!('metric' in spec)) return eventPolicies({ ...rule, spec });
  const members = new Set(rule.members);
  return {
    ...definitionOf(spec).watch(spec),
    select: () => ({
      faults: [],
      serviceOf: ({ node, metric }) => (metric === spec.metric && members.has(node) ? metric : undefined),
    }),
  };
}
