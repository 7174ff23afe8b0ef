import { formatTime, quote } from '../../util/text.js';
import { parseDecimal, parseTime } from '../../util/time.js';
import { readNumbers } from './numbers.js';
import { type Cells, note, refuse, type Source } from './source.js';

const CLOCK =
  /(?:^|[\sT:,_])(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(Z|UTC|GMT)?\s*(?:([+-])(\d\d?):?(\d\d)?)?(?:\s*(?:UTC|\([^)]*\)))?(\s\d{4})?$/i;
const COMPACT = /^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:T?([0-2]\d)([0-5]\d)([0-5]\d)?(Z)?)?$/;
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const FILLER = /^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|at|of|[年月日])$/;
const DAY = 86_400;
/** The number that spreadsheets give to 1 January 1970. */
const SPREADSHEET_EPOCH = 25_569;
export const YEAR_2200 = 7_258_118_400;

type Order = 'dmy' | 'mdy';

interface Spelling {
  /** Year, month and day. Where `open`, the last two may be the other way round. */
  date: [number, number, number];
  open: boolean;
  /** Seconds into the day, and by which the stated zone leads UTC. */
  clock: number;
  offset: number | undefined;
}

function dateOf(text: string): Pick<Spelling, 'date' | 'open'> | undefined {
  const parts = (text.toLowerCase().match(/\d+|\p{L}+/gu) ?? []).filter((part) => !FILLER.test(part));
  const digits = parts.filter((part) => /^\d/.test(part));
  const word = parts.find((part) => !digits.includes(part)) ?? '';
  if (parts.length !== 3 || digits.length < 2 || text.includes(':')) return undefined;
  const [first = 0, second = 0, third = 0] = digits.map(Number);
  const yearFirst = digits[0]?.length === 4;
  if (!yearFirst && ![2, 4].includes(digits.at(-1)?.length ?? 0)) return undefined;
  const year = (short: number): number => (short >= 100 ? short : short + (short < 70 ? 2000 : 1900));
  if (word) {
    const month = MONTHS.findIndex((name) => word.length >= 3 && name.startsWith(word)) + 1;
    return month ? { date: yearFirst ? [first, month, second] : [year(second), month, first], open: false } : undefined;
  }
  if (!/\d[/.年月-]\s?\d+[/.年月-]\s?\d/.test(text)) return undefined;
  if (yearFirst) return { date: [first, second, third], open: false };
  // No country writes the month first with points between.
  return text.includes('.')
    ? { date: [year(third), second, first], open: false }
    : { date: [year(third), first, second], open: true };
}

function spell(written: string): Spelling | undefined {
  if (written.length > 80) return undefined;
  const text = written
    .replace(/^['[]|]$/g, '')
    .replace(COMPACT, (_, y, m, d, h = '00', min = '00', s = '00', z = '') => `${y}-${m}-${d} ${h}:${min}:${s}${z}`);
  const match = CLOCK.exec(text);
  const [, h = 0, min = 0, s = 0, fraction = '.0', half, utc, sign, zoneH = 0, zoneMin = 0, year = ''] = match ?? [];
  const date = dateOf(text.slice(0, match?.index) + year);
  const hour = half ? (Number(h) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : Number(h);
  if (!date || Number(h) > 24 || Number(min) > 59 || Number(s) > 60) return undefined;
  return {
    ...date,
    clock: hour * 3600 + Number(min) * 60 + Number(s) + Number(`0.${fraction.slice(1)}`),
    offset: sign || utc ? (sign === '-' ? -1 : 1) * (Number(zoneH) * 3600 + Number(zoneMin) * 60) : undefined,
  };
}

export function looksLikeDate(text: string): boolean {
  return parseDecimal(text) === undefined && spell(text) !== undefined;
}

export function looksLikeClock(text: string): boolean {
  return CLOCK.exec(text)?.index === 0;
}

function dateOrder({ texts, lineOf }: Cells, doubtful: number, source: Source): Order {
  if (source.options.dateOrder) return source.options.dateOrder;
  let differs = false;
  for (const text of texts) {
    const spelling = spell(text);
    if (!spelling?.open) continue;
    const [, first, second] = spelling.date;
    if (first > 12 || second > 12) return first > 12 ? 'dmy' : 'mdy';
    differs ||= first !== second;
  }
  if (!differs) return 'dmy';
  const message = `${quote(texts[doubtful] as string)} may have the day or the month first, and no other row tells; ${source.advice ?? 'give --date-order dmy or --date-order mdy'}`;
  return refuse(source, message, lineOf(doubtful));
}

/** Gives the moments at which the zone's clocks show a time: two in the hour that is repeated in autumn. */
function zoneReader(timezone: string, source: Source): (wall: number) => number[] {
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone: timezone, timeZoneName: 'longOffset' });
  } catch {
    refuse(source, `${quote(timezone)} is not a time zone; --timezone takes a name such as Europe/Berlin`);
  }
  const known = new Map<number, number>();
  const offsetAt = (time: number): number => {
    const quarter = Math.floor(time / 900) * 900;
    if (!known.has(quarter)) {
      const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(quarter * 1000)) ?? [];
      known.set(quarter, Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60));
    }
    return known.get(quarter) as number;
  };
  return (wall) => {
    const candidates = [wall - offsetAt(wall - DAY), wall - offsetAt(wall + DAY)];
    const fitting = candidates.filter((time) => Math.abs(time + offsetAt(time) - wall) < 1);
    return fitting.length > 0 ? fitting : candidates.slice(0, 1);
  };
}

