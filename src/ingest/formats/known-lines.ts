import { randomInt } from 'node:crypto';
import { LIMITS } from '../../model/limits.js';
import type { Match } from '../matching/match.js';
import { areSame, type Cursor, viewOf, WORD } from './cursor.js';
import type { Addend } from './reported.js';

/** Where a series belongs, and how it is added to the others there. */
export type Summed = Match & { addend: Addend };

/** What else a known line needs, beyond its key, to mean what it did. Lines of one deployment mostly share one. */
export interface Terms {
  /** Further fields, each with the bytes between the value before it and its own. */
  more: readonly { key: Buffer; series: number }[];
  /** The only deployment that the sender could push to. */
  within: string | undefined;
  /** Ends when the names that it was matched against change. */
  validity: { valid: boolean };
  /** Given for a series that is added to others. */
  summed?: Summed;
}

export const UNKNOWN = -1;
/** Past this many bytes, new lines are read the slow way until the table is next emptied. */
const MOST_BYTES = 64 * 2 ** 20;
/** About what the terms of a summed series take. */
const SUMMED_BYTES = 256;
/** A longer run of taken buckets is bad luck or malice, and such a line goes unremembered. */
const MOST_PROBES = 32;

/* Each line has these fields. */
const OFFSET = 0;
const LENGTH = 1;
const SERIES = 2;
/** The line that came after it last time. */
const NEXT = 3;
const FIELDS = 4;

/** The series of lines, by their key: the bytes before the first value. Finding one makes no string. */
export class KnownLines {
  private readonly seed = randomInt(2 ** 30);
  private keys = Buffer.alloc(4096);
  private keysView = viewOf(this.keys);
  private keysLength = 0;
  private lines = new Int32Array(256 * FIELDS);
  /** Open addressing, with four buckets to a line's room. */
  private buckets = new Int32Array(this.lines.length).fill(UNKNOWN);
  private readonly terms: Terms[] = [];
  private last = 0;
  private size = 0;

  /** Agents send their lines in the same order each time, so most are found by one comparison. It moves past the key. */
  takeExpected(cursor: Cursor): number {
    const line = this.lines[this.last * FIELDS + NEXT] as number;
    const length = this.lines[line * FIELDS + LENGTH] as number;
    const { position, bytes, view } = cursor;
    if (length === 0 || position + length > bytes.length || !this.isKeyOf(line, view, position, position + length))
      return UNKNOWN;
    cursor.position += length;
    this.last = line;
    return line;
  }

  find(input: DataView, start: number, end: number): number {
    const expected = this.lines[this.last * FIELDS + NEXT] as number;
    if (end - start >= WORD && this.isKeyOf(expected, input, start, end)) {
      this.last = expected;
      return expected;
    }
    const line = this.buckets[this.bucketOf(input, start, end)] ?? UNKNOWN;
    if (line !== UNKNOWN) this.follow(line);
    return line;
  }

  seriesOf(line: number): number {
    return this.lines[line * FIELDS + SERIES] as number;
  }

  termsOf(line: number): Terms {
    return this.terms[line] as Terms;
  }

  remember(
    { bytes, view }: Pick<Cursor, 'bytes' | 'view'>,
    start: number,
    end: number,
    series: number,
    terms: Terms,
  ): void {
    if (this.terms.length * FIELDS === this.lines.length) this.grow();
    const bucket = this.bucketOf(view, start, end);
    let line = this.buckets[bucket];
    if (line === undefined) return;
    if (line === UNKNOWN) {
      const size = end - start + (terms.summed ? SUMMED_BYTES : 0);
      if (this.size + size > MOST_BYTES) return;
      this.size += size;
      line = this.buckets[bucket] = this.terms.length;
      this.storeKey(line, bytes, start, end);
    }
    const before = this.terms[this.last];
    const same =
      before?.validity === terms.validity &&
      before.within === terms.within &&
      before.more.length + terms.more.length === 0 &&
      before.summed === terms.summed;
    this.terms[line] = same ? before : terms;
    this.lines[line * FIELDS + SERIES] = series;
    this.follow(line);
  }

  private follow(line: number): void {
    this.lines[this.last * FIELDS + NEXT] = line;
    this.last = line;
  }

  private storeKey(line: number, bytes: Buffer, start: number, end: number): void {
    if (this.keysLength + end - start > this.keys.length) {
      this.keys = Buffer.concat([this.keys], 2 * this.keys.length + end - start);
      this.keysView = viewOf(this.keys);
    }
    this.lines[line * FIELDS + OFFSET] = this.keysLength;
    this.lines[line * FIELDS + LENGTH] = end - start;
    this.keysLength += bytes.copy(this.keys, this.keysLength, start, end);
  }

  /** The key's bucket, or the free one that it would take, or -1. */
  private bucketOf(input: DataView, start: number, end: number): number {
    if (end - start < WORD || end - start > LIMITS.lineBytes) return -1;
    const hash = this.hashOf(input, start, end);
    for (let probe = 0; probe < MOST_PROBES; probe++) {
      const bucket = (hash + probe) & (this.buckets.length - 1);
      const line = this.buckets[bucket] as number;
      if (line === UNKNOWN || this.isKeyOf(line, input, start, end)) return bucket;
    }
    return -1;
  }

  /** Four bytes at a time. The last four may overlap those before. */
  private hashOf(input: DataView, start: number, end: number): number {
    let hash = this.seed ^ input.getInt32(end - 4, true);
    for (let at = start; at < end - 4; at += 4) {
      hash = Math.imul(hash, 0x2c1b3c6d);
      hash ^= (hash >>> 15) ^ input.getInt32(at, true);
    }
    hash = Math.imul(hash ^ (hash >>> 16), 0x2c1b3c6d);
    return hash ^ (hash >>> 15);
  }

  private isKeyOf(line: number, input: DataView, start: number, end: number): boolean {
    const { lines } = this;
    return (
      lines[line * FIELDS + LENGTH] === end - start &&
      areSame(input, start, this.keysView, lines[line * FIELDS + OFFSET] as number, end - start)
    );
  }

  private grow(): void {
    const lines = new Int32Array(2 * this.lines.length);
    lines.set(this.lines);
    this.lines = lines;
    this.buckets = new Int32Array(lines.length).fill(UNKNOWN);
    for (let line = 0; line < this.terms.length; line++) {
      const start = lines[line * FIELDS + OFFSET] as number;
      const bucket = this.bucketOf(this.keysView, start, start + (lines[line * FIELDS + LENGTH] as number));
      if (bucket >= 0) this.buckets[bucket] = line;
    }
  }
}
