import { END_OF_SERIES, endsSeries, type Point } from '../model/sample.js';
import { RecentTotals } from './recent-totals.js';
import type { Addend } from './reported.js';

/** One sample of one of the series that are added up. */
export interface Term {
  addend: Addend;
  time: number;
  value: number;
  /** False where it was sent with no time, and has that of its arrival. */
  timed: boolean;
}

/** One of those series, as of its newest sample. */
interface Member {
  kind: Addend['kind'];
  /** Undefined until it has had one. */
  value: number | undefined;
  time: number;
  start: number | undefined;
  live: boolean;
  /** Monotonic. */
  arrival: number;
  /** Seconds between its last two samples, or 0. */
  interval: number;
  /** Its latest deltas, to tell one that is sent again from one that is late. */
  deltas: Point[] | undefined;
}

const NEVER = Number.NEGATIVE_INFINITY;
/** Prometheus's own lookback, for a series whose pace is not known yet. */
const FIRST_PATIENCE = 300;
const LEAST_PATIENCE = 30;
export const FORGET_AFTER = 3600;
/** The points of one export may be this many seconds apart. */
const SAME_MOMENT = 0.5;
/** An increase that is more than this many seconds older than all remembered totals would be a false burst in them. */
const LATEST = 60;
const REMEMBERED_DELTAS = 16;
/** A sum of more members looks them over once a second, and not at each request. */
const FEW_MEMBERS = 64;
const TOO_LATE = 'it came too late to be added to the later samples of its metric';
const TOO_LONG = 'it is the first delta of its series, and covers too long a time to tell a rate';

/** Seconds of silence after which a series has ended. */
function patienceFor(interval: number): number {
  return interval > 0 ? Math.max(LEAST_PATIENCE, 3 * interval) : FIRST_PATIENCE;
}

/** Whether an OTLP counter's start time shows that it has begun again since its last sample. */
function hasRestarted(member: Member, { addend: { start }, time }: Term): boolean {
  if (start === undefined || member.start === undefined) return false;
  return start > member.start && start >= member.time && start < time;
}

/**
 * The series that land on one metric of one instance. Gauges add their values. Counters and deltas add their increases
 * to a running total, which begins at the sum of the first samples. So a series that comes, goes or restarts makes no jump.
 */
export class Sum {
  readonly members = new Map<string, Member>();
  /** Of its last sample, and monotonic. */
  arrival = 0;
  /** Whether each batch holds all of its series. */
  complete = false;
  private readonly totals = new RecentTotals();
  /** The running total of the counters and deltas. */
  private counted = 0;
  /** The time of the first total. */
  private began: number | undefined;
  /** The longest interval that a member has had lately. */
  private interval = 0;
  /** The last sample that was too old to take, unless a current one has followed. */
  private behind: { time: number; arrival: number } | undefined;
  private reviewedAt = NEVER;

  /** Says why the sample is not counted, if it is not. @param now Monotonic. */
  add(term: Term, now: number): string | undefined {
    const { key, kind, start, complete = false } = term.addend;
    const member = this.members.get(key) ?? this.join(key, kind, now);
    this.arrival = now;
    this.complete = complete;
    const time = this.timeFor(term, member, now);
    if (this.isRepeat(term, time, member)) return undefined;
    if (kind === 'delta' && this.isTooOld(time, member)) return TOO_LATE;

    const live = !endsSeries(term.value);
    const fault = live && kind !== 'gauge' ? this.faultOf(term, time, member) : undefined;
    // The first total must stay the first, since rates are counted from there.
    const from = kind === 'gauge' ? time : Math.max(time, this.began ?? time);
    this.began ??= time;
    const liveChange = time < member.time ? 0 : Number(live) - Number(member.live);
    if (kind === 'gauge') this.setGauge(member, time, live ? term.value : 0, liveChange);
    else if (!live || fault) this.count(from, 0, liveChange);
    else if (kind === 'delta') this.count(from, term.value, liveChange);
    else this.addCounter(member, term, from, liveChange);

    if (kind === 'delta' && term.timed && live) this.rememberDelta(member, time, term.value);
    if (time < member.time) return fault;
    if (time > member.time) member.interval = member.live && member.time > NEVER ? time - member.time : 0;
    this.interval = Math.max(member.interval, Math.min(this.interval, 2 * (member.interval || this.interval)));
    Object.assign(member, { time, live, arrival: now }, live && { value: term.value, start });
    return fault;
  }

  /** Ends the members that have fallen silent, and returns the totals that have changed. @param now Monotonic. */
  settle(now: number): Point[] {
    if (this.complete || this.members.size <= FEW_MEMBERS || now - this.reviewedAt >= 1) this.review(now);
    return this.totals
      .takeChanged()
      .map(({ time, value, live }) => [time, live > 0 && Number.isFinite(value) ? value : END_OF_SERIES]);
  }

  private join(key: string, kind: Addend['kind'], arrival: number): Member {
    const member = {
      kind,
      value: undefined,
      time: NEVER,
      start: undefined,
      live: false,
      arrival,
      interval: 0,
      deltas: undefined,
    };
    this.members.set(key, member);
    return member;
  }

  /** The sample's place among the totals. Where a clock has been set back, they go on from there. */
  private timeFor({ time, timed }: Term, member: Member, now: number): number {
    const { newest } = this.totals;
    if (time >= newest.time) this.behind = undefined;
    // Pushes that are read side by side may be a little out of order.
    else if (!timed && newest.time - time <= 1) return newest.time;
    else if (!timed || (this.isTooOld(time, member) && this.keepsPace(time, now))) {
      this.totals.rewind();
      for (const each of this.members.values()) Object.assign(each, { time: NEVER, deltas: undefined });
      this.began = NEVER;
      this.behind = undefined;
    }
    return time;
  }

