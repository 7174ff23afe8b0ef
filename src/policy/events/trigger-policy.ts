import type { EventPolicySpec, TriggerSpec } from '../../model/blueprint-spec.js';
import type { NodeState } from '../../model/node-state.js';
import type { SeriesRef } from '../../model/sample.js';
import type { TriggerRule } from '../../model/trigger-rules.js';
import type { JsonObject } from '../../util/json.js';
import type { Judge, JudgeContext, Member, TriggerRequest } from './judge.js';

export type NodeStates = ReadonlyMap<string, NodeState>;

export interface SeriesSelector {
  /** Why a pattern cannot be used. Such a one matches nothing. */
  faults: readonly string[];
  /** The series' name as the policy matched it; undefined for one that it does not see. */
  serviceOf(series: SeriesRef): string | undefined;
}

/** For a policy that needs to know who reports, even while it ignores their values. */
export interface Reporters {
  note(member: Member, arrival: number): void;
  follow(context: JudgeContext): void;
  /** Why these triggers must wait for some instances' samples. */
  waitOf(triggers: readonly TriggerSpec[], context: JudgeContext, now: number): string | undefined;
  /** What to add to its explanation while nobody has reported. */
  hint(): string;
}

/** All that the engine needs of a policy that starts workflows. */
export interface TriggerPolicy {
  judge: Judge;
  reasonCode: string;
  /** Whether it judges each instance by its silence. Otherwise it judges load. */
  watchesSilence: boolean;
  reporters?: Reporters;
  parametersOf(trigger: TriggerSpec, request: TriggerRequest, deployment: string): JsonObject;
  /** Why its triggers may not run now, such as a cooldown. */
  restraintOf?(request: TriggerRequest, states: NodeStates, now: number): string | undefined;
  /** The states that change once its triggers have run. `exists` says whether an instance or node is still there. */
  afterFiring(request: TriggerRequest, states: NodeStates, exists: (name: string) => boolean, now: number): NodeStates;
}

export type EventRule = TriggerRule & { spec: EventPolicySpec };

/** Makes a policy from one of a group's `event_policies`. The server supplies it. */
export type EventPolicies = (rule: EventRule) => TriggerPolicy & { select(): SeriesSelector };

/** The entries of the instances and nodes that are still there. */
export function existing<T>(
  record: Record<string, T> | undefined,
  exists: (name: string) => boolean,
): Record<string, T> {
  return Object.fromEntries(Object.entries(record ?? {}).filter(([name]) => exists(name)));
}
