import type { Point } from '../../model/sample.js';
import type { Addend } from '../formats/reported.js';

/** One sample of one of the series that are added up. */
export interface Term {
  addend: Addend;
  time: number;
  value: number;
  /** False where it was sent with no time, and has that of its arrival. */
  timed: boolean;
  /** The host that is no instance, where one speaks for the node. */
  sender?: string;
  /** Where policies read a rate: what they take a time without deltas for. */
  gaps?: 'unknown' | 'idle';
}

/** One of those series, as of its newest sample. */
export interface Member {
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
  /** The time from which it has left out no sample. */
  steadySince: number;
  /** Its latest deltas, to tell one that is sent again from one that is late. */
  deltas: Point[] | undefined;
}

export const NEVER = Number.NEGATIVE_INFINITY;
/** Prometheus's own lookback, for a series whose pace is not known yet. */
export const FIRST_PATIENCE = 300;
const LEAST_PATIENCE = 30;
const REMEMBERED_DELTAS = 16;

export function newMember(kind: Addend['kind'], arrival: number): Member {
  return {
    kind,
    value: undefined,
    time: NEVER,
    start: undefined,
    live: false,
    arrival,
    interval: 0,
    steadySince: NEVER,
    deltas: undefined,
  };
}

/** For a sample that is newer than its last. */
export function notePace(member: Member, time: number): void {
  const step = member.live && member.time > NEVER ? time - member.time : 0;
  if (step === 0 || (member.interval > 0 && step > 1.5 * member.interval)) member.steadySince = time;
  member.interval = step;
}

/** Seconds of silence after which a series has ended. */
export function patienceFor(interval: number): number {
  return interval > 0 ? Math.max(LEAST_PATIENCE, 3 * interval) : FIRST_PATIENCE;
}

/** What a member takes from the sum when it ends. A counter takes nothing. */
export function shareOf({ kind, live, value = 0 }: Member): number {
  return kind === 'gauge' && live ? value : 0;
}

/** Whether an OTLP counter's start time shows that it has begun again since its last sample. @param now Monotonic. */
export function hasRestarted(member: Member, { addend: { start }, time, value }: Term, now: number): boolean {
  if (start === undefined || member.start === undefined) return false;
  // A step of its clock may move both times. It has then grown as much older as the server has.
  const aged = time - start - (member.time - member.start);
  if (value >= (member.value ?? 0) && aged > now - member.arrival - 1) return false;
  return start > member.start && start >= member.time && start < time;
}

export function rememberDelta(member: Member, time: number, value: number): void {
  member.deltas ??= [];
  if (member.deltas.push([time, value]) > REMEMBERED_DELTAS) member.deltas.sort((a, b) => a[0] - b[0]).shift();
}

/** Whether a delta of this time might have been counted already, and forgotten. */
export function precedesDeltas({ deltas }: Member, time: number): boolean {
  return deltas?.length === REMEMBERED_DELTAS && deltas.every(([each]) => time < each);
}
