import type { NodeState } from '../model/node-state.js';
import type { FleetSize, RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';

/** What a policy has learned. It is stored as JSON, with whatever else its type keeps in it. */
export interface Learned {
  /** What it was learned from. */
  source: string;
  /** Of two models of one source, the one with more steps knows more. */
  steps: number;
}

/** Learns for one node's policies of one type. */
export interface Learner {
  readonly isEmpty: boolean;
  /** Picks out the rules of its type. Returns the names of those that start with nothing learned. */
  setRules(rules: readonly Rule[]): string[];
  learn(observe: (rule: Rule) => RuleObservation, state: NodeState, fleet: FleetSize | undefined, now: number): void;
  withOutlook(rule: Rule, observation: RuleObservation): RuleObservation;
  models(): [policy: string, Learned][];
  restore(policy: string, model: Learned): void;
}
