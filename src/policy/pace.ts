import { type Direction, type Pace, stepSize } from '../model/rule.js';
import { extremeOf, type Recent, remember } from './recent.js';

/** For each direction, the count least far that way within a span. */
export type Extremes = Record<Direction, Recent>;

/** The numbers of instances that an average may have been taken over. */
export interface Sizes extends Extremes {
  /** The size and the average from which the present run of scale-outs began. */
  start?: { size: number; average: number };
  /** How many were ordered since then, once that is all that may be, and the average has not moved. */
  unanswered?: number;
  /** Whether the node was not yet installed, so that its count of 0 may not have been the target's. */
  beforeInstall?: boolean;
}

export interface PaceMemory {
  /** Of the counts needed during each direction's stability time. */
  needs: Extremes;
  /** Of the counts held during each direction's period. */
  counts: Extremes;
}

export function rememberBoth(earlier: Extremes, count: number, out: number, inward: number, now: number): Extremes {
  return { out: remember(earlier.out, count, 1, out, now), in: remember(earlier.in, count, -1, inward, now) };
}

export function rememberPace(
  earlier: PaceMemory | undefined,
  pace: Record<Direction, Pace>,
  needed: number,
  count: number,
  now: number,
): PaceMemory {
  // At first sight the present count stands for the past, so a restart cannot cut a stability time short.
  const first = [{ count, at: now }];
  const { needs = { out: first, in: first }, counts = needs } = earlier ?? {};
  return {
    needs: rememberBoth(needs, needed, pace.out.stability, pace.in.stability, now),
    counts: rememberBoth(counts, count, pace.out.per, pace.in.per, now),
  };
}

/** The count moves only as far as every evaluation within the stability time has asked. */
export function stableCount({ needs }: PaceMemory, count: number): number {
  return Math.min(Math.max(count, extremeOf(needs.out)), extremeOf(needs.in));
}

/** How far the count may go in this period, from the count least far that way during it. */
export function furthest({ counts }: PaceMemory, pace: Record<Direction, Pace>, direction: Direction): number {
  const { limits } = pace[direction];
  const sign = direction === 'out' ? 1 : -1;
  if (limits.length === 0) return sign * Number.POSITIVE_INFINITY;
  const base = extremeOf(counts[direction]);
  return base + sign * Math.max(...limits.map((limit) => stepSize(limit, base)));
}
