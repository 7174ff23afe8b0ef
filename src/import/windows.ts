import { CronExpressionParser } from 'cron-parser';
import { cronFault, isTimeZone } from '../model/calendar.js';
import { groupBy } from '../util/collections.js';
import { durationText } from '../util/duration.js';
import type { Field } from './field.js';

/* Other scalers give the moments at which things change. A schedule policy has a start and a duration. */

const WEEK = 7 * 86_400;
/** Any Monday would do. Times here are by the zone's clocks, so they are worked out as if in UTC. */
const MONDAY = Date.UTC(2024, 0, 1) / 1000;
const MOST_STARTS = 200;
const MOST_WINDOWS = 14;

export function readCron(field: Field): string {
  const cron = field.text().trim().replace(/\s+/g, ' ').replaceAll('?', '*');
  const fault = cronFault(cron);
  return fault ? field.refuse(fault) : cron;
}

export function readZone(field: Field): string {
  const zone = field.given?.text() ?? 'UTC';
  return isTimeZone(zone) ? zone : field.refuse('must be an IANA time zone, such as Europe/Berlin');
}

export function nextAfter(cron: string, time: number, zone = 'UTC'): number {
  const times = CronExpressionParser.parse(cron, { tz: zone, currentDate: new Date(time * 1000) });
  return times.next().getTime() / 1000;
}

/**
 * Windows that last from each time of `start` to the next time of any of `ends`. Where their lengths differ, as over a
 * weekend, there is one for each length. With `lastOnly`, a start that another follows before any end opens nothing.
 */
export function windowsBetween(
  origin: Field,
  start: string,
  ends: string[],
  lastOnly = false,
): { start: string; duration: string }[] {
  const isWeekly = [start, ...ends].every((cron) => /^\S+ \S+ \* \* [^#L]+$/.test(cron));
  const horizon = MONDAY + (isWeekly ? WEEK : 209 * WEEK);
  const spans: { date: Date; length: number }[] = [];
  let time = nextAfter(start, MONDAY - 1);
  for (let end = 0; spans.length === 0 || (time < horizon && spans.length < MOST_STARTS); ) {
    if (end <= time) end = Math.min(...ends.map((cron) => nextAfter(cron, time)));
    const next = nextAfter(start, time);
    spans.push({ date: new Date(time * 1000), length: lastOnly && next < end ? 0 : end - time });
    time = next;
  }
  const longest = Math.max(60, ...spans.map(({ length }) => length));
  const whole = [{ start, duration: durationText(longest) }];
  if (spans.every(({ length }) => length === longest)) return whole;

  const open = spans.filter(({ length }) => length > 0);
  const alike = groupBy(open, ({ date, length }) => `${date.getUTCMinutes()} ${date.getUTCHours()}|${length}`);
  if (isWeekly && time >= horizon && alike.size <= MOST_WINDOWS)
    return [...alike].map(([key, days]) => {
      const [clock, length] = key.split('|');
      const weekdays = days.map(({ date }) => date.getUTCDay()).join(',');
      return { start: `${clock} * * ${weekdays}`, duration: durationText(Number(length)) };
    });
  origin.note(`its windows differ in length, and each now lasts as long as the longest, ${durationText(longest)}`);
  return whole;
}
