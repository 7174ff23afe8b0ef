import { isWithin } from '../model/calm-range.js';
import { LIMITS } from '../model/limits.js';
import type { Point } from '../model/sample.js';
import { ARRIVAL_CELLS, Arrivals, type Cells } from './arrivals.js';
import { LaggingRun } from './lagging-run.js';
import { LateSamples, MOST_EDITS } from './late-samples.js';
import type { WatchedMetric } from './watched-metric.js';

const FIRST_CAPACITY = 12;
/** The windows of a series this short are worked out afresh after a late sample. */
const SHORT_SERIES = 64;
const NEAR_THE_END = 256;
/** Seconds. Delivery varies by less than this in ordinary use. */
const LEAST_JUMP = 5;
const NO_BREAKS: readonly number[] = [];
const MOST_BREAKS = 16;

const FIRST_TIME = ARRIVAL_CELLS;
/** From this cell on, times and values lie by turns, so that adding a sample touches one line of the cache. */
const POINTS = FIRST_TIME + 1;

/** Up to here the points are in a plain list, which is smaller than a typed array and quicker to make. */
const LARGE_CAPACITY = 256;
const BLANK_CELLS = Array.from({ length: POINTS + 2 * LARGE_CAPACITY }, () => 0.5);
let largeBytes = 0;
const largeArrays = new FinalizationRegistry<number>((bytes) => {
  largeBytes -= bytes;
});

/** Undefined where the large windows together have all the memory that they may. */
function allocate(capacity: number): Cells | undefined {
  if (capacity <= LARGE_CAPACITY) return BLANK_CELLS.slice(0, POINTS + 2 * capacity);
  if (largeBytes >= LIMITS.largeWindowBytes) return undefined;
  // Not cleared, so that the system gives memory only to the part that is used.
  const cells = new Float64Array(
    Buffer.allocUnsafeSlow((POINTS + 2 * capacity) * Float64Array.BYTES_PER_ELEMENT).buffer,
  );
  largeBytes += cells.byteLength;
  largeArrays.register(cells, cells.byteLength);
  return cells;
}

/** The recent samples of one metric of one instance, ordered by their own time. */
export class Series extends Arrivals {
  length = 0;
  /** Rises when samples move or change. Appending and recorded edits leave it, so windows carry on from where they were. */
  layout = 0;
  /** Set once no window reads it any more. */
  abandoned = false;
  /** When its agent said that it had ended, unless a sample has followed. */
  endedAt: number | undefined;
  late: LateSamples | undefined;
  /** The samples since the newest one, while all of them are older than it. */
  lagging: LaggingRun | undefined;
  /** Set once its agent's clock is known to be behind, so that its times cannot be compared with its instance's start. */
  runsBehind = false;
  /** The times at which it ended, or its agent's clock jumped forward. A rate leaves out the step across each. */
  breaks: readonly number[] = NO_BREAKS;

  /** No sample after this time is uncalm. It is a whole number, which needs no memory of its own. */
  private lastUncalm = 0;

  constructor(readonly metric: WatchedMetric) {
    super(allocate(FIRST_CAPACITY) as Cells);
    this.firstTime = Number.POSITIVE_INFINITY;
  }

  /** The time of the first counted sample, which may have been dropped since. */
  get firstTime(): number {
    return this.cells[FIRST_TIME] as number;
  }

  set firstTime(time: number) {
    this.cells[FIRST_TIME] = time;
  }

  timeAt(index: number): number {
    return this.cells[POINTS + 2 * index] as number;
  }

  valueAt(index: number): number {
    return this.cells[POINTS + 2 * index + 1] as number;
  }

