import { formatDuration } from '../../util/duration.js';
import { formatTime } from '../../util/text.js';
import { type Curve, gapsOf } from './curves.js';

/* A server's answer at each step is not always what was measured then. */

/** Scrapes further apart than this are taken for a counter at rest. */
const LONGEST_SCRAPE_INTERVAL = 300;
const LONG_ZERO_SECONDS = 3600;

/** Steps that are finer than the scrapes repeat a counter's value, which would read as no load and then a spike. */
export function withoutRepeats({ times, values }: Curve): Curve {
  const isNew = (index: number): boolean => values[index] !== values[index - 1];
  const gaps = gapsOf(times.filter((_, index) => isNew(index))).filter((gap) => gap <= LONGEST_SCRAPE_INTERVAL);
  const interval = gaps.sort()[Math.floor(0.9 * (gaps.length - 1))];
  if (interval === undefined) return { times, values };
  const kept: number[] = [];
  // A repeat that is a whole interval before the next change is a true rest.
  for (let index = times.length - 1, nextChange = times[index] as number; index >= 0; index--) {
    const time = times[index] as number;
    if (isNew(index) || nextChange - time >= interval) kept.push(index);
    if (isNew(index)) nextChange = time;
  }
  kept.reverse();
  return { times: kept.map((index) => times[index] as number), values: kept.map((index) => values[index] as number) };
}

/** `or vector(0)` answers 0 for an outage, and for the time before the data began. */
export function zeroWarnings({ times, values }: Curve, query: string): string[] {
  if (!/\bvector\(\s*0\s*\)/.test(query)) return [];
  let [since, longest, start] = [0, 0, 0];
  for (const [index, time] of times.entries()) {
    if (values[index] !== 0) continue;
    if (values[index - 1] !== 0) since = time;
    if (time - since > longest) [longest, start] = [time - since, since];
  }
  if (longest < LONG_ZERO_SECONDS) return [];
  return [
    `it is 0 for ${formatDuration(longest)} from ${formatTime(start)}, where vector(0) may stand for missing data`,
  ];
}
