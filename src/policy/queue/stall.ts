import type { Snapshot } from './snapshot.js';
import type { Step } from './step.js';

/* Whether more workers still get more done. It is judged within one backlog, and forgotten when that is gone. */

/** What some number of workers got done. */
export interface Level {
  workers: number;
  /** Jobs finished a second. Without a running total, it is how fast the backlog fell. */
  rate: number;
  variance: number;
  jobTime: number | undefined;
}

export interface Stall {
  /** Workers have no job; nothing finishes; or more workers finish no more. */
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
  /** Seconds for which half the workers have had no job. */
  underusedFor?: number;
  /** Seconds since jobs last waited. */
  lull?: number;
  stall?: Stall;
  /** Set once a stall has ended: from then on the count at most doubles between measurements. */
  wary?: boolean;
  /** The backlog was there before the policy watched, and may be a stall's. So it is measured before the count grows. */
  inherited?: boolean;
  /** The measurements that have been too noisy to compare with `base`. */
  unclear?: number;
}

export interface Effort {
  snapshot: Snapshot;
  serving: number;
  count: number;
  jobTime: number | undefined;
}

export const LEAST_MEASURE = 30;
const LEAST_DRY = 60;
/** Jobs of unknown length are taken to be stuck after this long. */
const LONGEST_FIRST_JOB = 900;
const DRY_JOB_TIMES = 5;
/** Added workers are of use if each does this share of what one of the earlier did. */
const LEAST_GAIN = 0.25;
/** Without a running total a gain is hard to see, so it takes this many times the workers to say that there is none. */
export const UNCOUNTED_GROWTH = 3;
/** Where growth waits for a verdict, so many unclear ones are a no. */
const MOST_UNCLEAR = 3;
/** A measurement allows for jobs that take this many times as long as in the one before. */
const SLOWING = 2;
const FIRST_PAUSE = 120;
const LONGEST_PAUSE = 1800;

export function probeCount({ ceiling }: Stall): number {
  return Math.ceil(1.5 * Math.max(1, ceiling));
}

function measureTime({ counted }: Step, { jobTime = 0 }: Effort): number {
  return Math.max(LEAST_MEASURE, counted ? 2 * jobTime : 0);
}

/** Where jobs outlast a measurement, all that added workers can show is that each took one. */
function tookLongJobs(fewer: Level, more: Level): boolean {
  const taken = (more.rate - Math.min(0, fewer.rate)) * LEAST_MEASURE;
  return fewer.rate * LEAST_MEASURE <= 2 * fewer.workers && taken >= (more.workers - fewer.workers) / 2;
}

function compare(fewer: Level, more: Level, counted: boolean): 'gain' | 'none' | 'unclear' {
  const growth = more.workers / fewer.workers;
  const gain = more.rate - fewer.rate;
  const wanted = counted ? LEAST_GAIN * (growth - 1) * fewer.rate : 0;
  if (gain > Math.max(wanted, 2 * Math.sqrt(fewer.variance + more.variance))) return 'gain';
  if (!counted) return tookLongJobs(fewer, more) ? 'gain' : growth >= UNCOUNTED_GROWTH ? 'none' : 'unclear';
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
  const jobs = step.counted ? step.finished : step.started - step.arrived;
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
    jobTime: effort.jobTime,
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
  // The workers that came as the stall began are what a probe must improve on.
  if (stall && level.workers <= stall.ceiling + 0.5) return { ...next, base: level };
  const outcome = compare(base, level, step.counted);
  if (outcome === 'gain')
    return { ...next, base: level, unclear: 0, stall: undefined, wary: progress.wary || stall !== undefined };
  if (stall) return next;
  const waits = (progress.wary || progress.inherited) && level.workers >= 1.5 * base.workers;
  const unclear = (progress.unclear ?? 0) + 1;
  if (outcome === 'unclear' && !(waits && unclear >= MOST_UNCLEAR)) return waits ? { ...next, unclear } : next;
  return { ...next, base: level, stall: stalled('no_gain', effort, [base, level]) };
}

/** Whether jobs wait though half the workers have none, so that more would have none either. */
export function isUnderused({ waiting, active }: Snapshot, serving: number): boolean {
  return waiting > 0 && active !== undefined && serving > 0 && 2 * active <= serving;
}

/** Notices workers that are not given the jobs that wait. Once more have been seen to help, that is no fault. */
function withUnderuse(progress: Progress, step: Step, effort: Effort): Progress {
  const { stall, wary } = progress;
  if (!isUnderused(effort.snapshot, effort.serving))
    return stall?.cause === 'untaken'
      ? { wary: true }
      : progress.underusedFor
        ? { ...progress, underusedFor: 0 }
        : progress;
  const underusedFor = (progress.underusedFor ?? 0) + step.seconds;
  const begins = !stall && underusedFor >= LEAST_DRY && (!wary || effort.snapshot.active === 0);
  return { ...progress, underusedFor, stall: begins ? stalled('untaken', effort) : stall };
}

/** Notices workers that finish nothing at all, which needs no second level to compare with. */
function withDrySpell(progress: Progress, step: Step, effort: Effort): Progress {
  const { dry, stall } = progress;
  if (step.finished > 0 || !step.counted)
    return stall?.cause === 'unfinished' ? { wary: true } : dry ? { ...progress, dry: undefined } : progress;
  const { seconds, jobTime } = dry ?? { seconds: 0, jobTime: effort.jobTime };
  const patience = jobTime === undefined ? LONGEST_FIRST_JOB : DRY_JOB_TIMES * jobTime;
  const next = { ...progress, dry: { seconds: seconds + step.seconds, jobTime } };
  if (stall || step.busy === 0 || next.dry.seconds < Math.max(LEAST_DRY, patience)) return next;
  return { ...next, stall: stalled('unfinished', effort) };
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

/** New workers may empty the queue only to wait at a bottleneck, so a measurement outlasts a short lull. */
function inLull({ base, sums, stall, lull = 0 }: Progress, step: Step, effort: Effort): Progress {
  const isOver = stall || !step.counted || lull > 2 * measureTime(step, effort);
  return isOver || !(base ?? sums) ? {} : { base, sums, lull: lull + step.seconds };
}

export function followProgress(earlier: Progress, step: Step, present: Effort): Progress {
  // At a bottleneck, jobs slow with every worker that is added, and a measurement that waited for them would never end.
  const jobTime = present.jobTime && Math.min(present.jobTime, SLOWING * (earlier.base?.jobTime ?? present.jobTime));
  const effort = jobTime === present.jobTime ? present : { ...present, jobTime };
  if (!step.backedUp) return inLull(earlier, step, effort);
  const before = { first: effort.serving, ...earlier, lull: 0 };
  const progress =
    effort.serving > 0
      ? [withMeasure, withUnderuse, withDrySpell].reduce(
          (soFar, follow) => follow(soFar, step, effort),
          before as Progress,
        )
      : before;
  return progress.stall ? { ...progress, stall: withProbe(progress.stall, step, effort) } : progress;
}
