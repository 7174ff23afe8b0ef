import { bucketAt, DAY, HOUR, zeros } from './patterns.js';

/** The mean size of the forecast's errors, over several spans. */
export interface Errors {
  seen: number;
  lately: number;
  hourly: number;
  daily: number;
  /** Over a day, with spikes cut short. */
  ordinary: number;
  byTimeOfDay: number[];
}

const TIMES_OF_DAY = { period: DAY, width: 20 };
export const WAYS = 5;

export function newErrors(): Errors {
  return { seen: 0, lately: 0, hourly: 0, daily: 0, ordinary: 0, byTimeOfDay: zeros(DAY / TIMES_OF_DAY.width) };
}

export function noteError(errors: Errors, size: number, meanLoad: number, step: number): void {
  const seen = ++errors.seen;
  errors.lately += (size - errors.lately) / Math.min(seen, 30);
  errors.hourly += (size - errors.hourly) / Math.min(seen, HOUR);
  errors.daily += (size - errors.daily) / Math.min(seen, DAY);
  errors.ordinary += (Math.min(size, 5 * errors.ordinary + meanLoad / 100) - errors.ordinary) / Math.min(seen, DAY);
  const bucket = bucketAt(TIMES_OF_DAY, step);
  const before = errors.byTimeOfDay[bucket] as number;
  errors.byTimeOfDay[bucket] = before + (size - before) / (seen < DAY ? 10 : 60);
}

function riskAt({ byTimeOfDay }: Errors, step: number): number {
  const at = (offset: number): number =>
    byTimeOfDay[bucketAt(TIMES_OF_DAY, step + offset * TIMES_OF_DAY.width)] as number;
  return (at(-1) + 2 * at(0) + at(1)) / 4;
}

/** How wrong a forecast for `step` may be, by each way of measuring it. */
export function spreadsOf(errors: Errors, forecast: number, meanLoad: number, step: number): number[] {
  const { seen, lately, hourly, daily, ordinary } = errors;
  // The noise of arrivals grows with the root of their rate.
  const noise = daily * Math.sqrt(meanLoad > 0 ? forecast / meanLoad : 0);
  const risk = seen < DAY ? hourly : riskAt(errors, step);
  return [noise, (lately + hourly + risk + noise) / 4, (3 * ordinary + lately) / 4, meanLoad / 8, forecast / 8];
}
