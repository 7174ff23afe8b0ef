import { decides, type PolicySpec } from '../policy/list.js';
import type { EventPolicySpec } from './blueprint-spec.js';
import type { GroupSpec, Groups } from './group-spec.js';
import type { InstanceGraph } from './instance-graph.js';
import { entityOf } from './rule-set.js';

/** A policy that starts workflows rather than deciding a count: one that repairs, or an event policy. */
export interface TriggerRule<Spec = EventPolicySpec | PolicySpec<'repairs'>> {
  /** `group.policy`. */
  name: string;
  dryRun: boolean;
  /** The nodes whose samples it sees. */
  members: string[];
  /** The nodes that its triggers name. */
  scaled: string[];
  spec: Spec;
}

/** The nodes whose samples may speak for a member: itself, and for a scaling group all that it holds. */
export function suppliersOf(graph: InstanceGraph, member: string): string[] {
  return graph.isGroup(member) ? graph.nodeSubtree(member) : [member];
}

export function triggerRulesOf(groups: Groups, graph: InstanceGraph): TriggerRule[] {
  const nodesIn = (member: string): string[] => suppliersOf(graph, member).filter((node) => !graph.isGroup(node));
  return Object.entries(groups).flatMap(([name, group]) => [
    ...Object.entries(group.event_policies ?? {}).map(([key, spec]) => {
      const scaled = spec.triggers.flatMap((trigger) => entityOf(trigger) ?? []);
      const members = [...new Set(group.members.flatMap((member) => suppliersOf(graph, member)))];
      return { name: `${name}.${key}`, dryRun: group.dry_run, members, scaled, spec };
    }),
    ...repairRulesOf(name, group, nodesIn),
  ]);
}

/** @param nodesIn The nodes whose instances a member stands for. */
export function repairRulesOf(
  name: string,
  group: GroupSpec,
  nodesIn: (member: string) => string[],
): TriggerRule<PolicySpec<'repairs'>>[] {
  return Object.entries(group.policies).flatMap(([key, spec]) => {
    if (!decides(spec, 'repairs')) return [];
    const members = [...new Set(group.members.flatMap(nodesIn))];
    return { name: `${name}.${key}`, dryRun: group.dry_run, members, scaled: [], spec };
  });
}
