import { formatDuration } from '../util/duration.js';
import { badParameter } from '../util/errors.js';
import { formatTime } from '../util/text.js';
import type { Workload } from './closed-loop.js';
import type { Trace } from './traces/read.js';

/** A year at 15 s is 2.1 million. */
const MOST_TICKS = 2_500_000;
/** A microsecond, which is about what a double keeps of an epoch time. */
const SLACK = 1e-6;

/** The trace's load at each tick from its first time up to and including its last, held between points. */
export function workloadOf(
  { times, values }: Pick<Trace, 'times' | 'values'>,
  { tick, capacity, boot }: Pick<Workload, 'tick' | 'capacity' | 'boot'>,
): Workload {
  const [start, end] = [times[0], times.at(-1)];
  if (start === undefined || end === undefined) badParameter('the trace has no points');
  if (!(tick > 0 && capacity > 0 && boot >= 0 && Number.isFinite(tick + capacity + boot)))
    badParameter('the tick and the capacity must be above 0, and the boot time at least 0');
  const ticks = Math.floor((end - start + SLACK) / tick) + 1;
  if (ticks > MOST_TICKS)
    badParameter(
      `the trace runs from ${formatTime(start)} to ${formatTime(end)}, which is ${ticks} ticks of ${formatDuration(tick)}, past the limit of ${MOST_TICKS}; give a longer --tick or a shorter trace`,
    );
  const load = new Float64Array(ticks);
  for (let index = 0, point = 0; index < ticks; index++) {
    while ((times[point + 1] ?? Number.POSITIVE_INFINITY) <= start + index * tick + SLACK) point++;
    load[index] = values[point] as number;
  }
  return { start, tick, load, capacity, boot };
}

/** The whole ticks that cover a length of time. */
export function ticksIn(seconds: number, { tick }: Pick<Workload, 'tick'>): number {
  return Math.max(0, Math.ceil((seconds - SLACK) / tick));
}

/** The fewest instances that serve a load. 0.3 / 0.1 must not come to 4. */
export function demandOf(load: number, capacity: number): number {
  return Math.ceil((load / capacity) * (1 - 1e-12));
}
