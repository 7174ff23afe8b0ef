import type { Point } from '../model/sample.js';

const MOST_SAMPLES = 10_000;
/** Two deliveries that are closer than this say nothing of a pace. */
const SHORTEST_RUN = 0.5;

interface Delivery {
  arrival: number;
  newest: number;
}

/**
 * Successive samples whose times are too early to count as new. If those times advance at the pace of their arrival,
 * the agent is live and its clock has been set back. A backlog comes faster than that, and a retry does not advance.
 */
export class LaggingRun {
  points: Point[] = [];
  private first: Delivery | undefined;
  private last: Delivery | undefined;

  /** Whether, with this sample, the run is shown to be live. The samples of one second count as one delivery. */
  add(time: number, value: number, arrival: number): boolean {
    const { first, last } = this;
    if (time === last?.newest) return false;
    const judged = first && last && Math.floor(arrival) > Math.floor(last.arrival);
    const elapsed = judged ? last.arrival - first.arrival : 0;
    const live = judged && elapsed >= SHORTEST_RUN && Math.abs(last.newest - first.newest - elapsed) <= elapsed / 2;
    const broken = (last && time < last.newest) || (elapsed >= SHORTEST_RUN && !live);
    if (broken || this.points.length >= MOST_SAMPLES) this.points = [];
    this.last = { arrival, newest: time };
    if (this.points.push([time, value]) === 1 || Math.floor(arrival) === Math.floor(first?.arrival ?? Number.NaN))
      this.first = this.last;
    return live === true && !broken;
  }
}
