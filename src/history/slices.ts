import { setImmediate as nextTurn } from 'node:timers/promises';
import { LIMITS } from '../model/limits.js';
import { TidemarkError } from '../util/errors.js';
import type { History, HistoryQuery, HistorySeries } from './history.js';

const SLICE_SECONDS = 3600;

/** Reads an hour at a time, since a week of one series, decoded at once, would hold up the engine's tick. */
export async function readInSlices(
  history: History,
  queries: readonly Omit<HistoryQuery, 'step'>[],
): Promise<HistorySeries[]> {
  const found = new Map<string, HistorySeries>();
  let total = 0;
  for (const query of queries) {
    for (let from = query.from; from <= query.to; from += SLICE_SECONDS) {
      const end = from + SLICE_SECONDS;
      for (const { points, ...name } of await history.query({ ...query, from, to: Math.min(query.to, end) })) {
        const key = `${name.node}\n${name.instance ?? ''}\n${name.metric}`;
        const series = found.get(key) ?? { ...name, points: [] };
        found.set(key, series);
        // A point on the border belongs to the next slice.
        for (const point of points) if (point[0] < end) series.points.push(point);
        total += points.length;
      }
      if (total > LIMITS.pointsPerQuery)
        throw new TidemarkError(
          'too_many_points_error',
          `this range has more than the limit of ${LIMITS.pointsPerQuery} samples; try a shorter one`,
        );
      await nextTurn();
    }
  }
  return [...found.values()];
}
