import { STEP } from '../util/unescape.js';

export const MASK = '***';

export type Span = [start: number, end: number];

/** The parts of a text that are to be masked. They may overlap, and come in any order. */
export class Cover {
  /** For each byte, the furthest end of the spans that start there. */
  private reach: Int32Array | undefined;

  /** @param bytes One character for each byte of UTF-8. */
  constructor(readonly bytes: string) {}

  get isEmpty(): boolean {
    return this.reach === undefined;
  }

  /** Takes in whole characters, and a secret's own quotes at either end, so that `"abc"` is masked whole. */
  add(span: Span, lead = '', trail = ''): void {
    const { bytes } = this;
    let start = span[0];
    let end = span[1];
    for (let at = lead.length - 1; at >= 0; at--) if (bytes[start - 1] === lead[at]) start--;
    for (let at = 0; at < trail.length; at++) {
      if (bytes[end] === '\\' && bytes[end + 1] === trail[at]) end += 2;
      else if (bytes[end] === trail[at]) end++;
    }
    while (this.isInsideCharacter(start)) start--;
    while (this.isInsideCharacter(end)) end++;
    this.reach ??= new Int32Array(bytes.length);
    this.reach[start] = Math.max(this.reach[start] as number, end);
  }

  /** The text with one mask for each run of spans that touch. */
  *masked(): Generator<void, string> {
    const { bytes, reach = [] } = this;
    let masked = '';
    let done = -1;
    for (let start = 0; start < reach.length; start++) {
      if (start % STEP === STEP - 1) yield;
      const end = reach[start] as number;
      if (end === 0) continue;
      if (start > done) masked += bytes.slice(Math.max(0, done), start) + MASK;
      done = Math.max(done, end);
    }
    return Buffer.from(masked + bytes.slice(Math.max(0, done)), 'latin1').toString();
  }

  private isInsideCharacter(at: number): boolean {
    return at < this.bytes.length && (this.bytes.charCodeAt(at) & 0xc0) === 0x80;
  }
}
