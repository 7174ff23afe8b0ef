import { Pool, type PoolSetting } from './pool.js';
import type { JobStream } from './stream.js';
import { Waits } from './waits.js';

export interface JobSetting extends PoolSetting {
  stream: JobStream;
  /** The seconds between a scaler's turns. */
  step: number;
  /** The wait that `within_max_wait` is of. */
  maxWait: number | undefined;
}

export interface JobScores {
  /** Those that boot or drain included. */
  worker_hours: number;
  jobs: number;
  /** Seconds from a job's arrival until a worker takes it. */
  wait: { p50: number; p95: number; p99: number; max: number };
  /** A share of the jobs. Null where no policy states a longest wait. */
  within_max_wait: number | null;
  actions: number;
  peak_workers: number;
}

/** Gives the count, at seconds from the start. */
export type Scaler = (now: number, pool: Pool) => number;

/** @param watch Sees the pool after each of the scaler's turns. */
export function runJobs(setting: JobSetting, scaler: Scaler, watch?: (now: number, pool: Pool) => void): JobScores {
  const { stream, step, scoredFrom, maxWait } = setting;
  const end = stream.before.length - 1;
  const waits = new Waits(end);
  const pool = new Pool(stream, setting, waits);
  let [workerSeconds, actions, peak] = [0, 0, 0];
  for (let turn = 0; turn * step < end; turn++) {
    const now = turn * step;
    const count = scaler(now, pool);
    const acts = count !== pool.count;
    if (acts) pool.resize(count);
    watch?.(now, pool);
    const next = Math.min(end, (turn + 1) * step);
    if (now >= scoredFrom) {
      workerSeconds += (count + pool.draining) * (next - now);
      actions += Number(acts);
      peak = Math.max(peak, count);
    }
    pool.runUntil(next);
  }
  pool.close();
  return {
    worker_hours: workerSeconds / 3600,
    jobs: waits.jobs,
    wait: { p50: waits.percentile(50), p95: waits.percentile(95), p99: waits.percentile(99), max: waits.longest },
    within_max_wait: maxWait === undefined ? null : waits.within(maxWait),
    actions,
    peak_workers: peak,
  };
}
