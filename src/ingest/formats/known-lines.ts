import { randomInt } from 'node:crypto';
import { LIMITS } from '../../model/limits.js';
import { type Cursor, viewOf } from './cursor.js';

/** What else a known line needs, beyond its key, to mean what it did. Lines of one deployment mostly share one. */
export interface Terms {
  /** Further fields, each with the bytes between the value before it and its own. */
  more: readonly { key: Buffer; series: number }[];
  /** The only deployment that the sender could push to. */
  within: string | undefined;
  /** Ends when the names that it was matched against change. */
  validity: { valid: boolean };
}

export const UNKNOWN = -1;
const SHORTEST_KEY = 4;
/** Past this many bytes of keys, new lines are read the slow way until the table is next emptied. */
const MOST_BYTES = 64 * 2 ** 20;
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

  /** Agents send their lines in the same order each time, so most are found by one comparison. It moves past the key. */
  takeExpected(cursor: Cursor): number {
    const line = this.lines[this.last * FIELDS + NEXT] as number;
    const length = this.lines[line * FIELDS + LENGTH] as number;
    const { position, bytes, view } = cursor;
    if (length === 0 || position + length > bytes.length || !this.holds(line, view, position, position + length))
      return UNKNOWN;
    cursor.position += length;
    this.last = line;
    return line;
  }

  find(input: DataView, start: number, end: number): number {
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

  remember({ bytes, view }: Cursor, start: number, end: number, series: number, terms: Terms): void {
    if (this.terms.length * FIELDS === this.lines.length) this.grow();
    const bucket = this.bucketOf(view, start, end);
    let line = this.buckets[bucket];
    if (line === undefined || (line === UNKNOWN && this.keysLength + end - start > MOST_BYTES)) return;
    if (line === UNKNOWN) {
      line = this.buckets[bucket] = this.terms.length;
      this.storeKey(line, bytes, start, end);
    }
    const before = this.terms[this.last];
    const same =
      before?.validity === terms.validity &&
      before.within === terms.within &&
      before.more.length + terms.more.length === 0;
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
    if (end - start < SHORTEST_KEY || end - start > LIMITS.lineBytes) return -1;
    const hash = this.hashOf(input, start, end);
    for (let probe = 0; probe < MOST_PROBES; probe++) {
      const bucket = (hash + probe) & (this.buckets.length - 1);
      const line = this.buckets[bucket] as number;
      if (
        line === UNKNOWN ||
        (this.lines[line * FIELDS + LENGTH] === end - start && this.holds(line, input, start, end))
      )
        return bucket;
    }
    return -1;
  }

  /** Four bytes at a time, here and in `holds`. The last four may overlap those before. */
  private hashOf(input: DataView, start: number, end: number): number {
    let hash = this.seed ^ input.getInt32(end - 4, true);
    for (let at = start; at < end - 4; at += 4) {
      hash = Math.imul(hash, 0x2c1b3c6d);
      hash ^= (hash >>> 15) ^ input.getInt32(at, true);
    }
    hash = Math.imul(hash ^ (hash >>> 16), 0x2c1b3c6d);
    return hash ^ (hash >>> 15);
  }

  private holds(line: number, input: DataView, start: number, end: number): boolean {
    const { keysView } = this;
    const shift = (this.lines[line * FIELDS + OFFSET] as number) - start;
    for (let at = start; at < end - 4; at += 4)
      if (input.getInt32(at, true) !== keysView.getInt32(at + shift, true)) return false;
    return input.getInt32(end - 4, true) === keysView.getInt32(end - 4 + shift, true);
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
