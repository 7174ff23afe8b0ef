import { expect, test } from 'vitest';
import { Updates } from '../../src/engine/updates.js';
import { inTurns, sorted } from '../../src/util/slices.js';
import { TURN_MS } from '../../src/util/turns.js';

function useUpTurn() {
  for (const end = performance.now() + TURN_MS + 1; performance.now() < end; );
}

test('a sort in steps is stable, and no step compares more than a part of the list', async () => {
  const items = Array.from({ length: 75_000 }, (_, place) => ({ place, key: (place * 7919) % 1000 }));
  let [comparisons, most] = [0, 0];
  const steps = sorted(items, (a, b) => ++comparisons && a.key - b.key);
  let step = steps.next();
  for (; !step.done; step = steps.next()) [most, comparisons] = [Math.max(most, comparisons), 0];
  const places = (list) => list.map(({ place }) => place).join();
  expect(places(step.value) === places(items.toSorted((a, b) => a.key - b.key))).toBe(true);
  expect(most).toBeLessThan(150_000);
  expect(await inTurns(sorted([], () => 0))).toEqual([]);
});

test('a long update goes on in later turns, and a newer one for its key takes its place', async () => {
  const done = [];
  function* work(name) {
    done.push(`${name} begins`);
    yield useUpTurn();
    done.push(`${name} ends`);
  }
  const updates = new Updates();
  updates.set('a', { subject: 'old', steps: work('old') });
  const first = updates.run();
  expect([done, updates.subjectOf('a')]).toEqual([['old begins'], 'old']);
  updates.set('a', { subject: 'new', steps: work('new') });
  await Promise.all([first, updates.run()]);
  expect([done, updates.subjectOf('a')]).toEqual([['old begins', 'new begins', 'new ends'], undefined]);
});
