// Situations from other autoscalers' bug trackers, in which a count once moved the wrong way or nothing was said.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readDocument, readRecording, readTestFile, replay, runTestFile } from '../../src/index.js';
import { ROOT } from '../support/basics.js';
import { tidemark } from '../support/cli.js';

const MOVES = join(ROOT, 'test/fixtures/moves');
const textOf = (name) => readFileSync(join(MOVES, 'replay', name), 'utf8');

test.each(readdirSync(MOVES).filter((name) => name.endsWith('.yaml')))('%s', (name) => {
  const results = runTestFile(readTestFile(join(MOVES, name)));
  expect(results).not.toEqual([]);
  expect(results.flatMap(({ failures }) => failures)).toEqual([]);
});

test.each([
  ['stray-host', 'lp'],
  ['rolling', 'jsonl'],
])('the replay of %s takes no action', (name, extension) => {
  const { spec } = readDocument(textOf(`${name}.yaml`));
  const recording = readRecording(spec, textOf(`${name}.${extension}`));
  expect(recording.samples.length).toBeGreaterThan(200);
  expect(replay(spec, recording)).toEqual([]);
});

test('pods that never come are ordered once, replaced once, and reported', async () => {
  const { stdout, stderr } = await tidemark(['replay', 'pending.yaml', 'pending.jsonl'], {
    cwd: join(MOVES, 'replay'),
  });
  expect(stdout.match(/\d+ -> \d+/g)).toEqual(['3 -> 5', '5 -> 7']);
  expect(stderr).toContain('capacity is missing: 2 of the 5 ordered have not come');
});
