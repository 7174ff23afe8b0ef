/** Bins are even in the root of the wait: 0.1 s wide at 1 s, 0.5 s at 30 s, and 6 s at an hour. */
const BINS_PER_ROOT = 20;

/** How long jobs waited. */
export class Waits {
  jobs = 0;
  longest = 0;
  private none = 0;
  private readonly bins: Float64Array;

  constructor(longestPossible: number) {
    this.bins = new Float64Array(Math.ceil(Math.sqrt(longestPossible) * BINS_PER_ROOT) + 1);
  }

  add(wait: number): void {
    this.jobs++;
    if (wait <= 0) this.none++;
    else (this.bins[(Math.sqrt(wait) * BINS_PER_ROOT) | 0] as number)++;
    if (wait > this.longest) this.longest = wait;
  }

  percentile(percent: number): number {
    let left = (this.jobs * percent) / 100 - this.none;
    if (left <= 0) return 0;
    for (const [bin, count] of this.bins.entries()) {
      if (left <= count) return Math.min(this.longest, ((bin + left / count) / BINS_PER_ROOT) ** 2);
      left -= count;
    }
    return this.longest;
  }

  /** The share of jobs that waited no longer than this. */
  within(seconds: number): number {
    if (seconds >= this.longest) return 1;
    const edge = Math.sqrt(seconds) * BINS_PER_ROOT;
    const whole = this.bins.subarray(0, Math.floor(edge)).reduce((sum, count) => sum + count, this.none);
    return (whole + (edge % 1) * (this.bins[Math.floor(edge)] as number)) / this.jobs;
  }
}
