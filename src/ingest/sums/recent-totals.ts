export interface Total {
  time: number;
  value: number;
  /** How many series it is the sum of. With none there is no sum, rather than a sum of 0. */
  live: number;
}

const REMEMBERED = 16;

/** The latest totals of one sum, kept so that a part that comes late can still be added to them. */
export class RecentTotals {
  /** False once a total has been dropped. */
  holdsAll = true;
  /** In order of time. The first stands for all earlier times, until it is dropped. */
  private totals: Total[] = [{ time: Number.NEGATIVE_INFINITY, value: 0, live: 0 }];
  private readonly changed = new Set<Total>();

  get newest(): Total {
    return this.totals.at(-1) as Total;
  }

  get oldest(): Total {
    return this.totals[0] as Total;
  }

  /** The time of the last total before this one. */
  timeBefore(time: number): number {
    return this.totals.findLast((total) => total.time < time)?.time ?? Number.NEGATIVE_INFINITY;
  }

  /** Makes a total for this time, from the one before it, unless there is one or the time is no longer remembered. */
  open(time: number): void {
    const index = this.totals.findLastIndex((total) => total.time <= time);
    const before = this.totals[index];
    if (!before || before.time === time) return;
    this.totals.splice(index + 1, 0, { ...before, time });
    if (this.totals.length > REMEMBERED && Number.isFinite(this.totals.shift()?.time)) this.holdsAll = false;
  }

  /** Adds to each total whose time `applies`. */
  add(applies: (time: number) => boolean, value: number, live: number): void {
    for (const total of this.totals) {
      if (!applies(total.time)) continue;
      total.value += value;
      total.live += live;
      this.changed.add(total);
    }
  }

  /** Adds an increase as if it had come evenly from `since` to `time`. Returns the part that falls within the totals. */
  spread(increase: number, since: number, time: number): number {
    const from = Math.max(since, this.oldest.time);
    const partUntil = (end: number): number => (increase * Math.max(0, Math.min(end, time) - from)) / (time - since);
    for (const total of this.totals) {
      if (total.time <= from) continue;
      total.value += partUntil(total.time);
      this.changed.add(total);
    }
    return partUntil(time);
  }

  /** Has the total of this time given again. Where there is none, `otherwise` is given, and not remembered. */
  repeat(time: number, otherwise?: Total): void {
    const total = this.totals.find((each) => each.time === time) ?? otherwise;
    if (total) this.changed.add(total);
  }

  /** Goes on from the newest total at any time, as is needed once a clock has been set back. */
  rewind(): void {
    this.totals = [{ ...this.newest, time: Number.NEGATIVE_INFINITY }];
    this.holdsAll = false;
  }

  /** Those that have changed since the last call, in order of time. */
  takeChanged(): Total[] {
    const changed = [...this.changed].filter(({ time }) => Number.isFinite(time)).sort((a, b) => a.time - b.time);
    this.changed.clear();
    return changed;
  }
}
