import { expect, test } from 'vitest';
import { LargeMap } from '../../src/util/large-map.js';

test('a map in parts answers as a Map does, while it fills and empties', () => {
  const [large, plain] = [new LargeMap(4), new Map()];
  let state = 1;
  const below = (limit) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
  for (let step = 0; step < 1000; step++) {
    const key = below(20);
    if (step < 700 && below(3) > 0) for (const map of [large, plain]) map.set(key, step);
    else expect(large.delete(key)).toBe(plain.delete(key));
    expect([large.get(key), large.isEmpty, [...large].length]).toEqual([plain.get(key), plain.size === 0, plain.size]);
    if (step % 50 === 0) expect(new Map(large)).toEqual(plain);
  }
  expect(large.isEmpty).toBe(true);
});
