import { describeMissing } from '../model/driver-spec.js';
import type { NodeState, Override } from '../model/node-state.js';
import type { Flaw } from '../model/observation.js';
import type { ReasonText } from '../model/records.js';
import { describeKept } from '../model/removal.js';
import { formatDuration } from '../util/duration.js';
import { listNames, plural } from '../util/text.js';
import type { Absence } from './absence.js';
import type { Assessment } from './assessment.js';
import { isExcused, isOrderLost } from './evidence.js';
import { definitionOf, makerOf } from './list.js';
import type { Reason, RuleReasonCode } from './reason.js';
import { describeLimit, measure } from './wording.js';

const CAUSES: Record<Absence['cause'], string> = {
  no_samples: 'no samples',
  filling: 'window still filling',
  gap: 'gap in its samples',
  stale: 'stopped reporting',
  overflow: 'values too large to add up',
  unready: 'not ready',
};

/** A node-level metric has no instance, and goes by its own name. */
function namesOf(absences: readonly Absence[], { rule, observation }: Assessment): string {
  const names = absences.map(({ instance }) => (observation.scope === 'node' ? rule.metric : instance));
  const causes = absences.map(({ cause, standing }) => (standing === 'missing' ? 'has not come' : CAUSES[cause]));
  if (new Set(causes).size === 1) return `${listNames(names, 3)} (${causes[0]})`;
  return listNames(
    names.map((name, index) => `${name} (${causes[index]})`),
    3,
  );
}

function effectOf(matching: readonly Absence[], { rule, absences, high, value }: Assessment, now: number): string {
  if (matching.every(({ countsAsZero }) => countsAsZero)) return 'counted as 0';
  if (high?.kind === 'waiting' && matching[0]?.status === 'settling') return 'scale-out and scale-in wait';
  const orderIsLost = isOrderLost(absences);
  if (!matching.every((absence) => isExcused(absence, rule, orderIsLost, now))) return 'scale-in waits';
  return value === undefined
    ? 'with no value left to judge by, this policy holds back scale-in until one comes or the policy is removed'
    : 'no longer holding back scale-in';
}

function describeAbsences(status: Absence['status'], assessment: Assessment, now: number): string {
  const matching = assessment.absences.filter((absence) => absence.status === status);
  return `${namesOf(matching, assessment)} ${matching.length === 1 ? 'is' : 'are'} ${status}; ${effectOf(matching, assessment, now)}`;
}

function describeFlaws(code: Flaw['code'], { rule, observation, mayLower }: Assessment): string {
  const flaws = observation.flaws?.filter((flaw) => flaw.code === code) ?? [];
  const { quality, cause } = flaws[0] as Flaw;
  const instances = flaws.flatMap(({ instance }) => instance ?? []);
  const whose = instances.length > 0 ? ` from ${listNames(instances, 3)}` : '';
  const state = { failed: 'failed', partial: 'is partial', absent: 'is not known to be whole' }[quality];
  const guardsOut = rule.role.kind === 'guard' && !rule.role.directions.includes('in');
  return `the reading of ${rule.metric}${whose} ${state} (${cause})${mayLower || guardsOut ? '' : '; scale-in waits'}`;
}

function describeGuard(assessment: Assessment): string {
  const { rule, value, open, absences } = assessment;
  if (rule.role.kind !== 'guard') return '';
  const { limit, side } = rule.role;
  const lacking = absences.filter(({ countsAsZero }) => !countsAsZero);
  let fact = `${rule.metric} has no value`;
  if (value !== undefined && !open) fact = `${measure(assessment, value)}, not ${describeLimit(side, limit)}`;
  else if (open && lacking.length > 0) fact += ` from ${namesOf(lacking, assessment)}`;
  else if (open) fact = `the reading of ${rule.metric} is not whole`;
  return `${fact}, so the policy does not act`;
}

function describeRule(code: RuleReasonCode, assessment: Assessment, now: number): string {
  const { rule } = assessment;
  switch (code) {
    case 'guarded':
      return describeGuard(assessment);
    case 'source_failing':
    case 'awaiting_poll':
    case 'left_list':
    case 'surplus_reporters':
      return describeFlaws(code, assessment);
    case 'fallback':
      return `it has had no data for ${formatDuration(now - (assessment.noDataSince ?? now))}, so it falls back to at least ${rule.fallback?.count}`;
    case 'no_data':
      return `${rule.metric} has no value over ${formatDuration(rule.window)}`;
    case 'settling':
    case 'blind':
    case 'lost':
      return describeAbsences(code, assessment, now);
    default:
      return makerOf(rule)?.describe(code, assessment, now) ?? '';
  }
}

