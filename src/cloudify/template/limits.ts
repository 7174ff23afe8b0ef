import { setImmediate as nextTurn } from 'node:timers/promises';
import { inTurns, sorted } from '../../util/slices.js';

const MIB = 2 ** 20;
const MOST_SIZE = 16 * MIB;
const MOST_MADE = 256 * MIB;
const MOST_ROUNDS = 200_000;
const MOST_SECONDS = 60;
const MS_BETWEEN_PAUSES = 10;
const PIECE = 2 ** 16;
/** What an item of a list or mapping counts for, where a character counts 1. */
export const ITEM_SIZE = 128;

export function checkSize(size: number, what = 'a value'): void {
  if (size > MOST_SIZE) throw new Error(`${what} passes ${MOST_SIZE / MIB} MiB`);
}

/** A search can take as many steps as the product of the two lengths, and cannot pause. */
export function searchable(text: string, part: string): string {
  if (text.length * part.length > MOST_MADE) throw new Error('the text is too long to search');
  return text;
}

/** Escaping is slow for each character, and can make a text six times as long. */
export function escapable(text: string): string {
  if (text.length > MIB) throw new Error('text of over 1 MiB cannot be quoted');
  return text;
}

let pausedAt = 0;

export function isPauseDue(): boolean {
  return Math.abs(performance.now() - pausedAt) >= MS_BETWEEN_PAUSES;
}

/** Lets the rest of the server run, if it has waited long enough. */
export async function pause(): Promise<void> {
  if (!isPauseDue()) return;
  await nextTurn();
  pausedAt = performance.now();
}

/** One item after another, so that the event loop can run between them. */
export async function each<T, Result>(items: readonly T[], work: (item: T) => Promise<Result>): Promise<Result[]> {
  const results: Result[] = [];
  for (const item of items) results.push(await work(item));
  return results;
}

/** Works on a long text a piece at a time. No cut divides a pair of surrogates, or a CR LF. */
export async function inPieces<T>(text: string, work: (piece: string, from: number) => T): Promise<T[]> {
  const results: T[] = [];
  for (let from = 0; from < text.length; ) {
    const cut = from + PIECE;
    const to = cut + Number((text.codePointAt(cut - 1) ?? 0) > 0xffff || text.startsWith('\r\n', cut - 1));
    if (from > 0) await pause();
    results.push(work(text.slice(from, to), from));
    from = to;
  }
  return results;
}

export async function rewritten(text: string, change: (piece: string, from: number) => string): Promise<string> {
  return (await inPieces(text, change)).join('');
}

/** One comparison may read megabytes, so the steps are short. */
export function sortedBy<T>(items: T[], compare: (a: T, b: T) => number): Promise<T[]> {
  return inTurns(sorted(items, compare, 8));
}

/** What one rendering may use in all. */
export class Budget {
  private readonly deadline = performance.now() + MOST_SECONDS * 1000;
  private made = 0;
  private rounds = 0;

  spend(size = 0): Promise<void> {
    this.made += size;
    if (this.made > MOST_MADE) throw new Error(`its values pass ${MOST_MADE / MIB} MiB in all`);
    if (performance.now() > this.deadline) throw new Error(`it takes over ${MOST_SECONDS} seconds`);
    return pause();
  }

  round(): Promise<void> {
    if (++this.rounds > MOST_ROUNDS) throw new Error(`its loops pass ${MOST_ROUNDS} rounds`);
    return this.spend();
  }
}
