import type { Context } from 'koa';
import { pacer } from '../model/turns.js';

/** Values written in one go, which takes about a millisecond. */
const PIECE = 5000;
const CHARACTERS_PER_VALUE = 100;

function isContainer(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}

/** In values. It stops counting past `most`. */
function weightOf(value: unknown, most: number): number {
  if (typeof value === 'string') return 1 + value.length / CHARACTERS_PER_VALUE;
  if (!isContainer(value)) return 1;
  let weight = 1;
  for (const item of Array.isArray(value) ? value : Object.values(value)) {
    weight += weightOf(item, most - weight);
    if (weight > most) break;
  }
  return weight;
}

/** Joined, they are what `JSON.stringify` gives. Light entries are written together, and heavy ones are opened. */
export function* jsonPieces(container: Record<string, unknown>): Generator<string> {
  const keys = Array.isArray(container) ? undefined : Object.keys(container);
  const values = keys ? keys.map((key) => container[key]) : (container as unknown as unknown[]);
  let comma = '';
  yield keys ? '{' : '[';
  for (let start = 0, end = 0; start < values.length; start = end) {
    let weight = 0;
    for (; end < values.length; end++) {
      weight += weightOf(values[end], PIECE);
      if (weight > PIECE) break;
    }
    const first = values[start];
    if (end === start && isContainer(first)) {
      yield keys ? `${comma}${JSON.stringify(keys[start])}:` : comma;
      yield* jsonPieces(first);
      end++;
    } else {
      end = Math.max(end, start + 1);
      const some = keys
        ? Object.fromEntries(keys.slice(start, end).map((key) => [key, container[key]]))
        : values.slice(start, end);
      const text = JSON.stringify(some).slice(1, -1);
      // Keys whose values are undefined leave nothing.
      if (text === '') continue;
      yield comma + text;
    }
    comma = ',';
  }
  yield keys ? '}' : ']';
}

/** Koa writes JSON in one go, which would hold the event loop for a second with a million points. */
export async function reply(http: Context, answer: unknown): Promise<void> {
  if (!isContainer(answer) || weightOf(answer, PIECE) <= PIECE) {
    http.body = answer;
    return;
  }
  const pace = pacer();
  const pieces: Buffer[] = [];
  for (const piece of jsonPieces(answer)) {
    pieces.push(Buffer.from(piece));
    await pace();
  }
  http.type = 'json';
  http.body = Buffer.concat(pieces);
}
