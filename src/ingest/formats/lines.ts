import { LIMITS } from '../../model/limits.js';
import { NEWLINE } from './cursor.js';
import type { Reported, ReportSink } from './reported.js';
import { PIECE_BYTES, PIECE_ITEMS, type Steps } from './steps.js';

/** How a format of lines is read. */
export interface LineSyntax {
  /** A line's samples, or why the whole line is bad. */
  parseLine(line: string): Reported[] | string;
  /** Where the line that begins at `start` ends, in a format whose lines may hold their separator. */
  endOfLine?(bytes: Buffer, start: number, separator: number): number;
}

export const LINE_TOO_LONG = `the line is longer than the limit of ${LIMITS.lineBytes} bytes`;
const RETURN = 13;
const HASH = 35;

/** Old Macs end their lines with a return alone. */
export function separatorOf(bytes: Buffer): number {
  return bytes.includes(NEWLINE) ? NEWLINE : RETURN;
}

/** The place of the next separator, or else the end of the bytes. */
export function nextSeparator(bytes: Buffer, start: number, separator: number): number {
  const found = bytes.indexOf(separator, start);
  return found < 0 ? bytes.length : found;
}

export interface Line {
  /** Its samples, of which a blank line or a comment has none, or why it is bad. */
  parsed: Reported[] | string;
  /** Empty where it is too long to be worth decoding. */
  text: string;
  end: number;
  /** The lines that it takes up, as an editor counts them. */
  height: number;
}

/** Reads the line that begins at `start`. @param bytes UTF-8. */
export function readLine(bytes: Buffer, start: number, separator: number, syntax: LineSyntax): Line {
  const firstEnd = nextSeparator(bytes, start, separator);
  const end = syntax.endOfLine?.(bytes, start, separator) ?? firstEnd;
  let height = 1;
  for (let at = firstEnd; at < end; at++) if (bytes[at] === separator) height++;
  if (end - start > LIMITS.itemBytes)
    return { parsed: bytes[start] === HASH ? [] : LINE_TOO_LONG, text: '', end, height };
  const text = bytes.toString('utf8', start, end);
  const parsed = parseText(text.trim(), syntax);
  const spread = typeof parsed === 'string' && height > 1;
  return { parsed: spread ? `${parsed}; quoted text carries it over ${height} lines` : parsed, text, end, height };
}

function parseText(line: string, syntax: LineSyntax): Reported[] | string {
  if (line === '' || line.startsWith('#')) return [];
  // A character takes up to three bytes.
  const tooLong = line.length * 3 > LIMITS.lineBytes && Buffer.byteLength(line) > LIMITS.lineBytes;
  return tooLong ? LINE_TOO_LONG : syntax.parseLine(line);
}

/** @param bytes UTF-8. */
export function* parseLines(bytes: Buffer, sink: ReportSink, syntax: LineSyntax): Steps {
  const separator = separatorOf(bytes);
  for (let start = 0, pieceStart = 0, read = 1, number = 1; start < bytes.length; read++) {
    if (read % PIECE_ITEMS === 0 || start - pieceStart > PIECE_BYTES) {
      pieceStart = start;
      yield;
    }
    const { parsed, end, height } = readLine(bytes, start, separator, syntax);
    if (typeof parsed === 'string') sink.reject(parsed, number);
    else
      for (const reported of parsed) {
        if (sink.isFull?.()) yield;
        sink.sample(reported, number);
      }
    start = end + 1;
    number += height;
  }
}
