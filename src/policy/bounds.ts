import type { RuleSet, Schedule } from '../model/rule-set.js';
import { definitionOf } from './list.js';

export interface ScheduleStatus {
  schedule: Schedule;
  /** The end of the window that is open, if one is. */
  until: number | undefined;
  /** Infinite after the start of a window on a date. */
  nextStart: number;
  /** When this was worked out. It stands from then until the next edge. */
  since: number;
}

/** It asks whether `now` is inside a window, and so misses none that opened before it was attached or during an outage. */
export function statusOf(schedule: Schedule, earlier: readonly ScheduleStatus[], now: number): ScheduleStatus {
  const known = earlier.find((status) => status.schedule === schedule);
  if (known && known.since <= now && now < known.nextStart && now < (known.until ?? known.nextStart)) return known;
  const { last, next } = definitionOf(schedule).periodsAround(schedule, now);
  return { schedule, until: now < last.end ? last.end : undefined, nextStart: next.start, since: now };
}

/** The node's bounds, narrowed by the open windows. Where they conflict, the larger count wins. */
export function scheduledBounds(
  { min, max }: RuleSet,
  statuses: readonly ScheduleStatus[],
): { min: number; max: number } {
  const bounds = { min, max };
  for (const { schedule, until } of statuses) {
    if (until === undefined) continue;
    bounds.min = Math.max(bounds.min, Math.min(max, schedule.min ?? min));
    bounds.max = Math.min(bounds.max, schedule.max ?? max);
  }
  bounds.max = Math.max(bounds.min, bounds.max);
  return bounds;
}

/** The largest `min` of the open windows, or 0. */
export function scheduledMin({ max }: RuleSet, statuses: readonly ScheduleStatus[]): number {
  let least = 0;
  for (const { schedule, until } of statuses) if (until !== undefined) least = Math.max(least, schedule.min ?? 0);
  return Math.min(max, least);
}

/** Whether a window is yet to come that would wake a node at zero. */
export function mayRaise({ schedule, nextStart }: ScheduleStatus): boolean {
  return Boolean(schedule.min) && Number.isFinite(nextStart);
}
