import type { RuleObservation } from '../../model/observation.js';
import { type Band, exceeds, type Rule, type Side, stepSize } from '../../model/rule.js';
import { acrossInstances } from '../across-instances.js';
import { type Assessment, type AssessmentContext, isBreaching, type SideStatus } from '../assessment.js';
import { emptyPlaces, undelivered } from '../capacity.js';
import { type Evidence, weighEvidence } from '../evidence.js';

const NO_DATA: SideStatus = { kind: 'no_data' };

function breach(side: Side, value: number | undefined, before: SideStatus | undefined, now: number): SideStatus {
  const since = isBreaching(before) ? before.since : now;
  return { kind: now - since >= side.stability ? 'held' : 'breaching', value, since };
}

function compare(side: Side, sign: 1 | -1, value: number, before: SideStatus | undefined, now: number): SideStatus {
  return exceeds(side, sign, value) ? breach(side, value, before, now) : { kind: 'quiet', value };
}

/** The furthest band that the value has reached, or else the side itself. */
export function bandOf(side: Side, sign: 1 | -1, value: number | undefined): Band {
  return side.bands.findLast((band) => value !== undefined && exceeds(band, sign, value)) ?? side;
}

function assessHigh(
  rule: Rule,
  side: Side,
  evidence: Evidence,
  before: SideStatus | undefined,
  now: number,
): SideStatus {
  const { values, raising, absences, settling, missing } = evidence;
  const across = rule.statistic.instances;
  const higherOf = (zeros: number): number => {
    const all = acrossInstances(across, raising.length > 0 ? [...values, ...raising] : values, zeros) as number;
    return raising.length > 0 && values.length > 0
      ? Math.max(all, acrossInstances(across, values, zeros) as number)
      : all;
  };
  if (values.length + raising.length === 0)
    return missing === 'breach' && absences.length > 0 && settling === 0
      ? breach(side, undefined, before, now)
      : NO_DATA;
  if (settling > 0 && across.kind !== 'average') return { kind: 'waiting', on: 'evidence', value: higherOf(0) };
  return compare(side, 1, higherOf(settling), before, now);
}

function assessLow(
  rule: Rule,
  side: Side,
  { values, zeros, mayLower }: Evidence,
  before: SideStatus | undefined,
  { now, changedAt }: AssessmentContext,
): SideStatus {
  const value = acrossInstances(rule.statistic.instances, values, zeros);
  if (value === undefined) return NO_DATA;
  if (!mayLower) return { kind: 'waiting', on: 'evidence', value };
  if (changedAt !== undefined && now < changedAt + rule.window) return { kind: 'waiting', on: 'resize', value };
  return compare(side, -1, value, before, now);
}

type Move = Pick<Assessment, 'proposal' | 'withheld'>;

/** A step that has not come is ordered once more, and then no further. */
function stepOut(side: Side, value: number | undefined, outstanding: number, count: number): Move {
  const step = stepSize(bandOf(side, 1, value).step, count - outstanding);
  if (outstanding <= step) return { proposal: count + step };
  return { proposal: count, withheld: { code: 'awaiting_capacity', instances: outstanding } };
}

/** @param empty Places in the count in which nothing runs. They all go at once. */
function stepIn({ role, high, statistic }: Rule, side: Side, value: number, empty: number, count: number): Move {
  const serving = count - empty;
  const full = Math.min(serving, count - stepSize(bandOf(side, -1, value).step, count));
  // A sum stays the same however it is shared.
  if (role.kind !== 'threshold' || !role.avoidsFlapping || !high || statistic.instances.kind === 'sum')
    return { proposal: full };
  const valueAt = (size: number): number => (value * serving) / Math.max(1, size);
  let proposal = full;
  while (proposal < serving && exceeds(high, 1, valueAt(proposal))) proposal++;
  return { proposal, withheld: proposal > full ? { code: 'would_flap', value: valueAt(proposal - 1) } : undefined };
}

export function assessThreshold(
  rule: Rule,
  observation: RuleObservation,
  previous: Assessment | undefined,
  context: AssessmentContext,
): Assessment {
  const { now, count, timersHold, shortage, lastChange } = context;
  const evidence = weighEvidence(rule, observation, previous?.absences, context);
  const { values, raising, absences, mayLower } = evidence;
  const value = acrossInstances(rule.statistic.instances, values.length > 0 ? values : raising);
  const high = rule.high && assessHigh(rule, rule.high, evidence, timersHold.high ? previous?.high : undefined, now);
  const low = rule.low && assessLow(rule, rule.low, evidence, timersHold.low ? previous?.low : undefined, context);

  // Without `low` it abstains while it is quiet, and can tell that it is.
  let move: Move = { proposal: low || !mayLower || isBreaching(high) ? count : undefined };
  if (rule.high && high?.kind === 'held') {
    // Where no instance has a value of its own to miss, only the target's list can tell what has not come.
    const outstanding =
      observation.scope === 'instance' && value !== undefined
        ? undelivered(observation, absences, rule.window, context).length
        : ((lastChange?.direction === 'out' ? shortage?.places : 0) ?? 0);
    move = stepOut(rule.high, high.value, outstanding, count);
  } else if (rule.low && low?.kind === 'held' && !isBreaching(high))
    move = stepIn(rule, rule.low, low.value as number, emptyPlaces(absences, context), count);
  const { proposal, withheld } = move;
  const settlingAsZero = high?.kind === 'waiting' ? 0 : evidence.settling;
  return { rule, observation, value, absences, settlingAsZero, mayLower, high, low, proposal, withheld };
}
