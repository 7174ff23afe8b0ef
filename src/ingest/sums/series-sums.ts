import { LIMITS } from '../../model/limits.js';
import { END_OF_SERIES, type Point, seriesKey } from '../../model/sample.js';
import type { Match } from '../matching/directory.js';
import { reviveSum } from './saved-sums.js';
import { FORGET_AFTER, Sum } from './sum.js';
import type { Term } from './sum-member.js';

/** A term, with the metric that it is added to. */
export interface Part extends Term {
  match: Match;
}

/** By each sum that has been added to, its metric. */
export type OpenSums = Map<Sum, Match>;

/** Some of a deployment's sums, each with its `seriesKey`. */
export type SavedSums = [string, Sum][];

const SWEEP_SECONDS = 60;
const SERIES_PER_SLICE = 500;

/**
 * Adds up one tenant's series that differ only in labels that place nothing. Prometheus may spread one scrape over
 * several requests, in any order. So a total is given again as more of it arrives: the later replaces
 * the earlier, as any second sample for the same time does. `now` is monotonic.
 */
export class SeriesSums {
  /** By deployment and `seriesKey`. */
  private readonly sums = new Map<string, Map<string, Sum>>();
  /** The running totals that a policy reads, and that have given nothing yet. */
  private readonly unannounced = new Set<Sum>();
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
    if (sum.gaps.length + this.unannounced.size === 0) return totals;
    // A rate leaves out the step across a marker.
    const breaks = sum.gaps.splice(0);
    // A window may hold the totals of an earlier process, which counted from elsewhere.
    if (totals[0] && this.unannounced.delete(sum)) breaks.push(totals[0][0]);
    if (breaks.length === 0) return totals;
    return totals.flatMap((total): Point[] =>
      breaks.includes(total[0]) ? [[total[0], END_OF_SERIES], total] : [total],
    );
  }

  /** A deployment's sums as they stand, a few at a time. Clone each slice before anything more is added. */
  *slicesOf(deployment: string): Iterable<SavedSums> {
    let slice: SavedSums = [];
    let series = 0;
    for (const entry of this.sums.get(deployment) ?? []) {
      slice.push(entry);
      series += entry[1].members.size;
      if (series < SERIES_PER_SLICE) continue;
      yield slice;
      [slice, series] = [[], 0];
    }
    if (slice.length > 0) yield slice;
  }

  /** Goes on with another process's sums, but for those that have begun here. @param shift From its monotonic clock to ours. */
  restore(deployment: string, saved: SavedSums, shift: number): void {
    const sums = this.sumsOf(deployment);
    for (const [key, clone] of saved) {
      if (sums.has(key)) continue;
      sums.set(key, reviveSum(clone, shift));
      this.size += clone.members.size;
    }
  }

  forget(deployment: string): void {
    const sums = this.sums.get(deployment) ?? new Map<string, Sum>();
    for (const [key, sum] of sums) this.drop(sums, key, sum);
  }

  private sumsOf(deployment: string): Map<string, Sum> {
    const known = this.sums.get(deployment);
    if (known) return known;
    const sums = new Map<string, Sum>();
    // The copy lets go of the request that the name was cut from.
    this.sums.set(structuredClone(deployment), sums);
    return sums;
  }

  /** Undefined where the part would begin a series past the limit. */
  private sumFor({ match, addend }: Part): Sum | undefined {
    const { sum: found } = match;
    // One that was dropped has no members.
    if (found?.members.get(addend.key)?.kind === addend.kind) return found;
    const sums = this.sumsOf(match.deployment);
    const key = seriesKey(match);
    let sum = sums.get(key);
    const kind = sum?.members.get(addend.key)?.kind;
    if (sum && kind === addend.kind) {
      match.sum = sum;
      return sum;
    }
    // What was added up as gauges is of no use as a count, nor the reverse.
    if (sum && kind !== undefined) sum = this.drop(sums, key, sum);
    if (this.size >= this.mostSeries) return undefined;
    this.size++;
    if (sum) return sum;
    sum = new Sum();
    sums.set(key, sum);
    if (addend.kind !== 'gauge' && match.isRate) this.unannounced.add(sum);
    return sum;
  }

  private drop(sums: Map<string, Sum>, key: string, sum: Sum): undefined {
    this.size -= sum.members.size;
    sum.members.clear();
    this.unannounced.delete(sum);
    sums.delete(key);
  }

  private sweep(now: number): void {
    if (now - this.sweptAt < SWEEP_SECONDS) return;
    this.sweptAt = now;
    for (const [deployment, sums] of this.sums) {
      for (const [key, sum] of sums) if (now - sum.arrival > FORGET_AFTER) this.drop(sums, key, sum);
      if (sums.size === 0) this.sums.delete(deployment);
    }
  }
}
