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

/** A new policy's learning from the past. */
export interface Study {
  rule: Rule;
  /**
   * Learns apart from the live policy, which takes up the result if that knows more. It yields now and then.
   * Returns false where the policy has come to read something else.
   * @param loads One for each window of the rule from `start` on, and NaN where there was none.
   */
  learn(start: number, loads: Float64Array): Generator<void, boolean>;
}

/** Learns for one node's policies of one type. */
export interface Learner {
  readonly isEmpty: boolean;
  /** Picks out the rules of its type. Returns the names of those that start with nothing learned. */
  setRules(rules: readonly Rule[]): string[];
  learn(observe: (rule: Rule) => RuleObservation, state: NodeState, fleet: FleetSize | undefined, now: number): void;
  withOutlook(rule: Rule, observation: RuleObservation): RuleObservation;
  models(): [policy: string, Learned][];
  /** False where the model is not of what the policy reads. */
  restore(policy: string, model: Learned): boolean;
  /** Undefined where the policy is not one of its own. */
  study(policy: string): Study | undefined;
}
