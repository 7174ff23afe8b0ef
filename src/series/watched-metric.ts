import { calmRangeOf, type Range } from '../model/calm-range.js';
import type { Rule } from '../model/rule.js';

/** Shared by one node's series, so that a tick need not visit each to learn what has come. */
export interface Changes {
  /** Set by whatever may alter an observation, other than time and calm samples. */
  any: boolean;
  /** Set by a calm sample: one that comes on time to a window whose values are all within the thresholds. */
  calm?: boolean;
}

/** What one node's rules need of one metric. Its range is that of the values which are calm for all of them. */
export class WatchedMetric implements Range {
  above = 0;
  below = 0;
  /** A sample that follows the one before by this many seconds is not on time. */
  gap = 0;
  /** Undefined until an instance has sent a sample, and then whether that has proved to be more than a stray one. */
  ofInstances: boolean | undefined;

  /**
   * @param span Seconds that a series keeps behind its newest sample: the longest window.
   * @param listeningSince Silence before this may have been Tidemark's own.
   */
  constructor(
    readonly name: string,
    public span: number,
    public listeningSince = 0,
    readonly changes: Changes = { any: false },
  ) {}

  /** @param rules Those that read it, of which there is at least one. */
  follow(rules: readonly Rule[]): void {
    const ranges = rules.map(calmRangeOf);
    this.span = Math.max(...rules.map(({ window }) => window));
    this.above = Math.max(...ranges.map(({ above }) => above));
    this.below = Math.min(...ranges.map(({ below }) => below));
    this.gap = Math.min(...rules.map(({ window, staleAfter = window }) => Math.min(window / 2, staleAfter)));
  }
}
