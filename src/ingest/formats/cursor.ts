import { LIMITS } from '../../model/limits.js';

export const NEWLINE = 10;
export const SPACE = 32;
export const EQUALS = 61;
const RETURN = 13;
const COMMA = 44;
const MINUS = 45;
const POINT = 46;
const ZERO = 48;

/** Up to this many digits are an exact integer, and one division by an exact power of ten rounds as `Number` does. */
const EXACT_DIGITS = 15;
export const POWERS_OF_TEN = Float64Array.from({ length: EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
const LONGEST_NUMBER = 64;

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The bytes that `areSame` compares at a time, and the fewest that it takes. */
export const WORD = 8;

/**
 * Compares bytes as doubles, which takes half as many steps as integers would. The last word may overlap the one before.
 * It says no of the rare bytes that spell NaN or 0, since NaN equals nothing, and 0 equals -0.
 */
export function areSame(one: DataView, start: number, other: DataView, otherStart: number, length: number): boolean {
  const last = (start + length - WORD) | 0;
  const shift = (otherStart - start) | 0;
  for (let at = start; at < last; at = (at + WORD) | 0) {
    const word = one.getFloat64(at, true);
    if (word !== other.getFloat64((at + shift) | 0, true) || word === 0) return false;
  }
  const word = one.getFloat64(last, true);
  return word === other.getFloat64((last + shift) | 0, true) && word !== 0;
}

/** Reads a line's parts where they lie. Where it gives NaN, the line is left to the plain parser. */
export class Cursor {
  position = 0;
  readonly view: DataView;

  /** @param bytes They end with a newline, so that no scan needs to look for their end. */
  constructor(readonly bytes: Buffer) {
    this.view = viewOf(bytes);
  }

  take(byte: number): boolean {
    const found = this.bytes[this.position] === byte;
    if (found) this.position++;
    return found;
  }

  takeAll(expected: Buffer): boolean {
    const { bytes, position } = this;
    for (let index = 0; index < expected.length; index++) if (bytes[position + index] !== expected[index]) return false;
    this.position += expected.length;
    return true;
  }

  /** Takes the same bytes as an earlier stretch of eight or more. */
  takeAgain(start: number, length: number): boolean {
    const { view, position } = this;
    if (length < WORD || position + length > this.bytes.length || !areSame(view, position, view, start, length))
      return false;
    this.position += length;
    return true;
  }

  takeLineEnd(): boolean {
    this.take(RETURN);
    return this.take(NEWLINE);
  }

  /** Moves to the next space or control character. */
  skipWord(): void {
    const { bytes, view } = this;
    let at = this.position;
    // Subtracting 0x21 from each of four bytes borrows into the top bit of any that is lower.
    for (const last = bytes.length - 4; at < last; at += 4) {
      const four = view.getInt32(at, true);
      if (((four - 0x21212121) & ~four & 0x80808080) !== 0) break;
    }
    while ((bytes[at] as number) > SPACE) at++;
    this.position = at;
  }

  /** False where the word ends first. */
  skipPast(byte: number): boolean {
    const stop = this.position + LIMITS.lineBytes;
    while (!this.take(byte)) if ((this.bytes[this.position++] as number) <= SPACE || this.position > stop) return false;
    return true;
  }

  /** Moves past a run of digits, and returns them as the lower digits of `higher`. */
  digits(higher: number, most: number): number {
    const { bytes } = this;
    let number = higher;
    let at = this.position;
    for (const end = at + most; at < end; at++) {
      const digit = (bytes[at] as number) - ZERO;
      if (digit < 0 || digit > 9) break;
      number = number * 10 + digit;
    }
    this.position = at;
    return number;
  }

  /**
   * A number up to the next space, comma or end of line. Any but a short, plain one goes to `parse`.
   * @param integerMark A byte that may follow a whole number.
   */
  number(parse: (text: string) => number | undefined, integerMark = -1): number {
    const { bytes, position: start } = this;
    const first = bytes[start] === MINUS ? start + 1 : start;
    let digits = 0;
    let point = -1;
    let at = first;
    for (const end = first + EXACT_DIGITS; at < end; at++) {
      const digit = (bytes[at] as number) - ZERO;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (digit === POINT - ZERO && point < 0) point = at;
      else break;
    }
    this.position = point < 0 && bytes[at] === integerMark ? at + 1 : at;
    if (at === first || point === first || !this.atSeparator()) return this.unusualNumber(start, parse);
    return (first > start ? -digits : digits) / (POWERS_OF_TEN[point < 0 ? 0 : at - point - 1] as number);
  }

  private unusualNumber(start: number, parse: (text: string) => number | undefined): number {
    while (!this.atSeparator()) if (++this.position - start > LONGEST_NUMBER) return Number.NaN;
    return parse(this.bytes.toString('latin1', start, this.position)) ?? Number.NaN;
  }

  atSeparator(): boolean {
    const byte = this.bytes[this.position] as number;
    return byte <= SPACE || byte === COMMA;
  }
}
