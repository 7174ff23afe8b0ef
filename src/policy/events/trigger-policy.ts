import type { EventPolicySpec, TriggerSpec } from '../../model/blueprint-spec.js';
import type { NodeState } from '../../model/node-state.js';
import type { TriggerRule } from '../../model/trigger-rules.js';
import type { JsonObject } from '../../util/json.js';
import type { Judge, TriggerRequest } from './judge.js';

export type NodeStates = ReadonlyMap<string, NodeState>;

/** All that the engine needs of a policy that starts workflows. */
export interface TriggerPolicy {
  judge: Judge;
  reasonCode: string;
  /** Whether it judges each instance by its silence. Otherwise it judges load. */
  watchesSilence: boolean;
  /** Whether it is known to lower a count, whatever its triggers' parameters say. */
  scalesIn?: boolean;
  parametersOf(trigger: TriggerSpec, request: TriggerRequest, deployment: string): JsonObject;
  /** Why its triggers may not run now, such as a cooldown. */
  restraintOf?(request: TriggerRequest, states: NodeStates, now: number): string | undefined;
  /** The states that change once its triggers have run. `exists` says whether an instance or node is still there. */
  afterFiring(request: TriggerRequest, states: NodeStates, exists: (name: string) => boolean, now: number): NodeStates;
}

export type EventRule = TriggerRule & { spec: EventPolicySpec };

/** Makes a policy from one of a group's `event_policies`. The server supplies it. */
export type EventPolicies = (rule: EventRule) => TriggerPolicy;

/** The entries of the instances and nodes that are still there. */
export function existing<T>(
  record: Record<string, T> | undefined,
  exists: (name: string) => boolean,
): Record<string, T> {
  return Object.fromEntries(Object.entries(record ?? {}).filter(([name]) => exists(name)));
}
