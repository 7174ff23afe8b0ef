import { appendFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import Sqlite from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { decodeChunk, encodeChunk } from '../../src/history/chunk-codec.js';
import { EmbeddedHistory } from '../../src/history/embedded.js';
import { runtimeWith, tempDir, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { historyConformance, REF, sample } from './conformance.js';

function open() {
  const path = join(tempDir(), 'history.db');
  const clock = new ManualClock();
  const reopen = () => {
    const history = new EmbeddedHistory(path, 86_400, runtimeWith(clock));
    onTestFinished(() => history.close());
    return history;
  };
  const rows = (table) => new Sqlite(path).prepare(`select count(*) as n from ${table}`).all()[0].n;
  const logs = () => readdirSync(dirname(path)).filter((name) => name.includes('-log-'));
  const waitFor = (check) => until(async () => check() || (await clock.advance(1)));
  return { history: reopen(), now: clock.now(), reopen, clock, path, rows, logs, waitFor };
}

historyConformance(open);

test('a chunk holds any points exactly', () => {
  const number = fc.double({ noNaN: true });
  fc.assert(
    fc.property(
      fc.array(fc.tuple(number, number)),
      (points) => void expect([...decodeChunk(encodeChunk(Float64Array.from(points.flat())))]).toEqual(points.flat()),
    ),
  );
});

test('samples move from the log into chunks, and leave the disk after their retention', async () => {
  const { history, now, clock, rows, logs, waitFor } = open();
  history.append([sample(now, 1), sample(now + 1, 1)]);
  await clock.advance(1800);
  await waitFor(() => rows('chunks') === 1 && logs().length === 0);
  history.append([sample(now + 1, 2)]);
  expect((await history.query({ ...REF, from: 0, to: now + 9 }))[0].points).toEqual([
    [now, 1],
    [now + 1, 2],
  ]);

  for (const _round of [1, 2]) {
    await clock.advance(86_400);
    await waitFor(() => logs().length === 0);
  }
  await waitFor(() => rows('chunks') + rows('series') === 0);
  expect(await history.query({ ...REF, from: 0, to: now + 9 })).toEqual([]);
});

test('after a power cut, the zeros and the half record at the end of a log are passed over', async () => {
  const { history, now, path, reopen, logs } = open();
  history.append([sample(now, 1)]);
  await history.close();
  appendFileSync(join(dirname(path), logs()[0]), Buffer.alloc(47));
  const next = reopen();
  next.append([sample(now + 1, 2)]);
  await next.close();
  expect((await reopen().query({ ...REF, from: 0, to: now + 9 })).map(({ points }) => points)).toEqual([
    [
      [now, 1],
      [now + 1, 2],
    ],
  ]);
});

test('a file from a newer version is refused', async () => {
  const { history, path, reopen } = open();
  await history.close();
  new Sqlite(path).exec('pragma user_version = 99');
  expect(reopen).toThrow('format 99, from a newer Tidemark');
});