  /**
   * The first index whose time is at least `time`.
   * @param guess Where it is right, it saves a search, whose every step waits for memory.
   */
  indexAt(time: number, guess = 0): number {
    let low = 0;
    let high = this.length;
    if (guess > 0 && guess < high) {
      if (this.timeAt(guess) < time) low = guess + 1;
      else if (this.timeAt(guess - 1) < time) return guess;
      else high = guess - 1;
      // The number of samples in a window wavers by one.
      if (low > 0 && low < high && this.timeAt(low) >= time) return low;
      if (low === 0 && high > 0 && this.timeAt(high - 1) < time) return high;
    }
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.timeAt(middle) < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Takes only a sample that is newer than all, and for which there is room. */
  append(time: number, value: number, arrival: number): boolean {
    if (this.length === 0 || this.abandoned || time <= this.timeAt(this.length - 1)) return false;
    if (this.isFull() && !this.makeRoom(time)) return false;
    if (time - this.timeAt(this.length - 1) - (arrival - this.lastArrival) > LEAST_JUMP) this.noteJump(time, arrival);
    this.push(time, value, arrival);
    return true;
  }

  /** False where the series already holds its limit of samples. */
  add(time: number, value: number, arrival: number): boolean {
    if (this.append(time, value, arrival)) return true;
    const newest = this.length === 0 ? Number.NEGATIVE_INFINITY : this.timeAt(this.length - 1);
    if (time < newest && this.noteLagging(time, value, arrival)) return true;
    if (this.isFull() && !this.makeRoom(time)) return false;
    if (time < this.firstTime) this.firstTime = time;
    if (time > newest) this.push(time, value, arrival);
    else this.addLate(time, value);
    if (time === newest && time >= (this.endedAt ?? time)) this.endedAt = undefined;
    return true;
  }

  /** For a sample that is too early to count as new. True where it shows that the agent's clock was set back: the series then starts again. */
  noteLagging(time: number, value: number, arrival: number): boolean {
    // A refill from history is not the agent speaking.
    if (arrival <= this.lastArrival) return false;
    this.lagging ??= new LaggingRun();
    if (!this.lagging.add(time, value, arrival) || arrival - this.lastArrival < 2 * (this.meanGap() ?? 0)) return false;
    this.restartFrom(this.lagging.points, arrival);
    return true;
  }

  /** Drops all that it holds, for the samples of a clock that runs behind. */
  restartFrom(points: readonly Point[], arrival: number): void {
    this.length = 0;
    this.layout++;
    this.late = this.endedAt = undefined;
    this.breaks = NO_BREAKS;
    this.firstTime = Number.POSITIVE_INFINITY;
    this.runsBehind = true;
    for (const [time, value] of points) this.add(time, value, arrival);
  }

  /** Whether a break lies between the sample at `index` and the one before it. */
  isBrokenBefore(index: number): boolean {
    for (const time of this.breaks) if (this.timeAt(index - 1) < time && time <= this.timeAt(index)) return true;
    return false;
  }

  /** For a series that is made after its end marker came, such as by a refill from history. */
  inheritBreak(time: number): void {
    this.breaks = [time];
  }

  end(time: number): void {
    if (time >= (this.endedAt ?? this.timeAt(this.length - 1))) this.endedAt = time;
    this.breakAt(time);
  }

  /** Takes none of the samples that it holds for calm. */
  forgetCalm(): void {
    if (this.length > 0) this.lastUncalm = Math.ceil(this.timeAt(this.length - 1));
  }

  /** Puts the late samples that wait in their places. Call it before reading. */
  mergeLate(): void {
    if (!this.late?.waiting.length) return;
    const late = this.late.takeWaiting();
    if (late.length <= MOST_EDITS) {
      for (const [time, value] of late) this.insert(this.indexAt(time), time, value);
      return;
    }
    // From the back, so that each stretch of the series moves once.
    const places = late.map(([time]) => this.indexAt(time));
    let end = this.length;
    this.length += late.length;
    for (let rank = late.length - 1; rank >= 0; rank--) {
      const place = places[rank] as number;
      this.move(place, end, place + rank + 1);
      this.put(place + rank, ...(late[rank] as Point));
      end = place;
    }
    this.layout++;
  }

  /** Only a newer sample makes the series fresh. An agent that repeats an old one says nothing of the present. */
  private push(time: number, value: number, arrival: number): void {
    const { metric, length } = this;
    const newest = length > 0 ? this.timeAt(length - 1) : Number.NEGATIVE_INFINITY;
    const silence = arrival - this.lastArrival;
    const isOnTime = time - newest < metric.gap && silence < metric.gap && !this.isUnusual(silence);
    if (!isOnTime || !isWithin(metric, value) || this.endedAt !== undefined) this.lastUncalm = Math.ceil(time);
    // The sample that moves the last uncalm one out of the window counts too.
    if (this.lastUncalm >= newest - metric.span) metric.changes.any = true;
    else metric.changes.calm = true;
    this.put(this.length++, time, value);
    if (this.endedAt !== undefined && time >= this.endedAt) this.endedAt = undefined;
    this.lagging = undefined;
    this.noteArrival(arrival);
  }

  /** A gap that is far longer by the agent's clock than by the server's, and than the gap before it. */
  private noteJump(time: number, arrival: number): void {
    const newest = this.timeAt(this.length - 1);
    const usual = this.length > 1 ? newest - this.timeAt(this.length - 2) : Number.POSITIVE_INFINITY;
    if (Math.floor(arrival) > Math.floor(this.lastArrival) && time - newest > 1.5 * usual) this.breakAt(time);
  }

  private breakAt(time: number): void {
    const newest = this.timeAt(this.length - 1);
    // Markers that repeat while it has no samples make one break.
    if (time <= newest || (this.breaks.at(-1) ?? newest) > newest) return;
    const kept = this.breaks.filter((earlier) => earlier > this.timeAt(0)).slice(1 - MOST_BREAKS);
    if (kept.length < this.breaks.length) this.layout++;
    this.breaks = [...kept, time];
  }

  private addLate(time: number, value: number): void {
    const index = this.indexAt(time);
    this.forgetCalm();
    if (this.length > SHORT_SERIES) this.late ??= new LateSamples();
    if (this.late && this.length - index > NEAR_THE_END && this.timeAt(index) !== time)
      this.late.waiting.push([time, value]);
    else this.insert(index, time, value);
  }

  private insert(index: number, time: number, value: number): void {
    const before = this.timeAt(index) === time ? this.valueAt(index) : undefined;
    if (before === value) return;
    if (before === undefined) this.move(index, this.length++, index + 1);
    this.put(index, time, value);
    if (this.late) this.late.record({ index, before, after: value });
    else this.layout++;
  }

  private put(index: number, time: number, value: number): void {
    this.cells[POINTS + 2 * index] = time;
    this.cells[POINTS + 2 * index + 1] = value;
  }

  private move(start: number, end: number, to: number): void {
    this.cells.copyWithin(POINTS + 2 * to, POINTS + 2 * start, POINTS + 2 * end);
  }

  private isFull(): boolean {
    return POINTS + 2 * (this.length + (this.late?.waiting.length ?? 0)) === this.cells.length;
  }

  private makeRoom(incoming: number): boolean {
    this.mergeLate();
    if (!this.isFull()) return true;
    const newest = Math.max(incoming, this.timeAt(this.length - 1));
    // One sample before the span stays: it joins a window that would otherwise hold only one.
    const expired = Math.max(0, this.indexAt(newest - this.metric.span) - 1);
    const kept = this.length - expired;
    if (kept >= LIMITS.samplesPerWindow) return false;
    const capacity = this.length;
    const misfit = kept * 4 > capacity * 3 || (kept * 8 < capacity && capacity > FIRST_CAPACITY);
    // A window that is still filling grows quickly, since each new array costs as much as a hundred samples.
    const wanted = expired === 0 && kept < LARGE_CAPACITY ? 4 * kept : 2 * kept;
    const cells = misfit
      ? allocate(Math.max(FIRST_CAPACITY, Math.min(wanted, expired === 0 ? LIMITS.samplesPerWindow : wanted)))
      : undefined;
    if (!cells && expired === 0) return false;
    const from = this.cells;
    const to = cells ?? from;
    if (expired === 0 && to instanceof Float64Array) to.set(from);
    else for (let at = 0; at < POINTS + 2 * kept; at++) to[at] = from[at < POINTS ? at : at + 2 * expired] as number;
    this.cells = to;
    this.length = kept;
    this.layout++;
    return true;
  }
}
