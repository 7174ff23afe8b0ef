import type { RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import type { Verdict } from './decide.js';

/**
 * Whether `decide` would give this verdict again, for the same rules and node. That is so where only thresholds judge, all are in
 * range and no reading is new: then no timer runs and nothing can expire. Most nodes are like that at most ticks.
 */
export function isAtRest({ reasons, state }: Verdict, observe: (rule: Rule) => RuleObservation): boolean {
  if (state.shortage || !reasons.every(({ code }) => code === 'in_range' || code === 'no_policies')) return false;
  return state.assessments.every(({ rule, observation }) => {
    if (!rule.high && !rule.low) return false;
    const { scope, instances, flaws } = observe(rule);
    return (
      flaws === undefined &&
      scope === observation.scope &&
      instances.length === observation.instances.length &&
      instances.every(({ reading }, index) => reading === observation.instances[index]?.reading)
    );
  });
}
