import { badParameter } from '../../util/errors.js';
import type { Workload } from '../closed-loop.js';

/** The jobs of a backtest. They are the same in every run, so that scalers are compared on equal terms. */
export interface JobStream {
  /** By second from the start, the jobs that came before it. */
  before: Float64Array;
  /** Seconds that each job takes, by its number modulo the length, which is a power of two. */
  times: Float32Array;
}

const MOST_JOBS = 100_000_000;
const MOST_SECONDS = 400 * 86_400;
const TIMES = 2 ** 16;
/** The standard deviation of job times, as a share of their mean. */
const SPREAD = 0.5;
/** From this mean on, a Poisson count is as good as normal. */
const NEARLY_NORMAL = 50;

/** A xorshift generator, above 0 and below 1. */
function uniforms(seed: number): () => number {
  let state = seed;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

function normal(uniform: () => number): number {
  return Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

function poisson(mean: number, uniform: () => number): number {
  if (mean >= NEARLY_NORMAL) return Math.max(0, Math.round(mean + Math.sqrt(mean) * normal(uniform)));
  let count = 0;
  let chance = Math.exp(-mean);
  for (let left = uniform() - chance; left > 0 && chance > 0; left -= chance) chance *= mean / ++count;
  return count;
}

/** Log-normal, with exactly this mean. */
function jobTimes(mean: number, uniform: () => number): Float32Array {
  const sigma = Math.sqrt(Math.log(1 + SPREAD ** 2));
  const times = Float32Array.from({ length: TIMES }, () => Math.exp(sigma * normal(uniform)));
  const factor = (mean * TIMES) / times.reduce((sum, time) => sum + time);
  return times.map((time) => time * factor);
}

/** Jobs come at random, at the rate at which a load of `capacity` keeps one worker busy. */
export function jobStream({ load, tick, capacity }: Workload, jobTime: number, concurrency: number): JobStream {
  const seconds = Math.ceil(load.length * tick);
  const jobsPerLoad = concurrency / jobTime / capacity;
  const jobs = load.reduce((sum, value) => sum + value) * tick * jobsPerLoad;
  if (!(jobs <= MOST_JOBS) || seconds > MOST_SECONDS)
    badParameter(
      `the trace comes to ${Math.round(jobs)} jobs in ${Math.ceil(seconds / 86_400)} days, past the limit of ${MOST_JOBS} jobs or ${MOST_SECONDS / 86_400} days; give a shorter one`,
    );
  const uniform = uniforms(0x9e3779b9);
  const before = new Float64Array(seconds + 1);
  for (let second = 0; second < seconds; second++)
    before[second + 1] =
      (before[second] as number) + poisson((load[Math.floor(second / tick)] as number) * jobsPerLoad, uniform);
  return { before, times: jobTimes(jobTime, uniform) };
}
