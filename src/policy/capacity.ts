import type { NodeState } from '../model/node-state.js';
import type { RuleObservation } from '../model/observation.js';
import type { RuleSet } from '../model/rule-set.js';
import { type Absence, isOverdue, isPending } from './absence.js';
import type { Assessment, AssessmentContext, Shortage } from './assessment.js';

/* Capacity that was ordered and has not come. */

/** The least time, beyond warm-up, that a listed target has to bring its instances. */
const PATIENCE_WITHOUT_WINDOWS = 120;

/** Two windows, or two boots where a policy knows them. */
function patienceOf({ rules, warmup }: RuleSet, observations: readonly RuleObservation[]): number {
  const spans = rules.map(
    ({ window, boot = 0 }, index) => 2 * Math.max(window, observations[index]?.outlook?.boot ?? boot),
  );
  return warmup + (spans.length > 0 ? Math.max(...spans) : PATIENCE_WITHOUT_WINDOWS);
}

/** With the number of instances that the target lists. */
type ListShortage = Shortage & { listed?: number };

export function shortageOf(
  rules: RuleSet,
  { count, ready, unready = [] }: NodeState,
  observations: readonly RuleObservation[],
  before: ListShortage | undefined,
  now: number,
): ListShortage | undefined {
  const places = ready ? count - ready.length - unready.length : 0;
  if (places <= 0) return undefined;
  // While instances keep coming, the rest are on their way. A lower count is no sign of that.
  const listed = count - places;
  const come = Math.max(0, listed - (before?.listed ?? listed));
  const since = before && come === 0 ? before.since : now;
  const overdue = now - since >= patienceOf(rules, observations);
  const late = overdue ? places : Math.min(places, Math.max(0, (before?.late ?? 0) - come));
  return { places, listed, since, overdue, late };
}

/** The instances that have been ready, and that the target lists as no longer so. */
export function outageOf(
  rules: RuleSet,
  { unready }: NodeState,
  before: Shortage | undefined,
  now: number,
): Shortage | undefined {
  if (!unready?.length) return undefined;
  const since = before?.since ?? now;
  return { places: unready.length, since, overdue: now - since >= patienceOf(rules, []) };
}

/**
 * The instances that have had their time to settle and were never heard, where nothing ordered since has come either.
 * One old instance with a broken agent is thus no reason to stop ordering.
 */
export function undelivered(
  { instances, listeningSince }: RuleObservation,
  absences: readonly Absence[],
  window: number,
  { lastChange }: Pick<AssessmentContext, 'lastChange'>,
): Absence[] {
  if (lastChange?.direction !== 'out' || absences.length === 0) return [];
  let newest = Number.NEGATIVE_INFINITY;
  for (const { reading, createdAt } of instances) if (reading.kind === 'value') newest = Math.max(newest, createdAt);
  // A reporter that was first heard just after a restart may have been there all along.
  const stalled = newest <= Math.max(lastChange.at, listeningSince + window);
  return absences.filter(
    (absence) =>
      absence.cause === 'no_samples' &&
      absence.status !== 'settling' &&
      (isPending(absence) ? stalled : absence.createdAt > newest),
  );
}

/** The places that a scale-in may give up at once, since nothing runs in them. */
export function emptyPlaces(absences: readonly Absence[], { shortage, lastChange }: AssessmentContext): number {
  // Where nothing was ordered, a lack of reporters is more likely a lack of agents.
  const isEmpty = ({ standing, countsAsZero }: Absence): boolean =>
    standing === 'missing' || (standing === 'awaited' && !countsAsZero && lastChange?.direction === 'out');
  const empty = absences.filter(isEmpty).length;
  return Math.max(empty, shortage?.overdue ? shortage.places : 0);
}

/** How many instances are overdue. Where none at all reports, the metric is the likelier fault. */
export function missingCapacity(assessments: readonly Assessment[], context: AssessmentContext): number {
  const { shortage, now } = context;
  let missing = shortage?.late ?? 0;
  for (const { rule, observation, absences, tracking } of assessments) {
    missing = Math.max(missing, tracking?.sizes?.unanswered ?? 0);
    if (absences.length === 0 || absences.length === observation.instances.length || rule.role.kind === 'guard')
      continue;
    const booted = now - 2 * (observation.outlook?.boot ?? 0);
    const unheard = new Set(undelivered(observation, absences, rule.window, context));
    const overdue = absences.filter(
      (absence) =>
        (isPending(absence) || unheard.has(absence)) &&
        !absence.countsAsZero &&
        isOverdue(absence, rule, now) &&
        (absence.settlingFrom ?? booted) <= booted,
    );
    missing = Math.max(missing, overdue.length);
  }
  return missing;
}

/**
 * Whether a scale-out to `to` may in truth be a cut. One whose target cannot be read goes ahead unchecked, and where
 * more report than it asks for, someone else has probably raised the count.
 */
export function mayCutUnread({ count, backoff }: NodeState, assessments: readonly Assessment[], to: number): boolean {
  return (
    Boolean(backoff?.unread) && to > count && assessments.some(({ observation }) => (observation.reporters ?? 0) > to)
  );
}
