export interface Total {
  time: number;
  value: number;
  /** How many series it is the sum of. With none there is no sum, rather than a sum of 0. */
  live: number;
  /** How many counters have given a sample of just this time. */
  counters: number;
  /** Whether it is among those that wait to be taken. */
  changed: boolean;
}

const REMEMBERED = 16;
/** In totals. */
const LONGEST_LAG = 8;

/** The latest totals of one sum, kept so that a part that comes late can still be added to them. */
export class RecentTotals {
  /** False once a total has been dropped. */
  holdsAll = true;
  /** In order of time. The first stands for all earlier times, until it is dropped. */
  private totals: Total[] = [{ time: Number.NEGATIVE_INFINITY, value: 0, live: 0, counters: 0, changed: false }];
  private changed: Total[] = [];
  /** By how many totals counters have lately lagged, and for how many more that is remembered. */
  private lag = 0;
  private lagLasts = 0;

  get newest(): Total {
    return this.totals[this.totals.length - 1] as Total;
  }

  get oldest(): Total {
    return this.totals[0] as Total;
  }

  /**
   * The time from which the totals still lack counters that the one before them has. Only the newest is waited for,
   * and as many more as counters have lately lagged by, since a series may also have gone.
   */
  get lackingFrom(): number {
    const { totals } = this;
    let from = Number.POSITIVE_INFINITY;
    let most = 0;
    for (let index = totals.length - 1; index >= Math.max(1, totals.length - 1 - this.lag); index--) {
      const { time, counters } = totals[index] as Total;
      most = Math.max(most, counters);
      if (most < (totals[index - 1] as Total).counters) from = time;
    }
    return from;
  }

  /** For a counter's first sample of this time. */
  noteCounter(time: number): void {
    const index = this.totals.findLastIndex((total) => total.time === time);
    if (index < 0) return;
    (this.totals[index] as Total).counters++;
    const lag = Math.min(LONGEST_LAG, this.totals.length - 1 - index);
    if (lag < this.lag) return;
    this.lag = lag;
    this.lagLasts = REMEMBERED;
  }

  at(time: number): Total | undefined {
    return this.totals.findLast((total) => total.time === time);
  }

  /** The time of the last total before this one. */
  timeBefore(time: number): number {
    return this.totals.findLast((total) => total.time < time)?.time ?? Number.NEGATIVE_INFINITY;
  }

  /** Makes a total for this time, from the one before it, unless there is one or the time is no longer remembered. */
  open(time: number): void {
    const { totals } = this;
    let index = totals.length - 1;
    while (index >= 0 && (totals[index] as Total).time > time) index--;
    const before = totals[index];
    if (!before || before.time === time) return;
    if (this.lag > 0 && --this.lagLasts === 0) this.lag = 0;
    const { value, live } = before;
    const dropped = totals.length === REMEMBERED ? totals.shift() : undefined;
    if (dropped && Number.isFinite(dropped.time)) this.holdsAll = false;
    // A total lasts long enough to reach the old heap, where making one for each sample costs more than all else here.
    const total = dropped && !dropped.changed ? dropped : { time, value, live, counters: 0, changed: false };
    total.time = time;
    total.value = value;
    total.live = live;
    total.counters = 0;
    const place = dropped ? index : index + 1;
    if (place === totals.length) totals.push(total);
    else totals.splice(place, 0, total);
  }

  /** Adds to each total from this time on. */
  addFrom(time: number, value: number, live: number): void {
    for (let index = this.totals.length - 1; index >= 0; index--) {
      const total = this.totals[index] as Total;
      if (total.time >= time) this.addTo(total, value, live);
      if (total.time <= time) return;
    }
  }

  addAfter(time: number, value: number, live: number): void {
    for (const total of this.totals) if (total.time > time) this.addTo(total, value, live);
  }

  /** Adds an increase as if it had come evenly from `since` to `time`. Returns the part that falls within the totals. */
  spread(increase: number, since: number, time: number): number {
    const from = Math.max(since, this.oldest.time);
    const partUntil = (end: number): number => (increase * Math.max(0, Math.min(end, time) - from)) / (time - since);
    for (const total of this.totals) {
      if (total.time <= from) continue;
      this.addTo(total, partUntil(total.time), 0);
    }
    return partUntil(time);
  }

  /** Has the total of this time given again. Where there is none, `otherwise` is given, and not remembered. */
  repeat(time: number, otherwise?: Total): void {
    const total = this.at(time) ?? otherwise;
    if (total) this.mark(total);
  }

  /** Goes on from the newest total at any time, as is needed once a clock has been set back. */
  rewind(): void {
    this.totals = [{ ...this.newest, time: Number.NEGATIVE_INFINITY, counters: 0, changed: false }];
    this.holdsAll = false;
  }

  /**
   * Those that have changed since the last call, in order of time. Read them before anything more is added.
   * @param before Those from this time on are left for a later call.
   */
  takeChanged(before: number): Total[] {
    const takesAll = before === Number.POSITIVE_INFINITY;
    const changed = takesAll ? this.changed : this.changed.filter(({ time }) => time < before);
    this.changed = takesAll ? [] : this.changed.filter(({ time }) => time >= before);
    for (const total of changed) total.changed = false;
    return changed.length > 1 ? changed.sort((a, b) => a.time - b.time) : changed;
  }

  private addTo(total: Total, value: number, live: number): void {
    total.value += value;
    total.live += live;
    this.mark(total);
  }

  private mark(total: Total): void {
    if (total.changed || !Number.isFinite(total.time)) return;
    total.changed = true;
    this.changed.push(total);
  }
}
