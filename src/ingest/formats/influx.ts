import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { type Cursor, EQUALS, POWERS_OF_TEN, SPACE } from './cursor.js';
import { endOfLine } from './influx-line-ends.js';
import type { LineFormat } from './quick-lines.js';
import type { Reported } from './reported.js';

interface Precision {
  /** How many of a timestamp's digits are a fraction of its unit. */
  places(length: number): number;
  seconds: number;
}

const fraction = (places: number): Precision => ({ places: () => places, seconds: 1 });

/** InfluxDB 1.x's spellings and 2.x's. */
export const PRECISIONS: Readonly<Record<string, Precision>> = {
  n: fraction(9),
  ns: fraction(9),
  u: fraction(6),
  us: fraction(6),
  ms: fraction(3),
  s: fraction(0),
  m: { places: () => 0, seconds: 60 },
  h: { places: () => 0, seconds: 3600 },
};

/** For files, which declare no precision. Any time from 1973 to 5138 is told by its length. */
export const precisionByLength: Precision = {
  places: (length) => 3 * Math.max(0, Math.floor((length - 9) / 3)),
  seconds: 1,
};

/** In two parts, since a nanosecond time has more digits than a double holds. */
function timeOf(digits: string, precision: Precision): number {
  if (digits.startsWith('-')) return -timeOf(digits.slice(1), precision);
  const places = precision.places(digits.length);
  const point = Math.max(0, digits.length - places);
  return (
    Number(digits.slice(0, point)) * precision.seconds + Number(digits.slice(point)) / (POWERS_OF_TEN[places] as number)
  );
}

const ESCAPED: unknown[] = [',', ' ', '='];

class Scanner {
  position = 0;

  constructor(private readonly line: string) {}

  /** Reads up to the first unescaped character among `stops`. A backslash escapes only a comma, space or "=". */
  word(stops: string): string {
    const { line } = this;
    const start = this.position;
    let escaped = false;
    for (; this.position < line.length && !stops.includes(line.charAt(this.position)); this.position++) {
      if (line[this.position] === '\\' && ESCAPED.includes(line[this.position + 1])) {
        escaped = true;
        this.position++;
      }
    }
    const text = line.slice(start, this.position);
    return escaped ? text.replace(/\\([, =])/g, '$1') : text;
  }

  take(character: string): boolean {
    const found = this.line[this.position] === character;
    if (found) this.position++;
    return found;
  }

  /** Moves past the closing quote of a string field. False where there is none. */
  skipString(): boolean {
    for (; this.position < this.line.length; this.position++) {
      if (this.take('"')) return true;
      if (this.line[this.position] === '\\') this.position++;
    }
    return false;
  }

  skipSpaces(): void {
    while (this.line[this.position] === ' ') this.position++;
  }

  rest(): string {
    return this.line.slice(this.position);
  }
}

function fieldValue(text: string): number | undefined {
  if (/^(?:-?\d+i|\d+u)$/.test(text)) return parseDecimal(text.slice(0, -1));
  if (/^(?:t|T|true|True|TRUE)$/.test(text)) return 1;
  if (/^(?:f|F|false|False|FALSE)$/.test(text)) return 0;
  return parseDecimal(text);
}

function parseLine(line: string, precision: Precision): Reported[] | string {
  const scanner = new Scanner(line);
  const measurement = scanner.word(', ');
  if (measurement === '') return 'the measurement is missing';

  const labels = new Map<string, string>();
  while (scanner.take(',')) {
    const key = scanner.word('=, ');
    const value = scanner.take('=') ? scanner.word(', ') : '';
    if (key === '' || value === '') return `the tag ${quote(key)} needs a name and a value`;
    labels.set(key, value);
  }
  scanner.skipSpaces();

  const samples: Reported[] = [];
  do {
    const key = scanner.word('=, ');
    if (key === '' || !scanner.take('=')) return `expected "measurement,tags field=value [time]", not ${quote(line)}`;
    if (scanner.take('"')) {
      // Telegraf sends text fields such as uptime_format beside its numbers. They are not samples, nor errors.
      if (!scanner.skipString()) return `the text of field ${quote(key)} has no closing quote`;
      continue;
    }
    const text = scanner.word(', ');
    const value = fieldValue(text);
    if (value === undefined) return `the value ${quote(text)} of field ${quote(key)} is not a finite number`;
    const metric = key === 'value' ? measurement : `${measurement}.${key}`;
    samples.push({ name: { kind: 'labels', metric, labels }, value, time: undefined });
  } while (scanner.take(','));

  scanner.skipSpaces();
  const digits = scanner.rest();
  if (digits === '') return samples;
  if (!/^-?\d{1,19}$/.test(digits)) return `the time ${quote(digits)} is not a whole number`;
  const time = timeOf(digits, precision);
  for (const sample of samples) sample.time = time;
  return samples;
}

const INTEGER_MARK = 105;
const LONGEST_TIME = 19;

function skipKey(cursor: Cursor): boolean {
  cursor.skipWord();
  return cursor.take(SPACE) && cursor.skipPast(EQUALS);
}

function readTime(cursor: Cursor, precision: Precision): number {
  const start = cursor.position;
  cursor.skipWord();
  const length = cursor.position - start;
  const places = precision.places(length);
  if (length <= places || length > Math.min(LONGEST_TIME, places + 15)) return Number.NaN;
  cursor.position = start;
  const time =
    cursor.digits(0, length - places) * precision.seconds +
    cursor.digits(0, places) / (POWERS_OF_TEN[places] as number);
  return cursor.position === start + length ? time : Number.NaN;
}

/** InfluxDB's line protocol. */
export function influxFormat(precision: Precision): LineFormat {
  return {
    name: 'influx',
    parseLine: (line) => parseLine(line, precision),
    endOfLine,
    skipKey,
    parseValue: fieldValue,
    integerMark: INTEGER_MARK,
    readTime: (cursor) => readTime(cursor, precision),
  };
}
