import type { Outlook } from '../model/observation.js';
import type { AdaptiveRole, TargetRole } from '../model/rule.js';
import { type Absence, isPending } from './absence.js';
import type { AssessmentContext } from './assessment.js';

/* How many instances a load needs, for the policies that work that out: `target` and `adaptive`. */

/** The share of the headroom within which an adaptive policy leaves the count alone. */
const DEAD_BAND = 0.25;
/** And at least this share of the forecast, since a very steady load has next to no headroom. */
const LEAST_BAND = 0.03;
const ADAPTIVE_TOLERANCE = 0.1;

export interface Sizing {
  /** The load that one instance should carry. */
  each: number;
  tolerance: number;
  /** The instances that a load needs. It is `present` where that is near enough. */
  needed(load: number, present: number): number;
}

/** 3 × 0.1 ÷ 0.1 is 3.0000000000000004, which must not need 4 instances. */
function instancesFor(load: number, each: number): number {
  return Math.max(0, Math.ceil(load / each - 1e-9));
}

export function targetSizing({ target, tolerance }: TargetRole): Sizing {
  const needed = (load: number, present: number): number =>
    Math.abs(load - present * target) <= present * target * (tolerance + 1e-9) ? present : instancesFor(load, target);
  return { each: target, tolerance, needed };
}

/** It moves to the middle of its dead band, so that a small change either way is no action. */
export function adaptiveSizing({ capacity }: AdaptiveRole, { forecast, headroom }: Outlook): Sizing {
  const band = Math.max(DEAD_BAND * headroom, LEAST_BAND * forecast);
  const needed = (load: number, present: number): number => {
    // A load beyond all that is ordered has proved the forecast wrong, and does not wait for the next one.
    const expected = load > present * capacity ? Math.max(load, forecast) : forecast;
    const least = Math.max(load, expected + headroom * (1 - DEAD_BAND / 4));
    const inBand = instancesFor(least, capacity) <= present && present <= instancesFor(least + band, capacity);
    return inBand ? present : instancesFor(least + band / 2, capacity);
  };
  return { each: capacity, tolerance: ADAPTIVE_TOLERANCE, needed };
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
  const replaced = base + Math.min(stopped, inUse) + Math.min(unheard + givenUp, Math.max(0, base - reporting));
  if (replaced >= count) return replaced;

  // Once those that report have room to spare, an order that never came is taken to carry nothing.
  const loadHasGone = lastChange?.direction === 'out' && load < reporting * each * (1 - tolerance);
  const unseen = stopped + back + unheard + (loadHasGone ? 0 : awaited);
  const likelyLoad = (load * (reporting + unseen)) / Math.max(1, reporting);
  const kept = unseen > 0 ? Math.max(base, instancesFor(likelyLoad, each)) : base;
  // A replacement stays while it is needed, or each restart would drop it and then order it again.
  const onOrder = base + Math.min(absences.filter(isPending).length, Math.max(0, base - reporting));
  return Math.min(count, Math.max(replaced, onOrder, kept));
}
