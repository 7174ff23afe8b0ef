import { pacer } from './turns.js';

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