function readDates(cells: Cells, source: Source): number[] {
  const { timezone } = source.options;
  const inZone = timezone === undefined ? undefined : zoneReader(timezone, source);
  let order: Order | undefined;
  let previous = Number.NEGATIVE_INFINITY;
  return cells.texts.map((text, index) => {
    const iso = !inZone && text[4] === '-' ? parseTime(text) : undefined;
    if (iso !== undefined) return iso;
    const fail = (): never =>
      refuse(source, `${quote(text)} is not a time such as 2024-03-31 14:05:00`, cells.lineOf(index));
    const { date, open, clock, offset } = spell(text) ?? fail();
    if (open) order ??= dateOrder(cells, index, source);
    const [year, month, day] = open && order === 'dmy' ? [date[0], date[2], date[1]] : date;
    const midnight = new Date(Date.UTC(year, month - 1, day));
    if (midnight.getUTCMonth() !== month - 1 || midnight.getUTCDate() !== day) fail();
    const wall = midnight.getTime() / 1000 + clock;
    const moments = inZone && offset === undefined ? inZone(wall) : [wall - (offset ?? 0)];
    // A log may be a little out of order, but not by a quarter of an hour.
    previous = moments.find((moment) => moment > previous - 900) ?? (moments[0] as number);
    return previous;
  });
}

function readEpochs(cells: Cells, delimiter: string, source: Source): number[] {
  const numbers = readNumbers(cells, delimiter, source);
  const [first = 0] = numbers;
  if (numbers.every((day) => day > 30_000 && day < 60_000) && numbers.some((day) => day % 1 !== 0)) {
    const times = numbers.map((day) => Math.round((day - SPREADSHEET_EPOCH) * DAY));
    note(source, `${first} is read as a spreadsheet's date, ${formatTime(times[0] as number)}`, cells.lineOf(0));
    return readDates({ ...cells, texts: times.map((time) => formatTime(time).slice(0, -1)) }, source);
  }
  // Seconds reach 1e11 in the year 5138, and milliseconds passed it in 1973.
  const perSecond = [1, 1e3, 1e6].find((unit) => first < 1e11 * unit) ?? 1e9;
  return numbers.map((number) => (perSecond === 1e9 ? Math.round(number / 1e3) / 1e6 : number / perSecond));
}

/** A column's times in epoch seconds, from dates in most spellings, or epoch seconds down to nanoseconds. */
export function readTimes(cells: Cells, delimiter: string, source: Source): number[] {
  const spelled = looksLikeDate(cells.texts[0] ?? '') || cells.texts.every((text) => COMPACT.test(text));
  const times = spelled ? readDates(cells, source) : readEpochs(cells, delimiter, source);
  const wrong = times.findIndex((time) => !(time >= -DAY && time < YEAR_2200));
  if (wrong >= 0)
    refuse(source, `${quote(cells.texts[wrong] as string)} is not a time from 1970 to 2199`, cells.lineOf(wrong));
  return times;
}
