import type { Point } from '../model/sample.js';

/** A change in the middle of a series: a sample put in at `index`, or a new value for the one that was there. */
export interface Edit {
  index: number;
  /** Undefined where the sample is new, and those after it have moved up. */
  before: number | undefined;
  after: number;
}

/** A window that is further behind than this starts afresh, which by then costs less than following each edit. */
export const MOST_EDITS = 128;

/** What a long series keeps of samples that came out of order. Most series never need it. */
export class LateSamples {
  /** Those that belong far from the end. They are merged together, since each alone would move all that follows it. */
  waiting: Point[] = [];
  editCount = 0;
  private edits: Edit[] = [];

  record(edit: Edit): void {
    this.editCount++;
    if (this.edits.push(edit) > 2 * MOST_EDITS) this.edits = this.edits.slice(-MOST_EDITS);
  }

  /** The edits after the first `seen`, or undefined where there are too many. */
  editsAfter(seen: number): Edit[] | undefined {
    const missed = this.editCount - seen;
    return missed > MOST_EDITS ? undefined : this.edits.slice(this.edits.length - missed);
  }

  /** Empties the waiting list. Gives it in order of time, with the last value sent for each time. */
  takeWaiting(): Point[] {
    const sorted = this.waiting.sort(([a], [b]) => a - b);
    this.waiting = [];
    return sorted.filter(([time], index) => time !== sorted[index + 1]?.[0]);
  }
}
