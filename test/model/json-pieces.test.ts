import fc from 'fast-check';
import { expect, test } from 'vitest';
import { joinJson, jsonPieces, splitJson } from '../../src/util/json-pieces.js';
import { inTurns } from '../../src/util/slices.js';

const long = Array.from({ length: 6000 }, (_, n) => [n, n / 2]);

test('the pieces of a reply are its JSON', () => {
  const odd = fc.constantFrom(
    undefined,
    new Date(0),
    Number.NaN,
    'é"\n'.repeat(200_000),
    long,
    { long },
    new Array(6000),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(fc.jsonValue({ maxDepth: 1 }), odd),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(fc.string(), tie('value'), { maxKeys: 3, noNullPrototype: true }),
    ),
  }));
  fc.assert(
    fc.property(value, value, (a, b) => [...jsonPieces({ a, b })].join('') === JSON.stringify({ a, b })),
    { seed: 11, numRuns: 100 },
  );
});

test('no piece is large, however deep the bulk lies', () => {
  const pieces = [...jsonPieces({ items: [{ metric: 'cpu', points: new Array(30).fill(long).flat() }] })];
  expect(pieces.join('').length).toBeGreaterThan(2_000_000);
  expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(50_000);
});

test('a split value joins to the same, with `__proto__` as a key like any other', async () => {
  const keys = Object.fromEntries(long.map(([n]) => [`k${n}`, n]));
  const text = `{"__proto__":${JSON.stringify({ long })},"list":${JSON.stringify([1, long, null, keys, {}])},"last":"x"}`;
  const split = splitJson(JSON.parse(text));
  expect(split.parts.map((part) => part[0])).toEqual(['__proto__', 'list', '{']);
  expect(JSON.stringify(await inTurns(joinJson(split))) === text).toBe(true);
});
