import type { NodeState } from '../model/node-state.js';
import type { FleetSize, Observations, RuleObservation } from '../model/observation.js';
import { type Rule, withInputs } from '../model/rule.js';
import type { RuleSet } from '../model/rule-set.js';
import { decide, INITIAL_STATE, type Verdict } from './decide.js';
import type { Learner } from './learner.js';
import { newLearners } from './list.js';

/** All that a decision needs to know of a node, other than its samples. */
export type Situation = Omit<Observations, 'rules'>;

interface Windows {
  observe(rule: Rule, now: number): RuleObservation;
  fleet(node: string): FleetSize | undefined;
}

function observeWithInputs(windows: Windows, rule: Rule, now: number): RuleObservation {
  const observation = windows.observe(rule, now);
  if (!rule.inputs) return observation;
  const inputs: Record<string, RuleObservation> = {};
  for (const key in rule.inputs) inputs[key] = windows.observe(rule.inputs[key] as Rule, now);
  const { scope, listeningSince, instances, flaws } = observation;
  return { scope, listeningSince, instances, flaws, inputs, fleet: windows.fleet(rule.members[0] as string) };
}

/** One node's policies from one evaluation to the next. Live and simulated nodes both run on it. */
export class Evaluation {
  /** One place for each type that learns. It is empty while the node has no policy of that type. */
  private byType: (Learner | undefined)[] = [];
  /** Those that have a policy to learn for. */
  learners: readonly Learner[] = [];
  /** By dry-run group, with the live set under undefined. */
  readonly latest = new Map<string | undefined, Verdict>();
  sets: readonly RuleSet[] = [];

  constructor(private readonly windows: Windows) {}

  /** All that need a window. */
  get rules(): Rule[] {
    return withInputs(this.sets.flatMap((set) => set.rules));
  }

  /** Keeps every timer and forecast that still applies. Returns the policies that start with nothing learned. */
  follow(sets: readonly RuleSet[]): string[] {
    this.sets = sets;
    for (const group of this.latest.keys())
      if (!sets.some((set) => set.dryRunGroup === group)) this.latest.delete(group);
    const all = newLearners().map((made, index) => this.byType[index] ?? made);
    const fresh = all.flatMap((learner) => learner.setRules(this.rules));
    this.byType = all.map((learner) => (learner.isEmpty ? undefined : learner));
    this.learners = all.filter(({ isEmpty }) => !isEmpty);
    return fresh;
  }

  learn(state: NodeState, fleet: FleetSize | undefined, now: number): void {
    for (const learner of this.learners) learner.learn((rule) => this.windows.observe(rule, now), state, fleet, now);
  }

  /** Decides without remembering, so `explain` can ask at any moment. */
  judge(
    set: RuleSet,
    { node, heldBy, holderChangedAt, kept }: Situation,
    now: number,
    before = this.latest.get(set.dryRunGroup),
  ): Verdict {
    const rules = set.rules.map((rule) => this.observe(rule, now));
    return decide(set, { node, heldBy, holderChangedAt, kept, rules }, before?.state ?? INITIAL_STATE, now);
  }

  /** Decides for each set and remembers. Returns what `hear` makes of each verdict and the one before it. */
  advance<T>(situation: Situation, now: number, hear: (set: RuleSet, verdict: Verdict, before?: Verdict) => T): T[] {
    return this.sets.map((set) => {
      const before = this.latest.get(set.dryRunGroup);
      const verdict = this.judge(set, situation, now, before);
      this.latest.set(set.dryRunGroup, verdict);
      return hear(set, verdict, before);
    });
  }

  private observe(rule: Rule, now: number): RuleObservation {
    let observation = observeWithInputs(this.windows, rule, now);
    for (const learner of this.learners) observation = learner.withOutlook(rule, observation);
    return observation;
  }
}
