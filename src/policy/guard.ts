import type { RuleObservation } from '../model/observation.js';
import type { Direction, GuardRole, Rule } from '../model/rule.js';
import { exceeds } from '../model/rule.js';
import { acrossInstances } from './across-instances.js';
import type { Assessment, AssessmentContext } from './assessment.js';
import { weighEvidence } from './evidence.js';

/** A guard proposes nothing. Its condition is judged by whichever instances have a value. */
export function assessGuard(
  rule: Rule,
  { limit, side, openWithoutData }: GuardRole,
  observation: RuleObservation,
  previous: Assessment | undefined,
  context: AssessmentContext,
): Assessment {
  const { values, raising, absences, mayLower } = weighEvidence(rule, observation, previous?.absences, context);
  const value = acrossInstances(rule.statistic.instances, raising.length > 0 ? [...values, ...raising] : values);
  const open = value === undefined ? openWithoutData : exceeds(limit, side === 'high' ? 1 : -1, value);
  return { rule, observation, value, absences, mayLower, high: undefined, low: undefined, proposal: undefined, open };
}

export function isOpen({ open = false, mayLower }: Assessment, direction: Direction): boolean {
  return open && (direction === 'out' || mayLower);
}

export function closedGuard(
  assessments: readonly Assessment[],
  { rule: policy, fallingBack }: Assessment,
  direction: Direction,
): Assessment | undefined {
  return assessments.find((guard) => {
    const { role } = guard.rule;
    if (role.kind !== 'guard' || role.policy !== policy.name || !role.directions.includes(direction)) return false;
    // The outage that calls for a fallback has often taken the guard's metric too.
    return !isOpen(guard, direction) && !(fallingBack && guard.value === undefined);
  });
}
