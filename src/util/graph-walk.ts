import { mapInTurns } from './slices.js';

/** A point in a graph that has no task. Where many wait for the same many, it takes an edge for each, not for each pair. */
export class Junction {}

export type Edge<T> = readonly [first: T | Junction, then: T | Junction];

interface Vertex<T> {
  waitsFor: number;
  followers: (T | Junction)[];
}

/**
 * Runs `task` on each item once all of its prerequisites have passed, `limit` at a time. A task passes by resolving
 * to true; what waits on one that does not is left out. Waits for every task begun, and then throws the first error.
 */
export async function walkGraph<T>(
  items: readonly T[],
  edges: Iterable<Edge<T>>,
  limit: number,
  task: (item: T) => Promise<boolean>,
): Promise<void> {
  const vertices = new Map<T | Junction, Vertex<T>>();
  await mapInTurns(items, (item) => void vertices.set(item, { waitsFor: 0, followers: [] }));
  const vertexOf = (end: T | Junction): Vertex<T> | undefined => {
    if (end instanceof Junction && !vertices.has(end)) vertices.set(end, { waitsFor: 0, followers: [] });
    return vertices.get(end);
  };
  await mapInTurns(edges, ([first, then]) => {
    const [before, after] = [vertexOf(first), vertexOf(then)];
    if (!before || !after) return;
    before.followers.push(then);
    after.waitsFor++;
  });
  const free = [...vertices].filter(([end, { waitsFor }]) => end instanceof Junction && waitsFor === 0);
  let ready: T[] = [];
  const pass = ({ followers }: Vertex<T>): void => {
    for (const follower of followers) {
      const vertex = vertices.get(follower) as Vertex<T>;
      if (--vertex.waitsFor > 0) continue;
      if (follower instanceof Junction) pass(vertex);
      else ready.push(follower);
    }
  };
  for (const [, junction] of free) pass(junction);
  ready = items.filter((item) => vertices.get(item)?.waitsFor === 0);
  const errors: unknown[] = [];
  let running = 0;
  let next = 0;
  await new Promise<void>((resolve) => {
    const perform = async (item: T): Promise<void> => {
      try {
        if (await task(item)) pass(vertices.get(item) as Vertex<T>);
      } catch (error) {
        errors.push(error);
      }
    };
    const dispatch = (): void => {
      for (; running < limit && next < ready.length; running++)
        void perform(ready[next++] as T).then(() => {
          running--;
          dispatch();
        });
      if (running === 0) resolve();
    };
    dispatch();
  });
  if (errors.length > 0) throw errors[0];
}

export function reversed<T>(edges: readonly Edge<T>[]): Edge<T>[] {
  return edges.map(([first, then]) => [then, first]);
}
