import { LIMITS } from '../../model/limits.js';
import type { SampleBatch } from '../../model/sample-batch.js';
import { Cursor, EQUALS, NEWLINE, SPACE } from './cursor.js';
import { type KnownLines, type Terms, UNKNOWN } from './known-lines.js';
import { type LineSyntax, readLine } from './lines.js';
import type { Reported } from './reported.js';
import { PIECE_BYTES, type Steps } from './steps.js';

/*
 * Agents send the same names again and again. So the plain parser reads a name once, and its bytes are then known.
 * After that only the numbers are read. Whatever is unusual in any way goes back to the plain parser.
 */

export interface LineFormat extends LineSyntax {
  /** Formats of one name spell their series alike. */
  name: 'graphite' | 'influx';
  /** Moves to a line's first value. False where the line has none. */
  skipKey(cursor: Cursor): boolean;
  /** For a value that is not a short, plain number. */
  parseValue(text: string): number | undefined;
  /** A byte that may follow a whole number. */
  integerMark?: number;
  /** `now` where the time stands for that. */
  readTime(cursor: Cursor, now: number): number;
}

/** An accepted sample's series, and for how long its name will mean that. */
export interface Placement {
  series: number;
  validity: Terms['validity'];
  summed: Terms['summed'];
}

export interface LineSink {
  readonly within: string | undefined;
  readonly arrival: number;
  /** For samples that need no more checks. */
  readonly accepted: SampleBatch;
  acceptsTime(time: number): boolean;
  sample(reported: Reported, line: number): Placement | undefined;
  reject(cause: string, line: number): void;
  isFull(): boolean;
}

/** Escapes, text fields, control characters and a start that `trim` might cut all move a line's parts about. */
const UNUSUAL = /^[^!-~]|[\\"]|\p{Cc}(?!$)/u;

/** Reads text, giving the same samples and faults as the format's plain parser. */
export class QuickReader {
  private readonly cursor: Cursor;
  /** Where the last good line's time and end lie. Most lines repeat them. */
  private endingStart = 0;
  private endingLength = 0;
  private time = Number.NaN;
  private known: KnownLines;

  /** @param bytes UTF-8 that holds a newline. @param knownLines Asked again after each pause, in which they may be forgotten. */
  constructor(
    private readonly bytes: Buffer,
    private readonly format: LineFormat,
    private readonly knownLines: () => KnownLines,
    private readonly sink: LineSink,
  ) {
    // A last line with no newline is left to the plain parser.
    this.cursor = new Cursor(bytes.subarray(0, bytes.lastIndexOf(NEWLINE) + 1));
    this.known = knownLines();
  }

  *read(): Steps {
    const { bytes, cursor, format, sink } = this;
    for (let number = 1, pieceEnd = PIECE_BYTES; cursor.position < bytes.length; ) {
      if (cursor.position >= pieceEnd || sink.isFull()) {
        yield;
        this.known = this.knownLines();
        pieceEnd = cursor.position + PIECE_BYTES;
      }
      number += this.readKnownLines(Math.min(pieceEnd, cursor.bytes.length));
      const start = cursor.position;
      if (start >= pieceEnd || start >= bytes.length) continue;
      const { parsed, text, end, height } = readLine(bytes, start, NEWLINE, format);
      if (typeof parsed === 'string') sink.reject(parsed, number);
      else if (parsed.length > 0) yield* this.readSamples(parsed, number, end < bytes.length && !UNUSUAL.test(text));
      cursor.position = end + 1;
      number += height;
    }
  }

  /** Stops before the first line that is not known. Returns how many it has read. */
  private readKnownLines(stop: number): number {
    const { cursor } = this;
    const { accepted } = this.sink;
    let lines = 0;
    for (; cursor.position < stop; lines++) {
      const start = cursor.position;
      const before = accepted.length;
      if (this.readKnown()) continue;
      accepted.length = before;
      cursor.position = start;
      break;
    }
    return lines;
  }

  private readKnown(): boolean {
    const { cursor, format, known, sink } = this;
    const { accepted } = sink;
    const start = cursor.position;
    let line = known.takeExpected(cursor);
    if (line === UNKNOWN && format.skipKey(cursor)) line = known.find(cursor.view, start, cursor.position);
    if (line === UNKNOWN) return false;
    const { validity, within, more } = known.termsOf(line);
    if (!validity.valid || within !== sink.within) return false;
    const first = accepted.length;
    const value = cursor.number(format.parseValue, format.integerMark);
    accepted.add(known.seriesOf(line), this.time, value);
    if (Number.isNaN(value) || (more.length > 0 && !this.readFields(more))) return false;
    if (!cursor.takeAgain(this.endingStart, this.endingLength)) {
      if (!this.readEnding()) return false;
      for (let index = first; index < accepted.length; index++) accepted.times[index] = this.time;
    }
    return cursor.position - start <= LIMITS.lineBytes;
  }

  private readFields(fields: Terms['more']): boolean {
    const { cursor, format } = this;
    for (const { key, series } of fields) {
      const value = cursor.takeAll(key) ? cursor.number(format.parseValue, format.integerMark) : Number.NaN;
      if (Number.isNaN(value)) return false;
      this.sink.accepted.add(series, this.time, value);
    }
    return true;
  }

  private readEnding(): boolean {
    const { cursor, sink } = this;
    const start = cursor.position;
    const time = cursor.take(SPACE) ? this.format.readTime(cursor, sink.arrival) : sink.arrival;
    if (!sink.acceptsTime(time) || !cursor.takeLineEnd()) return false;
    this.time = time;
    this.endingStart = start;
    this.endingLength = cursor.position - start;
    return true;
  }

  /** For the line at the cursor, which is learned if it is `usual` and all its samples have a lasting place. */
  private *readSamples(samples: Reported[], number: number, usual: boolean): Steps {
    const placements: (Placement | undefined)[] = [];
    for (const reported of samples) {
      if (placements.length > 0 && this.sink.isFull()) {
        yield;
        this.known = this.knownLines();
        // What was found before the pause may no longer hold.
        placements[0] = undefined;
      }
      placements.push(this.sink.sample(reported, number));
    }
    const validity = placements[0]?.validity;
    if (usual && validity && placements.every((each) => each?.validity === validity && !each.summed))
      this.learn(this.cursor.position, placements as [Placement]);
  }

  private learn(start: number, [{ series, validity }, ...others]: [Placement, ...Placement[]]): void {
    const { cursor, format } = this;
    cursor.position = start;
    if (!format.skipKey(cursor)) return;
    const keyEnd = cursor.position;
    const more = others.map((other) => {
      cursor.number(format.parseValue, format.integerMark);
      const from = cursor.position;
      cursor.skipPast(EQUALS);
      return { key: Buffer.from(cursor.bytes.subarray(from, cursor.position)), series: other.series };
    });
    this.known.remember(cursor, start, keyEnd, series, { more, within: this.sink.within, validity });
  }
}
