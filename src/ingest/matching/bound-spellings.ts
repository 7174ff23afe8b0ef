import { plainBound } from '../formats/series-names.js';
import { PIECE_ITEMS, type Steps } from '../formats/steps.js';

/** By a metric's name with its bound spelled plainly, the names under which a document reads it. */
export type BoundSpellings = ReadonlyMap<string, readonly string[]>;

/** Only tags follow a bound in a name, so it is among this many last parts. */
const MOST_PARTS = 16;

/** Which of a name's parts are its bound cannot be told, so each number in it gives one. A number has one dot at most. */
function* plainNamesOf(name: string): Iterable<string> {
  const parts = name.split('.');
  for (let start = Math.max(1, parts.length - MOST_PARTS); start < parts.length; start++)
    for (let end = start + 1; end <= Math.min(start + 2, parts.length); end++) {
      const written = parts.slice(start, end).join('.');
      const plain = plainBound(written);
      if (plain !== written) yield parts.toSpliced(start, end - start, plain).join('.');
    }
}

/** So that a policy that reads `latency_bucket.1.0` gets the samples of `latency_bucket.1`. */
export function* findBoundSpellings(read: ReadonlyMap<string, unknown>): Steps<BoundSpellings> {
  const spellings = new Map<string, string[]>();
  let work = 0;
  for (const name of read.keys()) {
    work += MOST_PARTS;
    if (work % PIECE_ITEMS < MOST_PARTS) yield;
    for (const plain of new Set(plainNamesOf(name)))
      spellings.set(plain, [...(spellings.get(plain) ?? (read.has(plain) ? [plain] : [])), name]);
  }
  return spellings;
}
