import { LIMITS } from '../../model/limits.js';
import { END_OF_SERIES, type Point, seriesKey } from '../../model/sample.js';
import type { Match } from '../matching/directory.js';
import { FORGET_AFTER, Sum } from './sum.js';
import type { Term } from './sum-member.js';

/** A term, with the metric that it is added to. */
export interface Part extends Term {
  match: Match;
}

/** By each sum that has been added to, its metric. */
export type OpenSums = Map<Sum, Match>;

const SWEEP_SECONDS = 60;

/**
 * Adds up one tenant's series that differ only in labels that place nothing. Prometheus may spread one scrape over
 * several requests, in any order. So a total is given at once, and again as more of it arrives: the later replaces
 * the earlier, as any second sample for the same time does. `now` is monotonic.
 */
export class SeriesSums {
  private readonly sums = new Map<string, Sum>();
  /** The running totals that a policy reads, and that have given nothing yet. */
  private readonly unannounced = new WeakSet<Sum>();
  private size = 0;
  private sweptAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly mostSeries: number = LIMITS.summedSeries) {}

  /** @param open Takes each sum that is added to. @param refuse Told of each part that is not counted. */
  add<Given extends Part>(
    parts: Given[],
    now: number,
    open: OpenSums,
    refuse: (part: Given, cause: string) => void,
  ): void {
    this.sweep(now);
    for (const part of parts.sort((a, b) => a.time - b.time)) {
      const sum = this.sumFor(part);
      const fault = sum
        ? sum.add(part, now)
        : `the tenant has its limit of ${this.mostSeries} labelled series; send only those that are needed`;
      if (sum) open.set(sum, part.match);
      if (fault) refuse(part, fault);
    }
  }

  /** The totals that have changed. */
  settle(sum: Sum, now: number): Point[] {
    this.size -= sum.members.size;
    const totals = sum.settle(now);
    this.size += sum.members.size;
    // A rate leaves out the step across a marker.
    const breaks = sum.gaps.splice(0);
    // A window may hold the totals of an earlier process, which counted from elsewhere.
    if (totals[0] && this.unannounced.delete(sum)) breaks.push(totals[0][0]);
    if (breaks.length === 0) return totals;
    return totals.flatMap((total): Point[] =>
      breaks.includes(total[0]) ? [[total[0], END_OF_SERIES], total] : [total],
    );
  }

  /** Undefined where the part would begin a series past the limit. */
  private sumFor({ match, addend }: Part): Sum | undefined {
    const key = [match.deployment, seriesKey(match)].join('\n');
    let sum = this.sums.get(key);
    const kind = sum?.members.get(addend.key)?.kind;
    if (sum && kind === addend.kind) return sum;
    // What was added up as gauges is of no use as a count, nor the reverse.
    if (sum && kind !== undefined) sum = this.drop(key, sum);
    if (this.size >= this.mostSeries) return undefined;
    this.size++;
    if (sum) return sum;
    sum = new Sum();
    this.sums.set(key, sum);
    if (addend.kind !== 'gauge' && match.isRate) this.unannounced.add(sum);
    return sum;
  }

  private drop(key: string, sum: Sum): undefined {
    this.size -= sum.members.size;
    sum.members.clear();
    this.sums.delete(key);
  }

  private sweep(now: number): void {
    if (now - this.sweptAt < SWEEP_SECONDS) return;
    this.sweptAt = now;
    for (const [key, sum] of this.sums) if (now - sum.arrival > FORGET_AFTER) this.drop(key, sum);
  }
}
