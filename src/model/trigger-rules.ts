import { decides, type PolicySpec } from '../policy/list.js';
import type { EventPolicySpec, TriggerSpec } from './blueprint-spec.js';
import type { Groups } from './group-spec.js';
import type { InstanceGraph } from './instance-graph.js';

/** A policy that starts workflows rather than deciding a count: a heal policy, or one of Cloudify's. */
export interface TriggerRule {
  /** `group.policy`. */
  name: string;
  dryRun: boolean;
  /** The nodes whose samples it sees. */
  members: string[];
  spec: EventPolicySpec | PolicySpec<'repairs'>;
  triggers: TriggerSpec[];
}

/** The policy fills in the parameters each time that it fires. */
const HEAL: TriggerSpec = {
  name: 'heal',
  workflow: 'heal',
  parameters: {},
  force: false,
  allow_custom_parameters: false,
};

/** The nodes whose samples may speak for a member: itself, and for a scaling group all that it holds. */
export function suppliersOf(graph: InstanceGraph, member: string): string[] {
  return graph.isGroup(member) ? graph.nodeSubtree(member) : [member];
}

export function triggerRulesOf(groups: Groups, graph: InstanceGraph): TriggerRule[] {
  return Object.entries(groups).flatMap(([group, { members, dry_run: dryRun, policies, event_policies = {} }]) => [
    ...Object.entries(event_policies).map(
      ([name, spec]): TriggerRule => ({ name: `${group}.${name}`, dryRun, members, spec, triggers: spec.triggers }),
    ),
    ...Object.entries(policies).flatMap(([name, spec]): TriggerRule[] => {
      if (!decides(spec, 'repairs')) return [];
      const held = members.flatMap((member) => suppliersOf(graph, member)).filter((node) => !graph.isGroup(node));
      return [{ name: `${group}.${name}`, dryRun, members: [...new Set(held)], spec, triggers: [HEAL] }];
    }),
  ]);
}
