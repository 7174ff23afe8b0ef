import type { FleetSize } from '../../model/observation.js';
import type { AssessmentContext } from '../assessment.js';

/** The workers that are there, on their way, and on their way out. */
export interface Workers {
  /** Those that are booting included. */
  ordered: number;
  serving: number;
  /** The order that is being waited for. `timed` is false where it began before the policy watched. */
  order: { count: number; at: number; timed: boolean } | undefined;
  /** Seconds from an order until its workers serve. Undefined until one has been timed. */
  boot: number | undefined;
  /** Those that have left the count and may still be finishing jobs, and since when. */
  leaving: { count: number; at: number } | undefined;
}

/** The weight of the newest boot time. */
const BOOT_WEIGHT = 0.3;
/** A start that takes longer than this has gone wrong, and says nothing about the next. */
const LONGEST_BOOT = 3600;

/** A restart must not take the jobs of those that drain for the others'. */
function firstSight(ordered: number, serving: number, { lastChange, count }: AssessmentContext): Workers {
  const gone = (lastChange?.from ?? 0) - count;
  const leaving = lastChange && gone > 0 ? { count: gone, at: lastChange.at } : undefined;
  return { ordered, serving, order: undefined, boot: undefined, leaving };
}

/**
 * @param fleet Undefined where the driver does not say which serve. They are then taken to, `assumedBoot` after their order.
 * @param atWork The workers that the active jobs show to be there, whatever is assumed.
 * @param drainTime How long a worker that has left may still have a job.
 */
export function followWorkers(
  earlier: Workers | undefined,
  fleet: FleetSize | undefined,
  assumedBoot: number,
  atWork: number,
  drainTime: number,
  context: AssessmentContext,
): Workers {
  const { now, count, lastChange } = context;
  const ordered = fleet?.ordered ?? count;
  const before = earlier ?? firstSight(ordered, fleet?.serving ?? Math.min(count, lastChange?.from ?? count), context);
  let { order, boot, leaving } = before;
  if (ordered > before.ordered) order ??= { count: ordered, at: now, timed: true };
  else if (before.serving < ordered)
    order ??= { count: ordered, at: earlier || fleet ? now : (lastChange?.at ?? now), timed: false };
  const arrived = order && now - order.at >= assumedBoot ? order.count : before.serving;
  const serving = Math.min(ordered, fleet?.serving ?? Math.max(arrived, Math.floor(atWork - (leaving?.count ?? 0))));
  if (order && serving >= Math.min(order.count, ordered)) {
    const took = now - order.at;
    if (fleet && order.timed && ordered >= order.count && took <= LONGEST_BOOT)
      boot = took + (1 - BOOT_WEIGHT) * ((boot ?? took) - took);
    order = undefined;
  }
  if (leaving && now - leaving.at > drainTime) leaving = undefined;
  if (ordered < before.ordered)
    leaving = { count: stillLeaving(leaving, drainTime, now) + before.ordered - ordered, at: now };
  return { ordered, serving, order, boot, leaving };
}

/** Fewer as time passes, so that one scale-in after another does not add up without end. */
function stillLeaving(leaving: Workers['leaving'], drainTime: number, now: number): number {
  return leaving ? leaving.count * (1 - (now - leaving.at) / drainTime) : 0;
}
