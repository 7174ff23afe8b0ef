import { type RawBuilder, sql } from 'kysely';
import type { Database, Tables } from './tables.js';

const ROWS_AT_ONCE = 2000;

/**
 * Deletes rows that may be very many, and counts them. SQLite works on the event loop, so it gets short statements.
 * Call it in a transaction.
 * @param source Such as `from events where ...`.
 */
export async function deleteRows(
  { db, dialect }: Database,
  table: keyof Tables,
  source: RawBuilder<unknown>,
): Promise<number> {
  if (dialect === 'postgres') return Number((await sql`delete ${source}`.execute(db)).numAffectedRows);
  const { rows } = await sql<{ id: number }>`select rowid as id ${source}`.execute(db);
  for (let start = 0; start < rows.length; start += ROWS_AT_ONCE) {
    const ids = JSON.stringify(rows.slice(start, start + ROWS_AT_ONCE).map(({ id }) => id));
    await sql`delete from ${sql.table(table)} where rowid in (select value from json_each(${ids}))`.execute(db);
  }
  return rows.length;
}
