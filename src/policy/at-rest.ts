import type { RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { beforeNext } from '../util/time.js';
import type { Assessment } from './assessment.js';
import type { Verdict } from './decide.js';
import type { Reason } from './reason.js';

/** With only these, no side is breaching and nothing blocks the node. */
const CALM = new Set<Reason['code']>([
  'in_range',
  'no_policies',
  'no_data',
  'awaiting_poll',
  'settling',
  'blind',
  'lost',
]);

/** When silence may come to mean more: it counts as `missing` says, or an instance turns blind, overdue or lost. */
function deadlinesOf({ rule, observation, absences }: Assessment, warmup: number): number[] {
  if (absences.length === 0) return [];
  const deadlines = [observation.listeningSince + 2 * rule.window];
  for (const { settlingFrom, blindSince } of absences) {
    if (blindSince !== undefined) deadlines.push(blindSince + rule.window, blindSince + rule.lostAfter);
    else if (settlingFrom !== undefined)
      deadlines.push(settlingFrom + 2 * rule.window, settlingFrom + 2 * rule.window + warmup);
  }
  return deadlines;
}

/**
 * Until when `decide` would give this verdict again, for the same rules, node and observations. Only thresholds can rest,
 * since the other types remember each second's load.
 * @param now A time at which it does.
 */
export function restsUntil({ reasons, state }: Verdict, warmup: number, now: number): number {
  const { assessments, shortage, outage } = state;
  const rests = ({ rule, noDataSince }: Assessment): boolean =>
    (rule.high ?? rule.low) !== undefined && noDataSince === undefined;
  if (shortage || outage || !reasons.every(({ code }) => CALM.has(code)) || !assessments.every(rests)) return now;
  return beforeNext(
    assessments.flatMap((assessment) => deadlinesOf(assessment, warmup)),
    now,
  );
}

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
