import { bytesOf } from '../util/unescape.js';

/* What may be seen of a secret in a message: its parts, and their encodings. */

const SHORTEST_PART = 4;
const MOST_PARTS = 200;

export function isLetter(text: string, at: number): boolean {
  const small = at >= 0 && at < text.length ? text.charCodeAt(at) | 0x20 : 0;
  return small >= 0x61 && small <= 0x7a;
}

/** Whether it could be from any message: small letters and punctuation, with capitals only where words begin. */
export function isOrdinary(text: string, start = 0, end = text.length): boolean {
  for (let at = start; at < end; at++) {
    const code = text.charCodeAt(at);
    if (code >= 0x30 && code <= 0x39) return false;
    if (code >= 0x41 && code <= 0x5a && at > start && isLetter(text, at - 1)) return false;
  }
  return true;
}

function partsOfAddress(value: string): string[] {
  if (!value.includes('://') || !URL.canParse(value)) return [];
  const { href, hostname, host, pathname, username, password, searchParams, hash } = new URL(value);
  const steps = pathname.split('/');
  // A query's `true` and a path's `hooks` give nothing away, and are words of other messages.
  const telling = [username, ...steps, ...searchParams.values(), hash.slice(1)].filter((part) => !isOrdinary(part));
  const last = steps.at(-1) ?? '';
  const login = password && `${username}:${password}`;
  return [href, hostname, host, pathname, password, login, last.length >= 8 ? last : '', ...telling];
}

/** A blueprint can take one key of a secret that is JSON. */
function partsOfJson(value: string): string[] {
  const leaves: string[] = [];
  const collect = (item: unknown): void => {
    if (typeof item === 'string' || typeof item === 'number') leaves.push(String(item));
    if (typeof item !== 'object' || item === null) return;
    for (const inner of Array.isArray(item) ? item : Object.values(item)) {
      if (leaves.length === MOST_PARTS) return;
      collect(inner);
    }
  };
  try {
    if (/^["[{]/.test(value)) collect(JSON.parse(value));
  } catch {
    // It only begins like JSON.
  }
  return leaves.flatMap((leaf) => [leaf, ...partsOfAddress(leaf)]);
}

/** The parts that give a secret away by themselves, though they are too short to be known as pieces of it. */
export function partsOf(value: string): string[] {
  const lines = value.split(/\r?\n/, MOST_PARTS).filter((line) => line.trim().length >= 8);
  const parts = new Set([...partsOfAddress(value), ...partsOfJson(value), ...lines]);
  return [...parts]
    .filter((part) => part.length >= SHORTEST_PART && part !== value)
    .filter((part) => part.length < 24 || !value.includes(part))
    .slice(0, MOST_PARTS);
}

/** Its bytes, and what becomes of them where one program writes UTF-8 and another reads Latin-1, or the reverse. */
export function spellingsOf(value: string): string[] {
  const bytes = bytesOf(value);
  if (bytes === value) return [bytes];
  const latin1 = Buffer.from(value, 'latin1');
  return [bytes, bytesOf(bytes), latin1.toString('latin1'), bytesOf(latin1.toString())];
}

/** Hex, and the base64 that is the same whatever comes before and after the value, at each of three alignments. */
export function encodingsOf(value: string): string[] {
  const bytes = Buffer.from(value);
  const inner = [0, 1, 2].map((before) =>
    Buffer.concat([Buffer.alloc(before), bytes])
      .toString('base64')
      .slice(Math.ceil((before * 4) / 3), Math.floor(((before + bytes.length) * 4) / 3)),
  );
  const base64 = [bytes.toString('base64'), ...inner];
  const forAddresses = base64.map((text) => text.replaceAll('+', '-').replaceAll('/', '_'));
  return [...new Set([...base64, ...forAddresses, bytes.toString('hex')])].filter(
    (text) => text.length > SHORTEST_PART,
  );
}
