import type { Snapshot } from './snapshot.js';

/** What happened between two snapshots. */
export interface Step {
  seconds: number;
  /** Figures that are pushed apart may make these negative for a step, which the next one makes up for. */
  arrived: number;
  finished: number;
  /** Whether a running total gave those two. If not, they are the least that can explain the change. */
  counted: boolean;
  /** The jobs that workers took. */
  started: number;
  /** The mean of the active jobs. Undefined where that is not known. */
  busy: number | undefined;
  /** Whether jobs waited at both ends, so that the workers did all that they could. */
  backedUp: boolean;
}

/** Across a longer gap, the two ends say little of the time between. */
export const LONGEST_STEP = 900;

/** The jobs that must have left the head of the queue, for its oldest to have aged by less than the time that passed. */
function takenByAge(before: Snapshot, after: Snapshot, seconds: number): number {
  if (before.oldest === undefined || after.oldest === undefined) return 0;
  if (after.oldest < seconds) return before.waiting;
  // A second is allowed for the rounding of ages.
  const advance = before.oldest + seconds - after.oldest;
  return advance > 1 ? before.waiting * Math.min(1, advance / before.oldest) : 0;
}

/** Undefined where it tells nothing: after a long gap, or where a total fell, as it does when its server restarts. */
export function stepBetween(before: Snapshot, after: Snapshot, serving: number): Step | undefined {
  const seconds = after.time - before.time;
  if (seconds <= 0 || seconds > LONGEST_STEP) return undefined;
  const rise = (figure: 'active' | 'added' | 'finished'): number | undefined => {
    const [from, to] = [before[figure], after[figure]];
    return from === undefined || to === undefined ? undefined : to - from;
  };
  const [moreActive, added, done] = [rise('active'), rise('added'), rise('finished')];
  if ((added ?? done ?? 0) < 0) return undefined;
  const growth = after.waiting - before.waiting + (moreActive ?? 0);
  const finished =
    added === undefined
      ? (done ?? Math.max(0, -growth, takenByAge(before, after, seconds) - (moreActive ?? 0)))
      : added - growth;
  const backedUp = before.waiting > 0 && after.waiting > 0;
  const assumed = backedUp ? serving : undefined;
  return {
    seconds,
    arrived: finished + growth,
    finished,
    counted: (added ?? done) !== undefined,
    started: finished + (moreActive ?? 0),
    busy: moreActive === undefined ? assumed : (before.active as number) + moreActive / 2,
    backedUp,
  };
}
