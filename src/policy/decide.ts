import type { Observations, RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { clampCount, hasPolicies, type RuleSet } from '../model/rule-set.js';
import type { Assessment, AssessmentContext, Shortage } from './assessment.js';
import { mayRaise, type ScheduleStatus, scheduledBounds, statusOf } from './bounds.js';
import { mayCutUnread, missingCapacity, outageOf, shortageOf } from './capacity.js';
import type { MetricDefinition } from './definition.js';
import { withFallback } from './fallback.js';
import { isFlapping, noteReversals, type Reversals } from './flapping.js';
import { assessGuard, closedGuard } from './guard.js';
import { makerOf } from './list.js';
import { permit, stopShort } from './permit.js';
import { moverOf } from './precedence.js';
import type { Reason } from './reason.js';

export { blockers } from './permit.js';

/** What one evaluation hands to the next. It lives in memory only, so timers start again after a restart. */
interface PolicyState {
  changedAt: number | undefined;
  assessments: readonly Assessment[];
  schedules: readonly ScheduleStatus[];
  shortage: Shortage | undefined;
  outage: Shortage | undefined;
  reversals: Reversals;
}

export const INITIAL_STATE: PolicyState = {
  changedAt: undefined,
  assessments: [],
  schedules: [],
  shortage: undefined,
  outage: undefined,
  reversals: { lastChange: undefined, times: [] },
};

export interface Verdict {
  from: number;
  /** Equal to `from` where the node stays as it is. */
  to: number;
  /** What the policies and bounds ask for, before a pin, a pause or a cooldown has its say. */
  wanted: number;
  /** Whether a scale is to run. One to the same count settles what the target has. */
  acts: boolean;
  /** Lost instances, which a scale-in removes first. */
  removeFirst: string[];
  /** What the policies see, and then what limits or blocks them. A change begins with its cause. */
  reasons: Reason[];
  state: PolicyState;
}

function assess(
  rule: Rule,
  observation: RuleObservation,
  previous: Assessment | undefined,
  context: AssessmentContext,
): Assessment {
  const { role } = rule;
  return role.kind === 'guard'
    ? assessGuard(rule, role, observation, previous, context)
    : (makerOf(rule) as MetricDefinition).assess(rule, observation, previous, context);
}

function reasonsOfRule(assessment: Assessment, count: number, reasons: Reason[]): void {
  const { rule, absences, observation } = assessment;
  if (observation.flaws)
    for (const code of new Set(observation.flaws.map((flaw) => flaw.code))) reasons.push({ code, assessment });
  const maker = makerOf(rule);
  if (!maker) return;
  for (const code of maker.reasons(assessment, count)) reasons.push({ code, assessment });
  if (assessment.fallingBack) reasons.push({ code: 'fallback', assessment });
  if (absences.length === 0) return;
  for (const code of ['settling', 'blind', 'lost'] as const) {
    if (absences.some((absence) => absence.status === code)) reasons.push({ code, assessment });
  }
}

/** The largest proposal wins, so a scale-in needs all who do not abstain. Undefined where all do. */
function propose(assessments: readonly Assessment[], count: number, reasons: Reason[]): number | undefined {
  let largest: number | undefined;
  let anyIn = false;
  const holding: string[] = [];
  for (const assessment of assessments) {
    const { proposal } = assessment;
    if (proposal === undefined) continue;
    const guard =
      proposal === count ? undefined : closedGuard(assessments, assessment, proposal > count ? 'out' : 'in');
    if (guard) reasons.push({ code: 'guarded', assessment: guard });
    const allowed = guard ? count : proposal;
    anyIn ||= allowed < count;
    if (allowed === count) holding.push(assessment.rule.name);
    largest = Math.max(allowed, largest ?? allowed);
  }
  if (anyIn && largest === count) reasons.push({ code: 'low_outvoted', by: holding });
  return largest;
}

function bound(
  proposed: number | undefined,
  count: number,
  rules: RuleSet,
  { assessments, schedules }: PolicyState,
  reasons: Reason[],
): number {
  const bounds = scheduledBounds(rules, schedules);
  // With schedules alone, nothing else would bring the count down when a window ends.
  const wanted =
    proposed ?? (assessments.length === 0 && schedules.some(({ schedule }) => schedule.min) ? bounds.min : count);
  const to = clampCount(wanted, bounds);
  const withinBounds = clampCount(count, bounds);
  if (withinBounds !== count) {
    reasons.push({ code: 'out_of_bounds', count, bound: withinBounds });
  } else if (to !== wanted) {
    reasons.push({ code: to !== count ? 'clamped' : wanted > count ? 'at_max' : 'at_min', count: wanted, bound: to });
  }
  if (to > 0 || count === 0 || rules.max === 0) return to;
  const canWake = ({ rule, observation, tracking }: Assessment): boolean =>
    (rule.high ?? tracking) !== undefined && observation.scope === 'node';
  if (assessments.some(canWake) || schedules.some(mayRaise)) return to;
  reasons.push({ code: 'no_wake_signal' });
  return 1;
}

/** Decides one node's count at one moment. Pure: the live engine, dry runs and every simulation call it. */
export function decide(rules: RuleSet, observations: Observations, state: PolicyState, now: number): Verdict {
  const { node } = observations;
  const { count } = node;
  const context = contextOf(rules, observations, state, now);
  const assessments = rules.rules.map((rule, index) => {
    const previous = state.assessments.find((earlier) => earlier.rule.fingerprint === rule.fingerprint);
    return withFallback(
      assess(rule, observations.rules[index] as RuleObservation, previous, context),
      previous,
      context,
    );
  });
  const schedules = rules.schedules.map((schedule) => statusOf(schedule, state.schedules, now));
  const reversals = noteReversals(state.reversals, node.lastChange, rules, now);
  const outage = outageOf(rules, node, state.outage, now);
  const next = { changedAt: context.changedAt, assessments, schedules, shortage: context.shortage, outage, reversals };

  const reasons: Reason[] = hasPolicies(rules) ? [] : [{ code: 'no_policies' }];
  for (const assessment of assessments) reasonsOfRule(assessment, count, reasons);
  for (const status of schedules)
    reasons.push({ code: status.until === undefined ? 'off_schedule' : 'in_schedule', status });
  if (node.statusFailing) reasons.push({ code: 'status_failing' });
  const missing = missingCapacity(assessments, context);
  const unready = outage?.overdue ? outage.places : 0;
  if (missing + unready > 0) reasons.push({ code: 'capacity_missing', missing, unready, count });
  if (isFlapping(reversals)) reasons.push({ code: 'flapping', reversals: reversals.times.length });
  const installed = node.installedAt !== undefined;
  const wanted = installed ? bound(propose(assessments, count, reasons), count, rules, next, reasons) : count;

  const permitted = stopShort(permit(rules, observations, wanted, schedules, now), observations);
  reasons.push(...permitted.reasons);
  const mayCut = mayCutUnread(node, assessments, permitted.to);
  if (mayCut && !node.statusFailing) reasons.push({ code: 'status_failing' });
  const { to, acts } = mayCut ? { to: count, acts: false } : permitted;
  if (acts && rules.dryRunGroup !== undefined) reasons.push({ code: 'dry_run', group: rules.dryRunGroup });
  const removeFirst = to < count ? lostInstances(assessments) : [];
  const verdict = { from: count, to, wanted, acts, removeFirst, reasons, state: next };
  const mover = to !== count && moverOf(verdict);
  if (mover) reasons.unshift(...reasons.splice(reasons.indexOf(mover), 1));
  return verdict;
}

function contextOf(rules: RuleSet, observations: Observations, state: PolicyState, now: number): AssessmentContext {
  const { node, holderChangedAt } = observations;
  const { count, lastChange, statusFailing, installedAt, foundAtInstall } = node;
  const changedAt = holderChangedAt === undefined ? lastChange?.at : Math.max(holderChangedAt, lastChange?.at ?? 0);
  const unchanged = state.changedAt === changedAt;
  // Else a rival that keeps changing the count would hold an overloaded node back for good.
  const timersHold = {
    low: unchanged,
    high: unchanged || (changedAt === lastChange?.at && lastChange?.outAfter !== undefined),
  };
  const shortage = shortageOf(rules, node, observations.rules, state.shortage, now);
  return {
    now,
    count,
    min: rules.min,
    max: rules.max,
    warmup: rules.warmup,
    lastChange,
    changedAt,
    shortage,
    installedAt,
    foundAtInstall,
    statusFailing,
    timersHold,
  };
}

export function lostInstances(assessments: readonly Assessment[]): string[] {
  const absences = assessments.flatMap(({ rule, observation, absences }) =>
    observation.scope === 'instance' && rule.role.kind !== 'guard' ? absences : [],
  );
  return [...new Set(absences.filter(({ status }) => status === 'lost').map(({ instance }) => instance))];
}
