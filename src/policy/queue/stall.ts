import type { Step } from './step.js';

/* Whether more workers still get more done. It is judged within one backlog, and forgotten when that is gone. */

/** What some number of workers got done. */
export interface Level {
  workers: number;
  /** Jobs finished a second. Without a running total, it is how fast the backlog fell. */
  rate: number;
  variance: number;
}

export interface Stall {
  /** Nothing is active; nothing finishes; or more workers finish no more. */
  cause: 'untaken' | 'unfinished' | 'no_gain';
  /** The count that it keeps to. */
  ceiling: number;
  /** Under `no_gain`, what was compared. */
  levels?: [fewer: Level, more: Level];
  /** Seconds until the next probe, and between probes. */
  probeIn: number;
  pause: number;
  /** While a probe runs: the seconds for which its workers have served. */
  probing?: number;
}

export interface Progress {
  /** The workers that served as the backlog began. */
  first?: number;
  /** The level that the next is compared with. */
  base?: Level;
  /** The sums of the level that is being measured. */
  sums?: { seconds: number; workerSeconds: number; jobs: number; variance: number };
  /** The workers whose jobs are finishing by now. It follows those that serve, a job's time behind. */
  effective?: number;
  /** Seconds for which workers have served and finished nothing, and the job time as that began. */
  dry?: { seconds: number; jobTime: number | undefined };
  stall?: Stall;
  /** Set once a stall has ended: from then on the count at most doubles between measurements. */
  wary?: boolean;
}

export interface Effort {
  serving: number;
  count: number;
  jobTime: number | undefined;
}

const LEAST_MEASURE = 30;
const LEAST_DRY = 60;
/** Jobs of unknown length are taken to be stuck after this long. */
const LONGEST_FIRST_JOB = 900;
const DRY_JOB_TIMES = 5;
/** Added workers are of use if each does this share of what one of the earlier did. */
const LEAST_GAIN = 0.25;
/** Without a running total a gain is hard to see, so it takes this many times the workers to say that there is none. */
export const UNCOUNTED_GROWTH = 3;
const FIRST_PAUSE = 120;
const LONGEST_PAUSE = 1800;

export function probeCount({ ceiling }: Stall): number {
  return Math.ceil(1.5 * Math.max(1, ceiling));
}

function measureTime({ counted }: Step, { jobTime = 0 }: Effort): number {
  return Math.max(LEAST_MEASURE, counted ? 2 * jobTime : 0);
}

function compare(fewer: Level, more: Level, counted: boolean): 'gain' | 'none' | 'unclear' {
  const growth = more.workers / fewer.workers;
  const gain = more.rate - fewer.rate;
  const wanted = counted ? LEAST_GAIN * (growth - 1) * fewer.rate : 0;
  if (gain > Math.max(wanted, 2 * Math.sqrt(fewer.variance + more.variance))) return 'gain';
  if (!counted) return growth >= UNCOUNTED_GROWTH ? 'none' : 'unclear';
  const shortfall = growth * fewer.rate - more.rate;
  return gain < wanted && shortfall > 3 * Math.sqrt(growth ** 2 * fewer.variance + more.variance) ? 'none' : 'unclear';
}

function stalled(cause: Stall['cause'], { count }: Effort, levels?: Stall['levels']): Stall {
  return { cause, ceiling: count, levels, probeIn: FIRST_PAUSE, pause: FIRST_PAUSE };
}

/** Compares each finished measurement with the last that had fewer workers. */
function withMeasure(progress: Progress, step: Step, effort: Effort): Progress {
  const { base, stall, effective = effort.serving } = progress;
  const lag = step.counted && effort.jobTime ? Math.exp(-step.seconds / effort.jobTime) : 0;
  const workers = effort.serving + (effective - effort.serving) * lag;
  const jobs = step.counted ? step.finished : step.finished - step.arrived;
  const before = progress.sums ?? { seconds: 0, workerSeconds: 0, jobs: 0, variance: 0 };
  const sums = {
    seconds: before.seconds + step.seconds,
    workerSeconds: before.workerSeconds + workers * step.seconds,
    jobs: before.jobs + jobs,
    variance: before.variance + Math.abs(jobs),
  };
  if (sums.seconds < measureTime(step, effort)) return { ...progress, effective: workers, sums };

  const { seconds } = sums;
  const level = {
    workers: sums.workerSeconds / seconds,
    rate: sums.jobs / seconds,
    variance: sums.variance / seconds ** 2,
  };
  const next = { ...progress, effective: workers, sums: undefined };
  if (!base) return { ...next, base: level };
  if (level.workers < 1.05 * base.workers) {
    // The same workers getting far more done means that whatever held them back is gone.
    const freed =
      stall &&
      level.rate - base.rate > Math.max(Math.abs(base.rate) / 4, 3 * Math.sqrt(base.variance + level.variance));
    return freed ? { ...next, base: level, stall: undefined, wary: true } : { ...next, base: level };
  }
  const outcome = compare(base, level, step.counted);
  if (outcome === 'gain') return { ...next, base: level, stall: undefined, wary: progress.wary || stall !== undefined };
  if (outcome === 'unclear' || stall) return next;
  return { ...next, base: level, stall: stalled('no_gain', effort, [base, level]) };
}

/** Notices workers that finish nothing at all, which needs no second level to compare with. */
function withDrySpell(progress: Progress, step: Step, effort: Effort): Progress {
  const { dry, stall } = progress;
  const untaken = step.busy === 0;
  if (step.finished > 0 || !(step.counted || untaken)) {
    const ends = stall !== undefined && stall.cause !== 'no_gain';
    return ends ? { wary: true } : dry ? { ...progress, dry: undefined } : progress;
  }
  if (stall?.cause === 'untaken' && !untaken) return { wary: true };
  const { seconds, jobTime } = dry ?? { seconds: 0, jobTime: effort.jobTime };
  const patience = untaken ? 0 : jobTime === undefined ? LONGEST_FIRST_JOB : DRY_JOB_TIMES * jobTime;
  const next = { ...progress, dry: { seconds: seconds + step.seconds, jobTime } };
  if (stall || next.dry.seconds < Math.max(LEAST_DRY, patience)) return next;
  return { ...next, stall: stalled(untaken ? 'untaken' : 'unfinished', effort) };
}

/** Now and then it tries half as many again. They get the time of two measurements, and each failure doubles the pause. */
function withProbe(stall: Stall, step: Step, effort: Effort): Stall {
  if (stall.probing === undefined) {
    const probeIn = stall.probeIn - step.seconds;
    return probeIn > 0 ? { ...stall, probeIn } : { ...stall, probeIn: 0, probing: 0 };
  }
  const booting = effort.serving <= stall.ceiling && effort.count > stall.ceiling;
  const probing = stall.probing + (booting ? 0 : step.seconds);
  if (probing <= 2.5 * measureTime(step, effort)) return { ...stall, probing };
  const pause = Math.min(LONGEST_PAUSE, 2 * stall.pause);
  return { ...stall, probeIn: pause, pause, probing: undefined };
}

export function followProgress(earlier: Progress, step: Step, effort: Effort): Progress {
  if (!step.backedUp) return {};
  const before = { first: effort.serving, ...earlier };
  const progress = effort.serving > 0 ? withDrySpell(withMeasure(before, step, effort), step, effort) : before;
  return progress.stall ? { ...progress, stall: withProbe(progress.stall, step, effort) } : progress;
}
