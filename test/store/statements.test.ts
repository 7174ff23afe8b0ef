import { join } from 'node:path';
import { sql } from 'kysely';
import Sqlite from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import { openSqlite } from '../../src/store/sqlite.js';
import { rowStatement } from '../../src/store/statement.js';
import { tempDir } from '../support/basics.js';

const insert = rowStatement((db, { name }) => db.insertInto('names').values({ name }).returning('name'));
const select = rowStatement((db, { name }) => db.selectFrom('names').select('name').where('name', '=', name));

async function open() {
  const path = join(tempDir(), 'state.db');
  const { db } = openSqlite(path, 50);
  onTestFinished(() => db.destroy());
  await sql`create table names (name text primary key)`.execute(db);
  const add = (name) => db.transaction().execute(async (held) => (await insert(held, { name })).rows);
  return { path, db, add };
}

test('a statement of one row takes its new values, whatever became of its last run', async () => {
  const { path, db, add } = await open();
  expect((await insert(db, { name: 'alone' })).rows).toEqual([{ name: 'alone' }]);
  expect(await add('a')).toEqual([{ name: 'a' }]);
  await expect(add('a')).rejects.toThrow('UNIQUE');
  expect(await add('b')).toEqual([{ name: 'b' }]);

  const other = new Sqlite(path);
  onTestFinished(() => other.close());
  other.exec('begin immediate');
  await expect(add('locked out')).rejects.toThrow('locked');
  other.exec('commit');
  expect(await add('c')).toEqual([{ name: 'c' }]);

  const found = [];
  for (const name of ['locked out', 'a', 'none', 'b', 'c']) found.push(...(await select(db, { name })).rows);
  expect(found.map(({ name }) => name)).toEqual(['a', 'b', 'c']);
});
