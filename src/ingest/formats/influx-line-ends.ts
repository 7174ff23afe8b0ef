import { EQUALS, SPACE } from './cursor.js';
import { nextSeparator } from './lines.js';

const QUOTE = 34;
const HASH = 35;
const COMMA = 44;
const BACKSLASH = 92;

/** The place of the quote that closes a field's text, or -1. One that no field could end with opens some later text. */
function closingQuote(bytes: Buffer, start: number): number {
  let at = start;
  while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
  const next = bytes[at + 1] ?? SPACE;
  return at < bytes.length && (next <= SPACE || next === COMMA) ? at : -1;
}

/**
 * Where a line of line protocol ends: at the first separator outside a field's quoted text. Only a quote that begins a
 * field's value opens text. Text that is never closed ends with its own line, so that the lines after it are still read.
 * The search for a closing quote stops at the next text's opening one, so no byte is looked at more than twice.
 */
export function endOfLine(bytes: Buffer, start: number, separator: number): number {
  const firstEnd = nextSeparator(bytes, start, separator);
  if (!bytes.subarray(start, firstEnd).includes(QUOTE)) return firstEnd;
  let at = start;
  while (at < firstEnd && (bytes[at] as number) <= SPACE) at++;
  if (bytes[at] === HASH) return firstEnd;
  for (let inFields = false, inKey = true; at < bytes.length && bytes[at] !== separator; at++) {
    const byte = bytes[at];
    if (byte === BACKSLASH) {
      const next = bytes[at + 1];
      if (next === COMMA || next === SPACE || next === EQUALS) at++;
    } else if (byte === SPACE) inFields = true;
    else if (byte === COMMA) inKey = true;
    else if (byte === EQUALS && inFields && inKey) {
      inKey = false;
      if (bytes[at + 1] !== QUOTE) continue;
      const closing = closingQuote(bytes, at + 2);
      if (closing < 0) return nextSeparator(bytes, at, separator);
      at = closing;
    }
  }
  return at;
}
