import type { Flaw, InstanceObservation, RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { type Absence, isOverdue, isSameAbsence, trackAbsence } from './absence.js';
import type { Assessment, AssessmentContext } from './assessment.js';

/** Who has a value, what the others' silence means, and whether all that is enough to scale in on. */
export interface Evidence {
  values: number[];
  /** Values that may raise the count and never lower it: of pods that are not ready, and the first samples at zero. */
  raising: number[];
  absences: Absence[];
  /** Those that are settling, and have nothing in `raising`. */
  settling: number;
  /** Those whose silence counts as 0. */
  zeros: number;
  missing: Rule['missing'];
  mayLower: boolean;
}

/** Whether scale-in may go ahead without this instance's value. */
export function isExcused(absence: Absence, rule: Rule, orderIsLost: boolean, now: number): boolean {
  const { status, standing, countsAsZero, heardLately } = absence;
  if (countsAsZero) return true;
  // A guard protects work in progress, and the one instance without a value may be the one that has some.
  if (rule.role.kind === 'guard' && standing !== 'missing') return false;
  if (standing === 'missing' || (standing === 'awaited' && orderIsLost))
    return status === 'lost' || isOverdue(absence, rule, now);
  return status === 'lost' && !heardLately;
}

/** Whether a node-level metric has had no value for `lost_after`. Silence that counts as 0 is a value. */
export function isMetricLost({ rule, observation, absences }: Assessment): boolean {
  const isLost = ({ status, countsAsZero }: Absence): boolean => status === 'lost' && !countsAsZero;
  return observation.scope === 'node' && rule.role.kind !== 'guard' && absences.some(isLost);
}

/** Whether some of what was ordered has been awaited so long that the rest is not expected either. */
export function isOrderLost(absences: readonly Absence[]): boolean {
  return absences.some(({ standing, status }) => standing === 'awaited' && status === 'lost');
}

/**
 * The one test of whether a rule's readings may lower a count, for every type of policy and for guards. No reading may
 * be failed or partial, each absent one must be excused, and something must be left to judge by.
 */
function mayLower(
  rule: Rule,
  { flaws = [] }: RuleObservation,
  absences: readonly Absence[],
  readings: number,
  now: number,
): boolean {
  if (absences.length === 0) return flaws.length === 0;
  const orderIsLost = isOrderLost(absences);
  if (readings === 0 || !absences.every((absence) => isExcused(absence, rule, orderIsLost, now))) return false;
  // The polls of a dead instance fail for ever. Once it is lost, it is left out with them.
  const leftOut = new Set<string | undefined>(flaws.length > 0 ? absences.map(({ instance }) => instance) : []);
  return flaws.every(({ instance }) => leftOut.has(instance));
}

function raisingValue({ reading, glimpse }: InstanceObservation, count: number): number | undefined {
  if (reading.kind === 'value') return reading.value;
  return count === 0 ? glimpse : undefined;
}

function flawedBy(flaws: readonly Flaw[] = []): (instance: string) => boolean {
  const flawed = new Set(flaws.map(({ instance }) => instance));
  return (instance) => flawed.has(undefined) || flawed.has(instance);
}

export function weighEvidence(
  rule: Rule,
  observation: RuleObservation,
  previous: readonly Absence[] | undefined,
  { now, warmup, count }: AssessmentContext,
): Evidence {
  // Just after a restart everything is silent, and that says nothing about load.
  const missing = now >= observation.listeningSince + 2 * rule.window ? rule.missing : 'hold';
  const settleFor = (observation.scope === 'node' ? 0 : warmup) + 2 * rule.window;
  const evidence: Evidence = { values: [], raising: [], absences: [], settling: 0, zeros: 0, missing, mayLower: false };
  let earlier: Map<string, Absence> | undefined;
  let isFlawed: ((instance: string) => boolean) | undefined;
  for (const observed of observation.instances) {
    const { instance, reading, standing, heardLately } = observed;
    if (reading.kind === 'value' && standing === undefined) {
      evidence.values.push(reading.value);
      continue;
    }
    // Mostly the same ones are absent as before, in the same order.
    let before = previous?.[evidence.absences.length];
    if (before?.instance !== instance) {
      earlier ??= new Map(previous?.map((absence) => [absence.instance, absence]));
      before = earlier.get(instance);
    }
    const absence = trackAbsence(observed, before, settleFor, rule.lostAfter, now);
    if (missing === 'zero' && absence.status !== 'settling') {
      isFlawed ??= flawedBy(observation.flaws);
      absence.countsAsZero = reading.kind === 'none' && standing !== 'missing' && !heardLately && !isFlawed(instance);
    }
    const raising = raisingValue(observed, count);
    if (raising !== undefined) evidence.raising.push(raising);
    else if (absence.status === 'settling') evidence.settling++;
    if (absence.countsAsZero) evidence.zeros++;
    // A new object would live until the next tick, which is long enough to burden the old heap.
    evidence.absences.push(before && isSameAbsence(before, absence) ? before : absence);
  }
  evidence.mayLower = mayLower(rule, observation, evidence.absences, evidence.values.length + evidence.zeros, now);
  return evidence;
}
