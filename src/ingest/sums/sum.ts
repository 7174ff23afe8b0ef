import { END_OF_SERIES, endsSeries, type Point } from '../../model/sample.js';
import { followsGap } from './delta-gaps.js';
import { RecentTotals } from './recent-totals.js';
import {
  FIRST_PATIENCE,
  hasRestarted,
  type Member,
  NEVER,
  newMember,
  notePace,
  patienceFor,
  precedesDeltas,
  rememberDelta,
  shareOf,
  type Term,
} from './sum-member.js';

export const FORGET_AFTER = 3600;
/** The points of one export may be this many seconds apart. */
const SAME_MOMENT = 0.5;
/** An increase that is more than this many seconds older than all remembered totals would be a false burst in them. */
const LATEST = 60;
/** A sum of more members looks them over once a second, and not at each request. */
const FEW_MEMBERS = 64;
const TOO_LATE =
  'it came too late to be added to the later samples of its metric; a sum needs the samples of all its series in order of time';
const TOO_LONG = 'it is the first delta of its series, and covers too long a time to tell a rate';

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
  private sender: string | undefined;
  private reviewedAt = NEVER;
  /** The times of the totals that follow a gap in the deltas, until they are taken. */
  readonly gaps: number[] = [];

  /** Says why the sample is not counted, if it is not. @param now Monotonic. */
  add(term: Term, now: number): string | undefined {
    const { key, kind, start, complete = false } = term.addend;
    let member = this.members.get(key);
    if (!member) {
      member = newMember(kind, now);
      this.members.set(key, member);
    }
    const silence = now - this.arrival;
    this.arrival = now;
    this.complete = complete;
    const time = this.timeFor(term, member, now);
    if (this.isRepeat(term, time, member)) return this.mayBeCounted(time, member) ? undefined : TOO_LATE;
    if (kind === 'delta' && this.isTooOld(time, member)) return TOO_LATE;

    if (term.sender !== this.sender) this.handOver(term.sender, time);
    const live = !endsSeries(term.value);
    const fault = live ? this.faultOf(term, time, member) : undefined;
    if (live && followsGap(term, member, this.totals.newest.time, silence)) this.gaps.push(time);
    // The first total must stay the first, since rates are counted from there.
    const from = kind === 'gauge' ? time : Math.max(time, this.began ?? time);
    this.began ??= time;
    const liveChange = time < member.time ? 0 : Number(live) - Number(member.live);
    if (kind === 'gauge') this.setGauge(member, time, live ? term.value : 0, liveChange);
    else if (!live || fault) this.count(from, 0, liveChange);
    else if (kind === 'delta') this.count(from, term.value, liveChange);
    else this.addCounter(member, term, from, liveChange);

    if (kind === 'delta' && term.timed && live) rememberDelta(member, time, term.value);
    if (time < member.time) return fault;
    if (time > member.time) {
      notePace(member, time);
      if (kind === 'counter') this.totals.noteCounter(time);
    }
    this.interval = Math.max(member.interval, Math.min(this.interval, 2 * (member.interval || this.interval)));
    member.time = time;
    member.live = live;
    member.arrival = now;
    if (live) {
      member.value = term.value;
      member.start = start;
    }
    return fault;
  }

  /** Ends the members that have fallen silent, and returns the totals that have changed. @param now Monotonic. */
  settle(now: number): Point[] {
    if (this.complete || this.members.size <= FEW_MEMBERS || now - this.reviewedAt >= 1) this.review(now);
    // One scrape may come in several requests. A rate up to a total that lacks some of its counters would read low.
    return this.totals
      .takeChanged(this.complete ? Number.POSITIVE_INFINITY : this.totals.lackingFrom)
      .map(({ time, value, live }) => [time, live > 0 && Number.isFinite(value) ? value : END_OF_SERIES]);
  }

  /** A host that speaks for the node takes the place of the one before it, and is not added to it. */
  private handOver(sender: string | undefined, time: number): void {
    this.sender = sender;
    this.totals.open(time);
    for (const member of this.members.values()) {
      if (member.live) this.totals.addFrom(time, -shareOf(member), -1);
      member.live = false;
    }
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

  private isTooOld(time: number, member: Member): boolean {
    return this.isLate(time) || (member.kind === 'delta' ? precedesDeltas(member, time) : time < member.time);
  }

  private isLate(time: number): boolean {
    return time < Math.max(this.totals.oldest.time, this.began ?? NEVER) - LATEST;
  }

  /** For a sample that is older than its series' newest: whether it has come before, or else is lost. */
  private mayBeCounted(time: number, member: Member): boolean {
    if (member.kind === 'delta' || this.passesThrough(member)) return true;
    return time < this.totals.oldest.time ? time >= member.steadySince : this.totals.at(time) !== undefined;
  }

  /** A sample may be sent again because its total was not delivered, so that is given again. */
  private isRepeat({ value, timed }: Term, time: number, member: Member): boolean {
    const isDelta = member.kind === 'delta';
    const repeated = isDelta
      ? timed && member.deltas?.some((each) => each[0] === time && each[1] === value)
      : time < member.time ||
        // The last sample of a series that has ended since still has its share in the total of that time.
        (time === member.time && !member.live && value === member.value && time < this.totals.newest.time);
    if (!repeated) return false;
    const own = { time, value, live: Number(!endsSeries(value)), counters: 0, changed: false };
    this.totals.repeat(time, !isDelta && this.passesThrough(member) ? own : undefined);
    return true;
  }

  /** Whether the sum is just this series, whose samples then need no arithmetic. */
  private passesThrough(member: Member): boolean {
    return this.members.size === 1 && this.counted === (member.kind === 'gauge' ? 0 : (member.value ?? 0));
  }

  private faultOf({ addend: { start } }: Term, time: number, member: Member): string | undefined {
    if (member.kind === 'gauge')
      return time < this.totals.oldest.time - LATEST && !this.passesThrough(member) ? TOO_LATE : undefined;
    if (this.isLate(time)) return TOO_LATE;
    const isFirstDelta = member.kind === 'delta' && member.value === undefined && !this.isAtBeginning(time);
    return isFirstDelta && time - (start ?? time) > Math.max(FIRST_PATIENCE, 3 * this.interval) ? TOO_LONG : undefined;
  }

  private isAtBeginning(time: number): boolean {
    return this.totals.holdsAll && time <= (this.began ?? time) + SAME_MOMENT;
  }

  private setGauge(member: Member, time: number, value: number, liveChange: number): void {
    this.totals.open(time);
    this.totals.addFrom(time, value - shareOf(member), liveChange);
    if (this.passesThrough(member)) this.totals.newest.value = value;
  }

  private addCounter(member: Member, term: Term, time: number, liveChange: number): void {
    const { totals } = this;
    const { value } = term;
    const isNew = member.value === undefined;
    const restarted = hasRestarted(member, term, this.arrival);
    if (isNew && this.isAtBeginning(time)) {
      // It was there from the first, and came in a later request. Raising every total alike makes no rate.
      this.count(time, 0, liveChange);
      totals.addFrom(NEVER, value, 0);
      this.counted += value;
    } else if (!isNew && this.passesThrough(member) && !restarted) {
      // Windows read the resets of one series themselves.
      if (value < this.counted) totals.holdsAll = false;
      this.count(time, 0, liveChange);
      this.counted = totals.newest.value = value;
    } else if (member.value === undefined)
      this.count(time, this.isYoung(term, time) ? Math.max(0, value) : 0, liveChange);
    else {
      // As in a window: 1000 then 30 is a restart that has counted 30 since, and 1000 then 990 is noise.
      const increase = Math.max(0, restarted || value < member.value / 2 ? value : value - member.value);
      const since = restarted ? (term.addend.start as number) : member.time;
      // What it counted while it was away would otherwise be a burst.
      const wasAway = since > NEVER && time - since > 1.5 * member.interval;
      this.count(time, wasAway ? 0 : increase, liveChange);
      if (wasAway) this.counted += totals.spread(increase, since, time);
    }
  }

  /** Whether a new counter's start time shows that it has only just begun. Otherwise nobody knows when it counted all that. */
  private isYoung({ addend: { start = NEVER } }: Term, time: number): boolean {
    const before = this.totals.timeBefore(time);
    return start < time && (start >= time - 1.5 * this.interval || (before > NEVER && start >= before));
  }

  private count(time: number, increase: number, liveChange: number): void {
    this.totals.open(time);
    this.totals.addFrom(time, increase, liveChange);
    this.counted += increase;
  }

  private review(now: number): void {
    const { newest } = this.totals;
    this.reviewedAt = now;
    // Added up afresh, so that rounding in the running totals does not build up.
    let gauges = 0;
    for (const [key, member] of this.members) {
      const silence = now - member.arrival;
      const hasEnded = this.complete ? member.time < newest.time : silence > patienceFor(member.interval);
      if (member.live && hasEnded) {
        this.totals.addAfter(member.time, -shareOf(member), -1);
        member.live = false;
      }
      if (!member.live && silence > FORGET_AFTER) this.members.delete(key);
      gauges += shareOf(member);
    }
    newest.value = gauges + this.counted;
  }
}
