import { percentileIndex, type TimeStatistic } from '../model/statistic.js';
import { type Edit, MOST_EDITS } from './late-samples.js';
import type { Series } from './series.js';

/** Reduces samples `from` up to `to`, carrying on from the last time. */
export interface Reducer {
  /** Up to this many samples are quicker to go through again than to remember. */
  readonly few: number;
  reduce(series: Series, from: number, to: number): number;
  /** Follows a change to the series. Edits come in their order, before the next `reduce`. */
  amend(edit: Edit): void;
  reset(): void;
}

type Term = (series: Series, index: number) => number;
type Combine = (a: number, b: number) => number;

const FEW_TERMS = 64;
const FEW_TO_SORT = 10;

/**
 * A sliding fold in amortised constant time. It never subtracts: a running sum that had held 1e18
 * would carry an error of about 100 for ever after, and one of 0.1s would not come back to exactly 0.
 * Older terms are kept as suffix folds, and newer ones as prefix folds, which a late sample need only cut back.
 */
abstract class SlidingFold {
  readonly few = FEW_TERMS;
  private suffixes: number[] | undefined;
  private prefixes: number[] | undefined;
  private split = 0;

  constructor(
    private readonly term: Term,
    protected readonly combine: Combine,
    protected readonly identity: number,
  ) {}

  fold(series: Series, from: number, to: number): number {
    if (to - from <= FEW_TERMS) return this.foldAfresh(series, from, to);
    if (this.suffixes?.[this.split - 1 - from] === undefined) this.restart(series, from, to);
    const prefixes = this.prefixes as number[];
    let tail = prefixes.at(-1) ?? this.identity;
    for (let index = this.split + prefixes.length; index < to; index++) {
      tail = this.combine(tail, this.term(series, index));
      prefixes.push(tail);
    }
    return this.combine(this.suffixes?.[this.split - 1 - from] as number, tail);
  }

  amend({ index }: Edit): void {
    if (index < this.split) this.reset();
    else this.prefixes?.splice(index - this.split);
  }

  reset(): void {
    this.split = 0;
  }

  /** Each has its own loop, since two calls for each term would take most of the time. */
  protected abstract foldAfresh(series: Series, from: number, to: number): number;

  private restart(series: Series, from: number, to: number): void {
    let folded = this.identity;
    // The newest quarter, where late samples fall, is left to the prefixes.
    this.split = to - ((to - from) >> 2);
    this.suffixes = [];
    this.prefixes = [];
    for (let index = this.split - 1; index >= from; index--) {
      folded = this.combine(this.term(series, index), folded);
      this.suffixes.push(folded);
    }
  }
}

const sampleValue: Term = (series, index) => series.valueAt(index);
const add: Combine = (a, b) => a + b;

/** 1000 then 30 is a restart that has counted 30 since; 1000 then 990 is noise, and adds nothing. */
export function increaseOf(before: number, after: number): number {
  if (after >= before) return after - before;
  return after < before / 2 ? Math.max(0, after) : 0;
}

const counterIncrease: Term = (series, index) =>
  series.isBrokenBefore(index) ? 0 : increaseOf(series.valueAt(index - 1), series.valueAt(index));

/** The time that samples `from` up to `to` cover, less the steps across breaks. */
export function countedSeconds(series: Series, from: number, to: number): number {
  let seconds = 0;
  let start = from;
  for (const time of series.breaks) {
    const index = series.indexAt(time);
    if (index <= start || index >= to) continue;
    seconds += series.timeAt(index - 1) - series.timeAt(start);
    start = index;
  }
  return seconds + (series.timeAt(to - 1) - series.timeAt(start));
}

class Extreme extends SlidingFold implements Reducer {
  protected foldAfresh(series: Series, from: number, to: number): number {
    let extreme = this.identity;
    for (let index = from; index < to; index++) extreme = this.combine(extreme, series.valueAt(index));
    return extreme;
  }

  reduce(series: Series, from: number, to: number): number {
    return this.fold(series, from, to);
  }
}

class Average extends SlidingFold implements Reducer {
  constructor() {
    super(sampleValue, add, 0);
  }

  protected foldAfresh(series: Series, from: number, to: number): number {
    let sum = 0;
    for (let index = from; index < to; index++) sum += series.valueAt(index);
    return sum;
  }

  reduce(series: Series, from: number, to: number): number {
    return this.fold(series, from, to) / (to - from);
  }
}

class Current extends Average {
  override reduce(series: Series, from: number, to: number): number {
    return super.reduce(series, from + 1, to);
  }
}

class Throughput extends SlidingFold implements Reducer {
  constructor(private readonly divisor: number) {
    super(counterIncrease, add, 0);
  }

  protected foldAfresh(series: Series, from: number, to: number): number {
    let sum = 0;
    for (let index = from; index < to; index++) sum += counterIncrease(series, index);
    return sum;
  }

  reduce(series: Series, from: number, to: number): number {
    return this.fold(series, from + 1, to) / countedSeconds(series, from, to) / this.divisor;
  }
}

/** How many in an ascending list are less than `value`. */
function rankOf(value: number, sorted: readonly number[]): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as number) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

class Percentile implements Reducer {
  readonly few = FEW_TO_SORT;
  private sorted: number[] = [];
  private start = 0;
  private end = 0;

  constructor(private readonly percent: number) {}

  reduce(series: Series, from: number, to: number): number {
    // Each change moves half of the list, so after many it is quicker to sort again.
    if (from >= this.end || Math.abs(from - this.start) + to - this.end > 2 * MOST_EDITS) this.sort(series, from, to);
    for (; this.start < from; this.start++) this.remove(series.valueAt(this.start));
    while (this.start > from) this.insert(series.valueAt(--this.start));
    for (; this.end < to; this.end++) this.insert(series.valueAt(this.end));
    return this.sorted[percentileIndex(this.sorted.length, this.percent)] as number;
  }

  amend({ index, before, after }: Edit): void {
    if (index >= this.end) return;
    if (index >= this.start) {
      if (before !== undefined) this.remove(before);
      this.insert(after);
    } else if (before === undefined) this.start++;
    if (before === undefined) this.end++;
  }

  reset(): void {
    this.end = 0;
  }

  private sort(series: Series, from: number, to: number): void {
    const values = new Float64Array(to - from);
    for (let index = from; index < to; index++) values[index - from] = series.valueAt(index);
    values.sort();
    this.sorted = [];
    for (let index = 0; index < values.length; index++) this.sorted.push(values[index] as number);
    this.start = from;
    this.end = to;
  }

  private insert(value: number): void {
    this.sorted.splice(rankOf(value, this.sorted), 0, value);
  }

  private remove(value: number): void {
    this.sorted.splice(rankOf(value, this.sorted), 1);
  }
}

export function reducerFor(statistic: TimeStatistic): Reducer {
  switch (statistic.kind) {
    case 'average':
      return new Average();
    case 'current':
      return new Current();
    case 'latest':
      return {
        few: Number.POSITIVE_INFINITY,
        reduce: (series, _from, to) => series.valueAt(to - 1),
        amend() {},
        reset() {},
      };
    case 'minimum':
      return new Extreme(sampleValue, Math.min, Number.POSITIVE_INFINITY);
    case 'maximum':
      return new Extreme(sampleValue, Math.max, Number.NEGATIVE_INFINITY);
    case 'throughput':
      return new Throughput(1);
    case 'cpuPercentage':
      // 1000 CPU milliseconds a second is 100%.
      return new Throughput(10);
    case 'percentile':
      return new Percentile(statistic.percent);
  }
}