function describeOverride({ by, until, reason }: Override, now: number): string {
  const length = until === undefined ? 'until resumed' : `for another ${formatDuration(until - now)}`;
  return `by ${by} ${length}${reason ? `: ${reason}` : ''}`;
}

function sentence(reason: Reason, now: number): string {
  if ('assessment' in reason)
    return `${reason.assessment.rule.name}: ${describeRule(reason.code, reason.assessment, now)}`;
  switch (reason.code) {
    case 'in_schedule':
    case 'off_schedule': {
      const { schedule } = reason.status;
      return `${schedule.name}: ${definitionOf(schedule).describe(schedule, reason.status, now)}`;
    }
    case 'no_policies':
      return 'no live policy is attached';
    case 'status_failing':
      return "the target's status cannot be read whole, so a change from outside may go unseen";
    case 'plugin_missing':
      return describeMissing(reason.driver);
    case 'not_installed':
      return 'the node is not installed';
    case 'no_wake_signal':
      return 'the last instance stays, because no node-level metric is there to wake the node';
    case 'low_outvoted':
      return `scale-in needs every policy to agree, and is held back by ${listNames(reason.by, 3)}`;
    case 'capacity_missing': {
      const { missing, unready, count } = reason;
      const absent = missing > 0 && `${missing} of the ${count} ordered ${missing === 1 ? 'has' : 'have'} not come`;
      const failing = unready > 0 && `${unready} of the ${count} ${unready === 1 ? 'is' : 'are'} no longer ready`;
      return `capacity is missing: ${[absent, failing].filter(Boolean).join(', and ')}`;
    }
    case 'count_uncertain':
      return reason.asked === reason.count
        ? `it is not known whether the target has the count of ${reason.count}, until it is read or set`
        : `a call to set the count to ${reason.asked} had no clear outcome, so the target may have that or ${reason.count}, until it is read or set`;
    case 'off_pin':
      return `the count of ${reason.count} is not the pinned one${reason.waits ? '; something else keeps changing it, so it is restored a minute after the last change' : ''}`;
    case 'flapping':
      return `the count is flapping: ${reason.reversals} scale-ins within an hour were undone at once; move the thresholds apart, set "avoid_flapping" on "low", or give scale-in more stability`;
    case 'at_max':
      return `already at the maximum of ${reason.bound}`;
    case 'at_min':
      return `already at the minimum of ${reason.bound}`;
    case 'clamped':
      return `the step is cut short at the ${reason.count > reason.bound ? 'maximum' : 'minimum'} of ${reason.bound}`;
    case 'out_of_bounds':
      return `the count of ${reason.count} is ${reason.count > reason.bound ? 'above the maximum' : 'below the minimum'} of ${reason.bound}`;
    case 'scale_in_held':
      return `the scale-in to ${reason.wanted} is held back: ${describeKept(reason.kept)}`;
    case 'execution_running':
      return `execution ${reason.execution} holds the node`;
    case 'pinned':
      return `pinned at ${reason.pin.count} ${describeOverride(reason.pin, now)}`;
    case 'paused':
      return `scale-${reason.direction} is paused ${describeOverride(reason.pause, now)}`;
    case 'cooldown':
      return `cooling down after a scale-${reason.after} for another ${formatDuration(Math.ceil(reason.until - now))}`;
    case 'backoff':
      return `backing off after ${plural(reason.failures, 'failed execution')} for another ${formatDuration(Math.ceil(reason.until - now))}`;
    case 'dry_run':
      return `group ${reason.group} is a dry run, so nothing changes`;
  }
}

/** Scale-out's first. One pause of both directions is one sentence. */
export function describePauses(pauses: NonNullable<NodeState['pause']>, now: number): ReasonText[] {
  const [out, inward] = [pauses.out, pauses.in].map((pause) => pause && describeOverride(pause, now));
  if (out && out === inward) return [{ code: 'paused', message: `scaling is paused ${out}` }];
  const reasons = (['out', 'in'] as const).flatMap((direction): Reason[] => {
    const pause = pauses[direction];
    return pause ? [{ code: 'paused', direction, pause }] : [];
  });
  return describeReasons(reasons, now);
}

export function describeReasons(reasons: readonly Reason[], now: number): ReasonText[] {
  return reasons.map((reason) => ({ code: reason.code, message: sentence(reason, now) }));
}
