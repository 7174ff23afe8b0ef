/**
 * Runs `task` on each item once all of its prerequisites have passed, `limit` at a time. A task passes by resolving
 * to true; what waits on one that does not is left out. Waits for every task begun, and then throws the first error.
 */
export async function walkGraph<T>(
  items: readonly T[],
  edges: Iterable<readonly [first: T, then: T]>,
  limit: number,
  task: (item: T) => Promise<boolean>,
): Promise<void> {
  const vertices = new Map(items.map((item) => [item, { waitsFor: 0, followers: [] as T[] }]));
  for (const [first, then] of edges) {
    const [before, after] = [vertices.get(first), vertices.get(then)];
    if (!before || !after) continue;
    before.followers.push(then);
    after.waitsFor++;
  }
  const ready = items.filter((item) => vertices.get(item)?.waitsFor === 0);
  const errors: unknown[] = [];
  let running = 0;
  let next = 0;
  await new Promise<void>((resolve) => {
    const perform = async (item: T): Promise<void> => {
      try {
        if (!(await task(item))) return;
        for (const follower of vertices.get(item)?.followers ?? [])
          if (--(vertices.get(follower) as { waitsFor: number }).waitsFor === 0) ready.push(follower);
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

export function reversed<T>(edges: readonly (readonly [T, T])[]): [T, T][] {
  return edges.map(([first, then]) => [then, first]);
}
