const REMEMBERED_ARRIVALS = 10;
export const SHORTEST_STALE_LIMIT = 10;
/** Silences of 30 s and 40 s stretch the limit to 40 s; one of 20 s and an hour's outage, only to 30 s. */
const ONE_OFF_RATIO = 1.5;
const UNHEARD = -1;

/* Where each figure lies among the cells. The latest arrivals come first, from the oldest on. */
const LONGEST_SILENCE = REMEMBERED_ARRIVALS;
const SECOND_SILENCE = LONGEST_SILENCE + 1;
export const ARRIVAL_CELLS = SECOND_SILENCE + 1;

export type Cells = Float64Array | number[];

/** Learns how often an agent delivers, to tell a slow one from a dead one. */
export class Arrivals {
  /** The last arrival, as two small integers: a fraction in a field would lie elsewhere in memory. */
  private second = 0;
  private microsecond = UNHEARD;
  private remembered = 0;

  /** @param cells It uses the first `ARRIVAL_CELLS`, and a subclass the rest. One list is smaller than two, and quicker to reach. */
  constructor(protected cells: Cells = Array.from({ length: ARRIVAL_CELLS }, () => 0.5)) {
    cells[LONGEST_SILENCE] = cells[SECOND_SILENCE] = 0;
  }

  get lastArrival(): number {
    return this.microsecond === UNHEARD ? Number.NEGATIVE_INFINITY : this.second + this.microsecond / 1e6;
  }

  noteArrival(arrival: number): void {
    const second = Math.floor(arrival);
    const microsecond = Math.round((arrival - second) * 1e6) | 0;
    if (second === this.second && second !== 0) {
      if (microsecond > this.microsecond) this.microsecond = microsecond;
      return;
    }
    const last = this.lastArrival;
    if (arrival <= last) return;
    if (second !== Math.floor(last)) {
      if (this.remembered > 0) this.noteSilence(arrival - last);
      this.remember(arrival);
    }
    this.second = second;
    this.microsecond = microsecond;
  }

  /** Undefined until there have been two arrivals. */
  meanGap(): number | undefined {
    const gaps = this.remembered - 1;
    return gaps > 0 ? (this.cell(gaps) - this.cell(0)) / gaps : undefined;
  }

  /** Unlike the mean, it is not stretched by a few long silences. */
  medianGap(): number {
    const gaps = Array.from({ length: this.remembered - 1 }, (_, index) => this.cell(index + 1) - this.cell(index));
    return gaps.sort((a, b) => a - b)[(gaps.length - 1) >> 1] ?? Number.POSITIVE_INFINITY;
  }

  staleLimit(window: number): number {
    const usualSilence = Math.min(this.cell(LONGEST_SILENCE), this.cell(SECOND_SILENCE) * ONE_OFF_RATIO);
    return Math.max(this.cadenceLimit(), Math.min(window, usualSilence));
  }

  /** Whether a silence is longer than its usual pace allows for. */
  protected isUnusual(silence: number): boolean {
    return silence > SHORTEST_STALE_LIMIT && silence > this.cadenceLimit();
  }

  private cell(index: number): number {
    return this.cells[index] as number;
  }

  private cadenceLimit(): number {
    return Math.max(SHORTEST_STALE_LIMIT, 3 * (this.meanGap() ?? 0));
  }

  private remember(arrival: number): void {
    const { cells } = this;
    if (this.remembered < REMEMBERED_ARRIVALS) this.remembered++;
    else for (let index = 1; index < REMEMBERED_ARRIVALS; index++) cells[index - 1] = cells[index] as number;
    cells[this.remembered - 1] = arrival;
  }

  private noteSilence(length: number): void {
    if (!this.isUnusual(length)) return;
    const longest = this.cell(LONGEST_SILENCE);
    this.cells[SECOND_SILENCE] = Math.max(this.cell(SECOND_SILENCE), Math.min(length, longest));
    this.cells[LONGEST_SILENCE] = Math.max(longest, length);
  }
}
