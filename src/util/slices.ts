import { setImmediate as nextTurn } from 'node:timers/promises';
import { chunked } from './concurrency.js';
import { pacer } from './turns.js';

const SORTED_AT_ONCE = 10_000;

/** For after one long step. From a socket's callback, a single `setImmediate` would come before any timer or socket. */
export async function wholeTurn(): Promise<void> {
  await nextTurn();
  await nextTurn();
}

/** `items.map(change)` for a list that may be long, with the event loop going round meanwhile. */
export async function mapInTurns<Item, Result>(
  items: Iterable<Item>,
  change: (item: Item) => Result,
): Promise<Result[]> {
  const pace = pacer();
  const results: Result[] = [];
  for (const item of items) {
    results.push(change(item));
    const pause = pace();
    if (pause) await pause;
  }
  return results;
}

/** Runs a generator to its end, and lets the event loop go round where it yields. */
export async function inTurns<Result>(steps: Generator<unknown, Result>): Promise<Result> {
  const pace = pacer();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    const pause = pace();
    if (pause) await pause;
  }
}

/** Runs a generator to its end with no pause. */
export function atOnce<Result>(steps: Generator<unknown, Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** `toSorted` in steps, and as stable. Give a small `step` where one comparison may be slow. */
export function* sorted<Item>(
  items: readonly Item[],
  compare: (a: Item, b: Item) => number,
  step = SORTED_AT_ONCE,
): Generator<void, Item[]> {
  let runs = chunked(items, step);
  for (const run of runs) yield void run.sort(compare);
  while (runs.length > 1) {
    const pairs = chunked(runs, 2);
    runs = [];
    for (const [left = [], right = []] of pairs) {
      const merged: Item[] = [];
      for (let [l, r] = [0, 0]; l < left.length || r < right.length; ) {
        const fromLeft = r === right.length || (l < left.length && compare(left[l] as Item, right[r] as Item) <= 0);
        if (merged.push((fromLeft ? left[l++] : right[r++]) as Item) % step === 0) yield;
      }
      runs.push(merged);
    }
  }
  return runs[0] ?? [];
}
