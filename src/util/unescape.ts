/* Brings text to a form in which the ways of writing one value look alike, and remembers where each byte came from. */

export interface Reading {
  /** One character for each byte of UTF-8. */
  text: string;
  /** Where each of them begins in the original, and then the original's length. */
  from: Int32Array;
}

/** How many bytes or escapes are gone through between two chances to pause. */
export const STEP = 4096;
/** JSON in JSON in an address is as deep as messages go. */
const MOST_LAYERS = 3;
const ESCAPE =
  // biome-ignore lint/suspicious/noControlCharactersInRegex: A terminal's colour codes begin with this one.
  /\x1b\[[\d;]{0,32}[a-z]|%[\da-f]{2}|\\(?:x[\da-f]{2}|ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}|u[\da-f]{4}|[0-3][0-7]{2}|[\\nrtbf])|&(?:#\d{1,7}|#x[\da-f]{1,6}|amp|lt|gt|quot|apos);/gi;
const NAMED: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'", '\\': '\\' };

export function bytesOf(text: string): string {
  return Buffer.from(text).toString('latin1');
}

function meaningOf(written: string): string {
  if (written[0] === '\x1b') return '';
  const body = written.slice(1).replace(';', '').toLowerCase();
  if (written[0] === '%') return String.fromCharCode(Number.parseInt(body, 16));
  if (body[0] === 'x') return String.fromCharCode(Number.parseInt(body.slice(1), 16));
  if (body[0] === 'u') return bytesOf(JSON.parse(`"\\${body}"`) as string);
  if (body[0] === '#') return bytesOf(String.fromCodePoint(Math.min(0x10ffff, Number(`0${body.slice(1)}`))));
  if (/^\d/.test(body)) return String.fromCharCode(Number.parseInt(body, 8));
  return NAMED[body] ?? '\n';
}

/** Undefined where there is nothing to undo. No escape is shorter than its meaning. */
function* unescaped({ text, from }: Reading): Generator<void, Reading | undefined> {
  if (!/[%\\&]/.test(text) && !text.includes('\x1b')) return undefined;
  const plain = Buffer.allocUnsafe(text.length);
  const origins = new Int32Array(from.length);
  let [taken, length, escapes] = [0, 0, 0];
  const keepUpTo = (end: number): void => {
    for (; taken < end; taken++) {
      plain[length] = text.charCodeAt(taken);
      origins[length++] = from[taken] as number;
    }
  };
  for (const { 0: written, index } of text.matchAll(ESCAPE)) {
    keepUpTo(index);
    const meaning = meaningOf(written);
    for (let byte = 0; byte < meaning.length; byte++) {
      plain[length] = meaning.charCodeAt(byte);
      origins[length++] = from[index] as number;
    }
    taken += written.length;
    if (++escapes % STEP === 0) yield;
  }
  if (escapes === 0) return undefined;
  keepUpTo(text.length);
  origins[length] = from[text.length] as number;
  return { text: plain.toString('latin1', 0, length), from: origins.subarray(0, length + 1) };
}

/** Spaces, line breaks, quotes and backslashes come and go with quoting and wrapping. In a form, `+` is a space. */
export function isFiller(byte: number): boolean {
  return byte <= 0x20 || byte === 0x22 || byte === 0x27 || byte === 0x2b || byte === 0x5c;
}

export interface Folded {
  text: string;
  /** Where each byte begins and ends in the original. */
  starts: Int32Array;
  ends: Int32Array;
}

function folded({ text, from }: Reading): Folded {
  const kept = Buffer.allocUnsafe(text.length);
  const [starts, ends] = [new Int32Array(text.length), new Int32Array(text.length)];
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    const byte = text.charCodeAt(at);
    if (isFiller(byte)) continue;
    starts[length] = from[at] as number;
    ends[length] = from[at + 1] as number;
    kept[length++] = byte >= 0x41 && byte <= 0x5a ? byte + 0x20 : byte;
  }
  return { text: kept.toString('latin1', 0, length), starts, ends };
}

/** The bytes as they stand, and with each layer of escapes undone. Each is in lower case, and without fillers. */
export function* readingsOf(bytes: string): Generator<void, Folded[]> {
  const readings: Folded[] = [];
  const from = new Int32Array(bytes.length + 1);
  for (let at = 0; at < from.length; at++) from[at] = at;
  let reading: Reading | undefined = { text: bytes, from };
  for (let layer = 0; reading; layer++) {
    readings.push(folded(reading));
    yield;
    reading = layer < MOST_LAYERS ? yield* unescaped(reading) : undefined;
  }
  return readings;
}
