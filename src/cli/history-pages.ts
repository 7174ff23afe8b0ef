import type { SeriesResource } from '../api/resources.js';
import type { Client } from '../client/client.js';
import { ApiError } from '../client/errors.js';
import type { HistoryOptions } from '../client/options.js';
import { systemClock } from '../util/clock.js';

/** Asks for a stretch of time at once, so that a month stays under the limit of one answer. */
export async function* historyPages(
  client: Client,
  deployment: string,
  query: Omit<HistoryOptions, 'from' | 'to' | 'step'> & { step?: number },
  since: number,
): AsyncGenerator<SeriesResource> {
  const { step = 1 } = query;
  const end = systemClock.now();
  // A page ends where a step does, so that no average is split.
  let steps = Math.ceil((6 * 3600) / step);
  for (let from = Math.floor((end - since) / step) * step; from < end; ) {
    const to = Math.min(end, from + steps * step);
    const reply = await client.history(deployment, { ...query, from, to }).catch((error: unknown) => {
      if (steps < 2 || !(error instanceof ApiError && error.code === 'too_many_points_error')) throw error;
    });
    if (!reply) {
      steps = Math.ceil(steps / 4);
      continue;
    }
    for (const series of reply) yield { ...series, points: series.points.filter(([time]) => time < to) };
    from = to;
  }
}
