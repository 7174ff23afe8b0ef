import { badParameter } from '../util/errors.js';
import { formatTime, quote } from '../util/text.js';
import { parseTime } from '../util/time.js';

const STEP = /\+(\d{1,9}) ?(min(?:ute)?|h(?:our)?|d(?:ay)?|w(?:eek)?|mo(?:nth)?|y(?:ear)?)s? ?/g;
const SECONDS: Record<string, number> = { mi: 60, h: 3600, d: 86_400, w: 604_800 };
const LATEST = Date.UTC(10_000, 0) / 1000;

/** Months and years go by the calendar, so a month after 31 January is in March. */
function after(time: number, count: number, unit: string): number {
  const seconds = SECONDS[unit.slice(0, unit.startsWith('m') ? 2 : 1)];
  if (seconds) return time + count * seconds;
  const date = new Date(time * 1000);
  return date.setUTCMonth(date.getUTCMonth() + count * (unit.startsWith('y') ? 12 : 1)) / 1000;
}

function timeOf(text: string, now: number): number | undefined {
  if (text.startsWith('+')) {
    if (text.replace(STEP, '') !== '') return undefined;
    return [...text.matchAll(STEP)].reduce((time, [, count, unit = '']) => after(time, Number(count), unit), now);
  }
  const dated = /^\d\d?:\d\d?$/.test(text) ? `${formatTime(now).slice(0, 10)} ${text}` : text;
  // Python reads "2027-1-5 9:30" too.
  const padded = dated.includes('.') ? dated : dated.replace(/(?<!\d)\d(?!\d)/g, '0$&');
  return /^\d{4}-/.test(padded) ? parseTime(padded) : undefined;
}

/** The seconds until a token's `expiration_date`. */
export function secondsUntil(text: string, now: number): number {
  const refuse = (cause: string): never => badParameter(`expiration_date: ${quote(text)} ${cause}`);
  const time =
    timeOf(text, now) ?? refuse('is not a time such as "2030-01-31 18:00" or "18:00", in UTC, or "+1day+2h"');
  if (!(time < LATEST)) refuse('is too far ahead');
  return time > now ? time - now : refuse(`is not after the present, ${formatTime(now)}`);
}
