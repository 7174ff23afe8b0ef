import { CronExpressionParser } from 'cron-parser';
import { messageOf } from '../util/errors.js';
import { parseTime } from '../util/time.js';

/*
 * A "wall time" is what a zone's clocks show, written as epoch seconds as if the zone were UTC.
 * Cron and durations work on wall times, so 22:00 plus 8h ends at 06:00 on every night of the year.
 */

const DAY = 86_400;
const formats = new Map<string, Intl.DateTimeFormat>();

/** Cron fields and a duration, or a date with a duration or an end. */
interface Timetable {
  timezone: string;
  start: string;
  duration?: number;
  end?: string;
}

/** From `start` up to, and not including, `end`. */
interface Period {
  start: number;
  end: number;
}

const NEVER: Period = { start: Number.POSITIVE_INFINITY, end: Number.POSITIVE_INFINITY };
const LONG_AGO: Period = { start: Number.NEGATIVE_INFINITY, end: Number.NEGATIVE_INFINITY };
const DATE = /^[2-9]\d{3}-\d\d-\d\d([T ]\d\d:\d\d(:00)?)?$/;

function formatOf(timeZone: string): Intl.DateTimeFormat {
  const format =
    formats.get(timeZone.toLowerCase()) ?? new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  formats.set(timeZone.toLowerCase(), format);
  return format;
}

export function isTimeZone(name: string): boolean {
  try {
    return /^[a-z]/i.test(name) && Boolean(formatOf(name));
  } catch {
    return false;
  }
}

/** The seconds by which the zone's clocks are ahead of UTC. */
export function offsetAt(time: number, zone: string): number {
  const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(formatOf(zone).format(time * 1000)) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60);
}

/** The first moment at which the clocks show `wall` or later: a repeated time's first turn, and for a skipped one the jump. */
function momentOf(wall: number, zone: string): number {
  const [before, after] = [offsetAt(wall - DAY, zone), offsetAt(wall + DAY, zone)];
  if (before === after || offsetAt(wall - before, zone) === before) return wall - before;
  let moment = wall - after;
  while (offsetAt(moment, zone) !== after) moment += 60;
  return moment;
}

function startsAround(cron: string, wall: number): { previous(): number; next(): number } {
  const starts = CronExpressionParser.parse(cron, { tz: 'UTC', currentDate: new Date(wall * 1000) });
  return { previous: () => starts.prev().getTime() / 1000, next: () => starts.next().getTime() / 1000 };
}

/** Ends a sentence about the text. Undefined where it is a good cron expression. */
export function cronFault(text: string): string | undefined {
  // Six fields would start with seconds, and H would differ between replicas.
  if (!/^@\w+$|^\S+( +\S+){4}$/.test(text) || /(^|[ ,])H/.test(text) || text === '@secondly' || text.length > 200)
    return 'is not five cron fields: minute, hour, day of month, month, day of week';
  try {
    startsAround(text, 1_700_000_000).next();
    return undefined;
  } catch (error) {
    return `is not a cron expression that ever starts: ${messageOf(error)}`;
  }
}

/** Whether the text is meant as a date, and not as cron fields. */
export function looksLikeDate(text: string): boolean {
  return /^\d{4}[-/.]|^\d\d?[/.]\d\d?[/.]\d{2,4}\b/.test(text);
}

/** The wall time of `2026-12-24 18:00`. A date alone is the start of that day, or as an end, its close. */
export function wallTimeOf(text: string, edge: 'start' | 'end'): number | undefined {
  const match = DATE.exec(text);
  const wall = match ? parseTime(text) : undefined;
  return wall !== undefined && edge === 'end' && !match?.[1] ? wall + DAY : wall;
}

/** Whether the zone's clocks jump over this wall time, as when summer time begins. */
export function isSkipped(wall: number, zone: string): boolean {
  const moment = momentOf(wall, zone);
  return moment + offsetAt(moment, zone) !== wall;
}

function periodOf(wall: number, duration: number, zone: string): Period {
  const [start, end] = [momentOf(wall, zone), momentOf(wall + duration, zone)];
  // One that lies wholly in a skipped hour still gets its time.
  return { start, end: end > start ? end : start + duration };
}

/** The latest period that has started by `now`, and the first that has not. Where there is none, its times are infinite. */
export function periodsAround(
  { timezone, start, duration = 0, end }: Timetable,
  now: number,
): { last: Period; next: Period } {
  const date = wallTimeOf(start, 'start');
  if (date !== undefined) {
    const only = periodOf(date, end === undefined ? duration : (wallTimeOf(end, 'end') as number) - date, timezone);
    return only.start <= now ? { last: only, next: NEVER } : { last: LONG_AGO, next: only };
  }
  const periodAt = (wall: number): Period => periodOf(wall, duration, timezone);
  const wall = now + offsetAt(now, timezone);
  const later = startsAround(start, wall);
  let last = periodAt(startsAround(start, wall + 1).previous());
  let next = periodAt(later.next());
  // In a repeated hour, later wall times have been here already.
  while (next.start <= now) [last, next] = [next, periodAt(later.next())];
  return { last, next };
}

/** The period that is open, if one is, and those after it. */
export function comingPeriods(timetable: Timetable, now: number, count: number): Period[] {
  const { last, next } = periodsAround(timetable, now);
  const periods = now < last.end ? [last, next] : [next];
  while (periods.length < count && periods.at(-1) !== NEVER)
    periods.push(periodsAround(timetable, (periods.at(-1) as Period).start).next);
  return periods.filter((period) => period !== NEVER);
}

/** Such as `2026-03-29 08:00 Europe/Berlin`. */
export function formatWallTime(time: number, zone: string): string {
  return `${new Date((time + offsetAt(time, zone)) * 1000).toISOString().slice(0, 16).replace('T', ' ')} ${zone}`;
}
