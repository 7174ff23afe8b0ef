import { beforeAll, expect, test } from 'vitest';
import { FAULT_KINDS } from './faults.js';
import { MUTATIONS } from './mutations.mjs';
import { PROPERTIES } from './names.mjs';
import { checkEdits, runWorlds, seedsFrom, tallyOf } from './run.mjs';

/** The last is the first in which deltas are overtaken. */
const SEEDS = [...seedsFrom(1, 200), 323];

let outcomes = [];
beforeAll(async () => {
  outcomes = await runWorlds(SEEDS);
}, 600_000);

test(`no wrong move is made in ${SEEDS.length} worlds`, () => {
  expect(outcomes).toHaveLength(SEEDS.length);
  expect(outcomes.flatMap(({ story }) => story ?? []).join('\n\n')).toBe('');
});

test('every kind of fault happens in them, and every property is checked', () => {
  const wanted = [...FAULT_KINDS.map((kind) => `fault ${kind}`), ...PROPERTIES.map((name) => `checked ${name}`)];
  const tally = tallyOf(outcomes);
  expect(wanted.filter((key) => !tally[key])).toEqual([]);
});

test('a seed repeats its world, whatever ran before it', async () => {
  const restarted = outcomes
    .filter(({ tally }) => tally['fault restart'])
    .slice(-4)
    .reverse();
  const again = await runWorlds(restarted.map(({ seed }) => seed));
  expect(again.map(({ digest }) => digest)).toEqual(restarted.map(({ digest }) => digest));
  expect(new Set(again.map(({ digest }) => digest)).size).toBe(4);
});

test('with a fix undone, a world fails, and its timeline is shrunk to the fault that matters', async () => {
  const { edits } = MUTATIONS.find(({ name }) => name === 'quoted_newline');
  const seeds = outcomes.filter(({ tally }) => tally['fault quoted_newline']).map(({ seed }) => seed);
  const { seed, story } = (await runWorlds(seeds, { edits, onOutcome: ({ failure }) => !failure })).at(-1);
  expect(story).toMatch(new RegExp(`^seed ${seed}:.*WRONG`, 's'));
  expect(story.match(/^fault \{kind: \w+/gm)).toEqual(['fault {kind: quoted_newline']);
});

test('every undoing of a fix still fits the source, and one that does not is refused', async () => {
  await checkEdits(MUTATIONS.flatMap(({ edits }) => edits));
  await expect(checkEdits([['no such text', '']])).rejects.toThrow('has this 0 times');
});
