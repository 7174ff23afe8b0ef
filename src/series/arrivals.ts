const REMEMBERED_ARRIVALS = 10;
export const SHORTEST_STALE_LIMIT = 10;
/** Silences of 30 s and 40 s stretch the limit to 40 s; one of 20 s and an hour's outage, only to 30 s. */
const ONE_OFF_RATIO = 1.5;
const UNHEARD = -1;

/** Learns how often an agent delivers, to tell a slow one from a dead one. */
export class Arrivals {
  /** The last arrival, as two small integers: a fraction in a field would lie elsewhere in memory. */
  private second = 0;
  private microsecond = UNHEARD;
  private recent: number[] = [];
  private longestSilence = 0;
  private secondSilence = 0;
  private cadenceLimit = SHORTEST_STALE_LIMIT;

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
      if (this.recent.length > 0) this.noteSilence(arrival - last);
      this.remember(arrival);
      this.cadenceLimit = Math.max(SHORTEST_STALE_LIMIT, 3 * (this.meanGap() ?? 0));
    }
    this.second = second;
    this.microsecond = microsecond;
  }

  /** Undefined until there have been two arrivals. */
  meanGap(): number | undefined {
    const gaps = this.recent.length - 1;
    return gaps > 0 ? ((this.recent[gaps] as number) - (this.recent[0] as number)) / gaps : undefined;
  }

  /** Unlike the mean, it is not stretched by a few long silences. */
  medianGap(): number {
    const gaps = this.recent.slice(1).map((arrival, index) => arrival - (this.recent[index] as number));
    return gaps.sort((a, b) => a - b)[(gaps.length - 1) >> 1] ?? Number.POSITIVE_INFINITY;
  }

  staleLimit(window: number): number {
    const usualSilence = Math.min(this.longestSilence, this.secondSilence * ONE_OFF_RATIO);
    return Math.max(this.cadenceLimit, Math.min(window, usualSilence));
  }

  /** `push` would leave room for seven more, in each of 100,000 series. */
  private remember(arrival: number): void {
    const { recent } = this;
    if (recent.length < REMEMBERED_ARRIVALS) {
      this.recent = recent.concat([arrival]);
      return;
    }
    for (let index = 1; index < REMEMBERED_ARRIVALS; index++) recent[index - 1] = recent[index] as number;
    recent[REMEMBERED_ARRIVALS - 1] = arrival;
  }

  private noteSilence(length: number): void {
    if (length <= this.cadenceLimit) return;
    this.secondSilence = Math.max(this.secondSilence, Math.min(length, this.longestSilence));
    this.longestSilence = Math.max(this.longestSilence, length);
  }
}
