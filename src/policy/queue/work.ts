import type { Step } from './step.js';

/** What a worker gets done. */
export interface Work {
  /** Two fading sums. By Little's law, the first over the second is the time that a job takes. */
  jobSeconds: number;
  finished: number;
  /** The jobs that one worker runs at once. */
  concurrency: number;
  /** While jobs wait: for how long they have, and the most that a worker was seen to run in that time. */
  full: { seconds: number; most: number } | undefined;
}

export const NO_WORK: Work = { concurrency: 1, full: undefined, jobSeconds: 0, finished: 0 };

/** The sums reach back over this many jobs, and at least this many seconds. */
const JOBS_REMEMBERED = 100;
const SECONDS_REMEMBERED = 60;
/** Workers that leave jobs waiting for this long are running all that they can. */
const FULL_SECONDS = 30;
const TRUST_SECONDS = 1200;
/** Jobs may be too quick for any reading to find one active. */
const SHORTEST_JOB = 1e-6;
const LEAST_WEIGHT = 0.02;

/** Undefined until a job has been seen to finish. */
export function jobTimeOf({ jobSeconds, finished }: Work): number | undefined {
  return finished >= 0.5 ? Math.max(SHORTEST_JOB, jobSeconds / finished) : undefined;
}

export function withJobs(work: Work, { seconds, finished, busy }: Step, serving: number): Work {
  // With no count of active jobs, only a backlog shows what workers can do. They are trusted with more until one forms.
  if (busy === undefined) return { ...work, jobSeconds: work.jobSeconds * Math.exp(-seconds / TRUST_SECONDS) };
  // Jobs that share a worker slow each other, so a worker that is nearly full says most of what one can do.
  const use = work.concurrency > 1 ? Math.min(1, busy / (work.concurrency * Math.max(1, serving))) : 1;
  const weight = Math.max(LEAST_WEIGHT, use ** 4);
  const jobTime = jobTimeOf(work);
  const jobs = weight * Math.max(finished, jobTime ? (busy * seconds) / jobTime : 0, 0);
  const kept = Math.exp(-Math.min(seconds / SECONDS_REMEMBERED, jobs / JOBS_REMEMBERED));
  return {
    concurrency: work.concurrency,
    full: work.full,
    jobSeconds: kept * work.jobSeconds + weight * busy * seconds,
    finished: kept * work.finished + weight * finished,
  };
}

/**
 * It rises as soon as workers are seen to run more, and falls only once they have left jobs waiting.
 * @param each The active jobs for each worker that may be running some.
 * @param fullFor The seconds of this step, where jobs waited through it and no worker was booting.
 */
export function withConcurrency(work: Work, each: number, fullFor: number | undefined): Work {
  const { jobSeconds, finished } = work;
  const concurrency = Math.max(work.concurrency, each);
  if (fullFor === undefined || each === 0) return { concurrency, full: undefined, jobSeconds, finished };
  const full = { seconds: (work.full?.seconds ?? 0) + fullFor, most: Math.max(work.full?.most ?? 1, each) };
  const isSure = full.seconds >= FULL_SECONDS;
  return { concurrency: isSure ? full.most : concurrency, full: isSure ? undefined : full, jobSeconds, finished };
}