  /** Old samples that are sent again come all at once. Those of a clock that is behind come at the pace of their times. */
  private keepsPace(time: number, now: number): boolean {
    const { behind } = this;
    const elapsed = now - (behind?.arrival ?? NEVER);
    if (behind && elapsed < SAME_MOMENT) {
      behind.time = Math.max(behind.time, time);
      return false;
    }
    this.behind = { time, arrival: now };
    return behind !== undefined && time > behind.time && time - behind.time <= 1.5 * elapsed;
  }

  private isTooOld(time: number, { kind, time: newest, deltas }: Member): boolean {
    if (kind !== 'delta') return time < newest || this.isLate(time);
    return this.isLate(time) || (deltas?.length === REMEMBERED_DELTAS && deltas.every(([each]) => time < each));
  }

  private isLate(time: number): boolean {
    return time < Math.max(this.totals.oldest.time, this.began ?? NEVER) - LATEST;
  }

  /** A sample may be sent again because its total was not delivered, so that is given again. */
  private isRepeat({ value, timed }: Term, time: number, member: Member): boolean {
    const isDelta = member.kind === 'delta';
    const repeated = isDelta
      ? timed && member.deltas?.some((each) => each[0] === time && each[1] === value)
      : time < member.time;
    if (!repeated) return false;
    const own = { time, value, live: Number(!endsSeries(value)) };
    this.totals.repeat(time, !isDelta && this.passesThrough(member) ? own : undefined);
    return true;
  }

  /** Whether the sum is just this series, whose samples then need no arithmetic. */
  private passesThrough(member: Member): boolean {
    return this.members.size === 1 && this.counted === (member.kind === 'gauge' ? 0 : (member.value ?? 0));
  }

  private faultOf({ addend: { start } }: Term, time: number, member: Member): string | undefined {
    if (this.isLate(time)) return TOO_LATE;
    const isFirstDelta = member.kind === 'delta' && member.value === undefined && !this.isAtBeginning(time);
    return isFirstDelta && time - (start ?? time) > Math.max(FIRST_PATIENCE, 3 * this.interval) ? TOO_LONG : undefined;
  }

  private isAtBeginning(time: number): boolean {
    return this.totals.holdsAll && time <= (this.began ?? time) + SAME_MOMENT;
  }

  private setGauge(member: Member, time: number, value: number, liveChange: number): void {
    this.totals.open(time);
    this.totals.add((at) => at >= time, value - (member.live ? (member.value ?? 0) : 0), liveChange);
    if (this.passesThrough(member)) this.totals.newest.value = value;
  }

  private addCounter(member: Member, term: Term, time: number, liveChange: number): void {
    const { totals } = this;
    const { value } = term;
    const isNew = member.value === undefined;
    if (isNew && this.isAtBeginning(time)) {
      // It was there from the first, and came in a later request. Raising every total alike makes no rate.
      this.count(time, 0, liveChange);
      totals.add(() => true, value, 0);
      this.counted += value;
    } else if (!isNew && this.passesThrough(member) && !hasRestarted(member, term)) {
      // Windows read the resets of one series themselves.
      if (value < this.counted) totals.holdsAll = false;
      this.count(time, 0, liveChange);
      this.counted = totals.newest.value = value;
    } else this.count(time, this.increaseOf(member, term, time), liveChange);
  }

  /** What a counter has counted since the total before. */
  private increaseOf(member: Member, term: Term, time: number): number {
    const { value } = term;
    const { start = NEVER } = term.addend;
    const before = this.totals.timeBefore(time);
    if (member.value === undefined) {
      // Unless its start time shows that it has only just begun, nobody knows when it counted all that.
      const isYoung = start < time && (start >= time - 1.5 * this.interval || (before > NEVER && start >= before));
      return isYoung ? Math.max(0, value) : 0;
    }
    const restarted = hasRestarted(member, term);
    // As in a window: 1000 then 30 is a restart that has counted 30 since, and 1000 then 990 is noise.
    const reset = restarted || value < member.value / 2;
    const increase = Math.max(0, reset ? value : value - member.value);
    const since = restarted ? start : member.time;
    const wasAway = before > since && time - since > patienceFor(member.interval || this.interval);
    return wasAway ? (increase * (time - before)) / (time - since) : increase;
  }

  private count(time: number, increase: number, liveChange: number): void {
    this.totals.open(time);
    this.totals.add((at) => at >= time, increase, liveChange);
    this.counted += increase;
  }

  private rememberDelta(member: Member, time: number, value: number): void {
    member.deltas ??= [];
    if (member.deltas.push([time, value]) > REMEMBERED_DELTAS) member.deltas.sort((a, b) => a[0] - b[0]).shift();
  }

  private review(now: number): void {
    const { newest } = this.totals;
    this.reviewedAt = now;
    // Added up afresh, so that rounding in the running totals does not build up.
    let gauges = 0;
    for (const [key, member] of this.members) {
      const share = member.kind === 'gauge' ? (member.value ?? 0) : 0;
      const silence = now - member.arrival;
      if (member.live && (this.complete ? member.time < newest.time : silence > patienceFor(member.interval))) {
        this.totals.add((at) => at > member.time, -share, -1);
        member.live = false;
      }
      if (member.live) gauges += share;
      else if (silence > FORGET_AFTER) this.members.delete(key);
    }
    newest.value = gauges + this.counted;
  }
}
