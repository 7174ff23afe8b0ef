import type { EventPolicySpec } from '../model/blueprint-spec.js';
import type { NodeRecord } from '../model/records.js';
import type { TriggerRule } from '../model/trigger-rules.js';
import { definitionOf } from '../policy/list.js';
import type { Surroundings, TriggerLoop } from '../policy/trigger-loop.js';
import type { TriggerPolicy } from '../policy/trigger-policy.js';
import type { PollLedger } from '../series/poll-ledger.js';
import { membersOf, type View } from './view.js';

/** A policy that starts workflows, on a server. */
export type WatchedPolicy = TriggerLoop<NodeRecord>;

/** Makes a policy from one of a group's `event_policies`. The server supplies it. */
export type EventPolicies = (rule: TriggerRule<EventPolicySpec>, now: number) => TriggerPolicy;

/** A policy of Tidemark's own comes from its definition, and reads one metric. The others are supplied. */
export function logicOf(rule: TriggerRule, eventPolicies: EventPolicies, now: number): TriggerPolicy {
  const { spec, members } = rule;
  return 'metric' in spec ? definitionOf(spec).watch(spec, members) : eventPolicies({ ...rule, spec }, now);
}

export function surroundingsOf(
  { members, scaled }: TriggerRule,
  view: View,
  polls: ReadonlyMap<string, PollLedger>,
): Surroundings<NodeRecord> {
  const concerned = new Set([...members, ...scaled].flatMap((name) => view.graph.nodeLineage(name)));
  return {
    members: membersOf(view, members),
    nodes: [...concerned].flatMap((name) => view.records.get(name) ?? []),
    states: view.states,
    excuseOf: (node, instance, metric) => polls.get(node)?.excuseOf(instance, metric),
  };
}
