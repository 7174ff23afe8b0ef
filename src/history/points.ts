import type { Point } from '../model/sample.js';
import { sorted } from '../util/slices.js';

const STEP_POINTS = 10_000;

/**
 * The wanted points in order of time, with the last one written for each time. It yields now and then, since one
 * series may have a million points in a day.
 * @param written Times and values by turns, in order of writing.
 */
export function* inTimeOrder(
  written: Iterable<Float64Array>,
  isWanted: (time: number) => boolean,
): Generator<void, Point[]> {
  const points: Point[] = [];
  let latest = Number.NEGATIVE_INFINITY;
  let ordered = true;
  for (const flat of written)
    for (let at = 0; at < flat.length; at += 2) {
      if (at % STEP_POINTS === 0) yield;
      const time = flat[at] as number;
      if (!isWanted(time)) continue;
      ordered &&= time > latest;
      latest = time;
      points.push([time, flat[at + 1] as number]);
    }
  if (ordered) return points;
  const all = yield* sorted(points, (a, b) => a[0] - b[0]);
  return all.filter((point, index) => point[0] !== all[index + 1]?.[0]);
}

export function averagedBy(step: number, points: readonly Point[]): Point[] {
  const averaged: Point[] = [];
  let count = 0;
  for (const [time, value] of points) {
    const start = Math.floor(time / step) * step;
    const last = averaged.at(-1);
    if (last?.[0] === start) {
      last[1] += (value - last[1]) / ++count;
    } else {
      averaged.push([start, value]);
      count = 1;
    }
  }
  return averaged;
}
