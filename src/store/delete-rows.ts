import { sql } from 'kysely';
import type { DeploymentRef } from '../model/sample.js';
import { type Database, type Tables, within } from './tables.js';

const ROWS_AT_ONCE = 2000;

/** Ahead of a cascade, which SQLite would do in one statement on the event loop. */
export async function deleteRows({ db, dialect }: Database, table: keyof Tables, ref: DeploymentRef): Promise<void> {
  if (dialect === 'postgres') return;
  const some = sql`select rowid from ${sql.table(table)} where ${within(ref)} limit ${ROWS_AT_ONCE}`;
  const statement = sql`delete from ${sql.table(table)} where rowid in (${some})`;
  while (Number((await statement.execute(db)).numAffectedRows) === ROWS_AT_ONCE);
}
