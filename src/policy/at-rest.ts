import { calmRangeOf, isWithin } from '../model/calm-range.js';
import type { RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { justBefore } from '../util/time.js';
import type { Assessment, Tracking } from './assessment.js';
import type { Verdict } from './decide.js';
import type { Extremes } from './pace.js';
import type { Reason } from './reason.js';

/** With only these, no side is breaching and nothing blocks the node. */
const CALM = new Set<Reason['code']>([
  'in_range',
  'on_target',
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

/** Whether all that it remembers is the present count, so that another second would change nothing but the time. */
function remembersOneCount({ needed, memory: { needs, counts }, sizes, held, idleSince }: Tracking): boolean {
  const memories = [needs.out, needs.in, counts.out, counts.in];
  return (
    (sizes ?? held ?? idleSince) === undefined && memories.every(([only, more]) => only?.count === needed && !more)
  );
}

function rests({ rule, observation, absences, tracking, noDataSince }: Assessment): boolean {
  if (noDataSince !== undefined) return false;
  if (!tracking) return (rule.high ?? rule.low) !== undefined;
  return absences.length === 0 && !rule.inputs && !observation.outlook && remembersOneCount(tracking);
}

/**
 * Until when `decide` would give this verdict again, for the same rules, node and observations.
 * @param now A time at which it does.
 */
export function restsUntil({ reasons, state }: Verdict, warmup: number, now: number): number {
  const { assessments, shortage, outage } = state;
  if (shortage || outage || !reasons.every(({ code }) => CALM.has(code)) || !assessments.every(rests)) return now;
  let until = Number.POSITIVE_INFINITY;
  for (const assessment of assessments)
    for (const deadline of deadlinesOf(assessment, warmup)) until = Math.min(until, justBefore(deadline, now));
  return until;
}

/** Whether calm samples would alter only its figures. That is so where each instance's own value is within the thresholds. */
export function isCalm({ reasons, state }: Verdict): boolean {
  return (
    reasons.every(({ code }) => code === 'in_range') &&
    state.assessments.every(({ rule, observation, absences }) => {
      const range = calmRangeOf(rule);
      return (
        absences.length === 0 &&
        observation.instances.every(({ reading }) => reading.kind === 'value' && isWithin(range, reading.value))
      );
    })
  );
}

/** The verdict as it would be had it been made again at `time`, until which it has rested. */
export function restedUntil(verdict: Verdict, time: number): Verdict {
  if (!verdict.state.assessments.some(({ tracking }) => tracking)) return verdict;
  const assessments = verdict.state.assessments.map((assessment) => {
    const { tracking } = assessment;
    if (!tracking) return assessment;
    const recent = [{ count: tracking.needed, at: time }];
    const both: Extremes = { out: recent, in: recent };
    return { ...assessment, tracking: { ...tracking, memory: { needs: both, counts: both } } };
  });
  return { ...verdict, state: { ...verdict.state, assessments } };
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
