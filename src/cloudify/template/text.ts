// Python's operations on text, where JavaScript's differ.
import { asInt, asText, bare, type Data, itemsOf, numberOf, refuse } from './data.js';
import { checkSize, ITEM_SIZE, inPieces, rewritten, searchable } from './limits.js';

const SPACES =
  ' \t\n\v\f\r\x1c\x1d\x1e\x1f\x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000';
const MOST_STRIPPED = 2 ** 20;
const AROUND = 64;
const WORD = new RegExp(`[^${SPACES}]+`, 'g');

export function strip(text: string, given: Data = null, { start = true, end = true } = {}): string {
  const chars = new Set(given === null ? SPACES : itemsOf(asText(given)));
  let [from, to] = [0, text.length];
  const width = (at: number): number => ((text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1);
  const strips = (char: string): boolean => {
    if (from + text.length - to > MOST_STRIPPED) throw new Error('there is over 1 MiB to strip');
    return from < to && chars.has(char);
  };
  while (start && strips(text.slice(from, from + width(from)))) from += width(from);
  while (end && strips(text.slice(to - width(to - 2), to))) to -= width(to - 2);
  return text.slice(from, to);
}

export function joined(parts: string[], separator: string): string {
  checkSize(parts.reduce((sum, part) => sum + part.length + separator.length, -separator.length));
  return parts.join(separator);
}

export function split(text: string, given: Data = null, most: Data = -1n): string[] {
  const separator = given === null ? undefined : asText(given);
  if (separator === '') throw new Error('the separator is empty');
  const cuts = asInt(most);
  const parts: string[] = [];
  const add = (part: string): void => checkSize(parts.push(part) * ITEM_SIZE);
  if (separator === undefined) {
    for (const { 0: word, index } of text.matchAll(WORD)) {
      if (parts.length === cuts) return [...parts, text.slice(index)];
      add(word);
    }
    return parts;
  }
  let from = 0;
  for (let at = searchable(text, separator).indexOf(separator); at >= 0 && parts.length !== cuts; ) {
    add(text.slice(from, at));
    from = at + separator.length;
    at = text.indexOf(separator, from);
  }
  return [...parts, text.slice(from)];
}

export function replace(text: string, from: string, to: string, most: Data = -1n): string {
  if (from !== '') return joined(split(text, from, most), to);
  const parts = ['', ...(itemsOf(text) as string[]), ''];
  const rest = asInt(most) < 0 ? [] : parts.splice(asInt(most) + 1);
  return joined(parts, to) + rest.join('');
}

/** A sigma's small form depends on the letters around it, so each piece is lowered with some of its neighbours. */
export function lowered(text: string): Promise<string> {
  return rewritten(text, (piece, from) => {
    const [before, after] = [
      text.slice(Math.max(0, from - AROUND), from),
      text.slice(from + piece.length).slice(0, AROUND),
    ];
    const whole = (before + piece + after).toLowerCase();
    return whole.slice(before.toLowerCase().length, whole.length - after.toLowerCase().length);
  });
}

export async function capitalize(text: string): Promise<string> {
  const [first = ''] = text;
  // For these, Python's title case is not the upper case.
  if (first.toUpperCase().length > first.length || /[\u01c4-\u01cc\u01f1-\u01f3\u10d0-\u10ff]/.test(first))
    throw new Error(`capitalize is not supported for "${first}"`);
  return first.toUpperCase() + (await lowered(text)).slice(first.toLowerCase().length);
}

/** The number in a value, or undefined where the `int` and `float` filters give their default. */
export async function parseNumber(value: Data): Promise<bigint | number | undefined> {
  if (value === undefined) return refuse('reading a number', value);
  if (typeof bare(value) !== 'string') return numberOf(value);
  const text = asText(value)
    .replace(/^[\s\x85]+/, '')
    .trimEnd();
  const hasDigit = (await inPieces(text, (piece) => /\p{Nd}/u.test(piece))).includes(true);
  if (!hasDigit && !/^[-+]?(inf|infinity|nan)$/iu.test(text)) return undefined;
  if (text.length > 300 || /[\ufeff\x85]|(?![0-9])\p{Nd}|^\D*$/u.test(asText(value)))
    throw new Error('this text cannot be read as a number');
  const digits = text.replace(/(?<=\d)_(?=\d)/g, '');
  if (!/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(digits)) return undefined;
  if (!Number.isFinite(Number(digits))) throw new Error('a number is too large');
  return /^[-+]?0*[1-9]\d*$/.test(digits) ? BigInt(digits) : Number(digits);
}
