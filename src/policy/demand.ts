import { type Absence, isPending } from './absence.js';
import type { AssessmentContext } from './assessment.js';

/* How many instances a load needs, for the policies that work that out. */

export interface Sizing {
  /** The load that one instance should carry. */
  each: number;
  tolerance: number;
  /** The instances that a load needs. It is `present` where that is near enough. */
  needed(load: number, present: number): number;
}

/** 3 × 0.1 ÷ 0.1 is 3.0000000000000004, which must not need 4 instances. */
export function instancesFor(load: number, each: number): number {
  return Math.max(0, Math.ceil(load / each - 1e-9));
}

/** The instances without a value that are not just settling, by what is known of them. */
function sortSilent(
  absences: readonly Absence[],
): Record<'stopped' | 'back' | 'unheard' | 'awaited' | 'givenUp', number> {
  const silent = { stopped: 0, back: 0, unheard: 0, awaited: 0, givenUp: 0 };
  for (const absence of absences) {
    if (absence.status === 'settling' || absence.countsAsZero) continue;
    // It reports again, and only its window is not ready.
    if (absence.cause === 'gap' || absence.cause === 'filling') silent.back++;
    else if (!isPending(absence)) silent[absence.cause === 'no_samples' ? 'unheard' : 'stopped']++;
    else if (absence.status === 'lost') silent.givenUp++;
    if (absence.standing === 'awaited') silent.awaited++;
  }
  return silent;
}

/**
 * The count that the instances' load needs, where some have no value.
 *
 * Toward scale-out, those that are settling or on order are capacity, and the silent are not. The silent are replaced,
 * but the replacements are bounded by the load and not by the count: where 3 report and 5 are needed, it asks for 7
 * however many stay silent. It takes no memory to hold to that, so a restart orders nothing again.
 *
 * Toward scale-in, a silent instance may be carrying load that nobody sees, and is taken to carry as much as the others.
 */
export function neededWithAbsences(
  { each, tolerance, needed }: Sizing,
  load: number,
  reporting: number,
  absences: readonly Absence[],
  { count, lastChange }: Pick<AssessmentContext, 'count' | 'lastChange'>,
): number {
  if (absences.length === 0) return needed(load, count);
  const { stopped, back, unheard, awaited, givenUp } = sortSilent(absences);
  const base = needed(load, Math.max(0, count - stopped - unheard - givenUp));
  // A forecast's headroom is not replaced, or a short outage of the agents would double it.
  const inUse = Math.min(base, instancesFor(load, each));
  const lacking = Math.min(stopped, inUse) + Math.min(unheard + givenUp, Math.max(0, base - reporting));
  const replaced = Math.max(base, Math.min(base + lacking, 2 * inUse));
  if (replaced >= count) return replaced;

  // Once those that report have room to spare, an order that never came is taken to carry nothing.
  const loadHasGone = lastChange?.direction === 'out' && load < reporting * each * (1 - tolerance);
  const unseen = stopped + back + unheard + (loadHasGone ? 0 : awaited);
  const likelyLoad = (load * (reporting + unseen)) / Math.max(1, reporting);
  const kept = unseen > 0 ? Math.max(base, instancesFor(likelyLoad, each), needed(likelyLoad, count)) : base;
  // A replacement stays while it is needed, or each restart would drop it and then order it again.
  const onOrder = base + Math.min(absences.filter(isPending).length, Math.max(0, base - reporting));
  return Math.min(count, Math.max(replaced, onOrder, kept));
}
