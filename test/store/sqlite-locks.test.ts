import { join } from 'node:path';
import { sql } from 'kysely';
import Sqlite from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { isUnavailable } from '../../src/store/faults.js';
import { longTransaction, openSqlite } from '../../src/store/sqlite.js';
import { tempDir } from '../support/basics.js';

function opened(patienceMs = 30) {
  const path = join(tempDir(), 'state.db');
  const { db } = openSqlite(path, patienceMs);
  const outsider = new Sqlite(path);
  outsider.exec('create table t (n integer unique)');
  onTestFinished(() => db.destroy().then(() => void outsider.close()));
  return { db, outsider, stored: () => outsider.prepare('select n from t order by n').pluck().all() };
}

const insert = (db, n) => db.insertInto('t').values({ n }).execute();
const WAYS = {
  alone: (db, work) => work(db),
  'in a transaction': (db, work) => db.transaction().execute(work),
  'on the thread': (db, work) => longTransaction(db, work),
};
const WRITES = {
  'a write': (db) => sql`insert into t values (${1})`.execute(db),
  'a write that returns rows': (db) => sql`insert into t values (${1}) returning n`.execute(db),
};

for (const [way, within] of Object.entries(WAYS)) {
  test.each(Object.entries(WRITES))(
    `after %s ${way} gives up on a lock, later ones are committed`,
    async (_, write) => {
      const { db, outsider, stored } = opened();
      outsider.exec('begin immediate');
      const failure = await within(db, write).catch((error) => error);
      expect([failure.message, isUnavailable(failure)]).toEqual(['database is locked', true]);
      outsider.exec('insert into t values (2); commit');
      for (const [at, later] of Object.values(WAYS).entries()) await later(db, (held) => insert(held, 3 + at));
      expect(stored()).toEqual([2, 3, 4, 5]);
    },
  );

  test(`a statement that fails after some rows ${way} leaves nothing behind`, async () => {
    const { db, outsider, stored } = opened();
    outsider.exec('insert into t values (1), (2)');
    for (const [text, cause] of [
      ['insert into t values (7), (1)', 'UNIQUE'],
      ["select json(iif(n = 2, '{', n)) from t", 'malformed JSON'],
    ])
      await expect(within(db, (held) => sql.raw(text).execute(held))).rejects.toThrow(cause);
    outsider.exec('insert into t values (3)');
    await within(db, (held) => insert(held, 4));
    expect(stored()).toEqual([1, 2, 3, 4]);
  });
}

test('timers run while a write waits for a lock, and it is made once', async () => {
  const { db, outsider, stored } = opened(5000);
  outsider.exec('begin immediate');
  setTimeout(() => outsider.exec('insert into t values (1); commit'), 60);
  await db.transaction().execute((held) => sql`insert into t select max(n) + 1 from t`.execute(held));
  expect(stored()).toEqual([1, 2]);
});

test('a transaction whose reads another process has outdated fails as one that can be tried again', async () => {
  const { db, outsider, stored } = opened();
  const outdated = db.transaction().execute(async (held) => {
    await held.selectFrom('t').selectAll().execute();
    outsider.exec('insert into t values (1)');
    await insert(held, 2);
  });
  expect(isUnavailable(await outdated.catch((error) => error))).toBe(true);
  await insert(db, 3);
  expect(stored()).toEqual([1, 3]);
});
