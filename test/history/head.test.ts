import { expect, test } from 'vitest';
import { Head } from '../../src/history/head.js';

test('a head that outgrows its capacity keeps every sample, and its log reads back', () => {
  const head = new Head(2);
  for (let time = 0; time < 20_000; time++) head.add(1 + (time % 2), time, -time - 1);
  const copy = new Head(0);
  copy.addLogged(head.logFrom(0), new Set([1, 2]));
  const odd = Array.from({ length: 10_000 }, (_, index) => [2 * index + 1, -2 * index - 2]).flat();
  expect([[...head.flatPointsOf(2)], [...copy.flatPointsOf(2)]]).toEqual([odd, odd]);
});
