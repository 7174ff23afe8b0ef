import { join } from 'node:path';
import { sql } from 'kysely';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openSqlite } from '../../src/store/sqlite.js';
import { Store } from '../../src/store/store.js';
import { systemClock } from '../../src/util/clock.js';
import { tempDir } from '../support/basics.js';

/** More rows than one statement copies, under a key of two columns. */
const SECRETS = 25_000;

async function filled() {
  const dir = tempDir();
  const database = openSqlite(join(dir, 'state.db'));
  const store = await Store.open(database, systemClock);
  onTestFinished(() => store.close());
  const run = async (text) => (await sql.raw(text).execute(database.db)).rows;
  await run(`with recursive counted(n) as (select 1 union all select n + 1 from counted where n < ${SECRETS})
    insert into secrets (tenant, key, sealed, hidden, private, created_at, updated_at, created_by)
    select 'default_tenant', 'k' || n, 'first', 0, 0, n, n, 'ann' from counted`);
  const file = join(dir, 'snapshot.db');
  await store.snapshots.dump(file, 0);
  await run("update secrets set sealed = 'second'");
  return { store, dir, file, secrets: () => run('select sealed, count(*) as count from secrets group by sealed') };
}

test('a restore brings back every row, and can be repeated', async () => {
  const { store, file, secrets } = await filled();
  for (let round = 0; round < 2; round++) await store.restore(file, true, 'admin');
  expect(await secrets()).toEqual([{ sealed: 'first', count: SECRETS }]);
});

test('a stop gives up a restore that is half done and a new snapshot, and nothing has changed', async () => {
  const { store, dir, file, secrets } = await filled();
  const { snapshots } = store;
  // The signal is looked at before each statement. By the thirtieth, the old rows have been deleted.
  const look = snapshots.signal.throwIfAborted.bind(snapshots.signal);
  let looks = 0;
  vi.spyOn(snapshots.signal, 'throwIfAborted').mockImplementation(() => {
    if (++looks === 30) snapshots.stop();
    look();
  });
  await expect(store.restore(file, true, 'admin')).rejects.toThrow('the server is stopping');
  await expect(snapshots.dump(join(dir, 'other.db'), 0)).rejects.toThrow('the server is stopping');
  expect(await secrets()).toEqual([{ sealed: 'second', count: SECRETS }]);
});
