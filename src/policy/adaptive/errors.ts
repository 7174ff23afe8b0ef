import { bucketAt, DAY, HOUR, zeros } from './patterns.js';

/** The most by which the load passed the forecast in each quarter of an hour of a period, as a mean over its turns. */
interface Misses {
  period: number;
  width: number;
  usual: number[];
  turns: number[];
  /** The bucket being filled. */
  open?: { bucket: number; most: number };
}

/** The size of the forecast's errors, over several spans. */
export interface Errors {
  seen: number;
  lately: number;
  hourly: number;
  daily: number;
  byTimeOfDay: number[];
  dailyMisses: Misses;
  weeklyMisses: Misses;
  /** The highest load, sinking toward the forecast over an hour. */
  crest: number;
}

const TIMES_OF_DAY = { period: DAY, width: 20 };
const MISSES_WIDTH = HOUR / 4;
const REMEMBERED_TURNS = 10;
export const WAYS = 5;

function newMisses(period: number): Misses {
  return { period, width: MISSES_WIDTH, usual: zeros(period / MISSES_WIDTH), turns: zeros(period / MISSES_WIDTH) };
}

export function newErrors(): Errors {
  return {
    seen: 0,
    lately: 0,
    hourly: 0,
    daily: 0,
    byTimeOfDay: zeros(DAY / TIMES_OF_DAY.width),
    dailyMisses: newMisses(DAY),
    weeklyMisses: newMisses(7 * DAY),
    crest: 0,
  };
}

function noteMiss(misses: Misses, miss: number, step: number): void {
  const { open, usual, turns } = misses;
  const bucket = bucketAt(misses, step);
  if (open?.bucket === bucket) {
    open.most = Math.max(open.most, miss);
    return;
  }
  misses.open = { bucket, most: miss };
  if (!open) return;
  const turn = Math.min(REMEMBERED_TURNS, (turns[open.bucket] as number) + 1);
  const before = usual[open.bucket] as number;
  turns[open.bucket] = turn;
  usual[open.bucket] = before + (open.most - before) / turn;
}

/** @param miss By how much the load passed the forecast that was held for it, or 0. */
export function noteError(errors: Errors, size: number, miss: number, step: number): void {
  const seen = ++errors.seen;
  errors.lately += (size - errors.lately) / Math.min(seen, 30);
  errors.hourly += (size - errors.hourly) / Math.min(seen, HOUR);
  errors.daily += (size - errors.daily) / Math.min(seen, DAY);
  const bucket = bucketAt(TIMES_OF_DAY, step);
  const before = errors.byTimeOfDay[bucket] as number;
  errors.byTimeOfDay[bucket] = before + (size - before) / (seen < DAY ? 10 : 60);
  noteMiss(errors.dailyMisses, miss, step);
  noteMiss(errors.weeklyMisses, miss, step);
}

export function noteLoad(errors: Errors, load: number, forecast: number): void {
  errors.crest = Math.max(load, errors.crest + (forecast - errors.crest) / HOUR);
}

function riskAt({ byTimeOfDay }: Errors, step: number): number {
  const at = (offset: number): number =>
    byTimeOfDay[bucketAt(TIMES_OF_DAY, step + offset * TIMES_OF_DAY.width)] as number;
  return (at(-1) + 2 * at(0) + at(1)) / 4;
}

/** A week has had few turns, so its figure is mostly chance, and counts for half. */
function missAt({ dailyMisses, weeklyMisses }: Errors, step: number): number {
  const daily = dailyMisses.usual[bucketAt(dailyMisses, step)] as number;
  return Math.max(daily, (weeklyMisses.usual[bucketAt(weeklyMisses, step)] as number) / 2);
}

/**
 * How wrong a forecast for `step` may be, by each way of measuring it. Spikes may come in clusters, at set times or at
 * random, and each kind is met most cheaply by another way.
 */
export function spreadsOf(errors: Errors, forecast: number, held: number, meanLoad: number, step: number): number[] {
  const { seen, lately, hourly, daily } = errors;
  // The noise of arrivals grows with the root of their rate.
  const noise = daily * Math.sqrt(meanLoad > 0 ? forecast / meanLoad : 0);
  const risk = seen < DAY ? hourly : riskAt(errors, step);
  const miss = missAt(errors, step);
  const rebound = Math.max(0, errors.crest - held);
  const clustered = (lately + hourly + rebound) / 3;
  const ordinary = (lately + hourly + risk + noise) / 4;
  const timed = (lately + risk + miss) / 3;
  const random = meanLoad / 8;
  const mixed = (lately + hourly + risk + noise + miss + rebound / 2) / 6;
  return [clustered, ordinary, timed, random, mixed];
}
