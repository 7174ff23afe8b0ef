import { type RawBuilder, sql } from 'kysely';
import { BATCH_ROWS, type Db, type Tables } from './tables.js';

/* Replaces the rows of one database's tables with another's, in statements that are short enough to stop between. */

type AnyRow = Record<string, unknown>;

/** A table with the columns of its key. */
export type KeyedTable = readonly [table: keyof Tables, key: readonly string[]];

/** The name under which `attaching` makes a second SQLite file known. */
const ATTACHED = 'source';
const ROWS_IN_SQLITE = 20_000;

function columnList(names: readonly string[], suffix = ''): RawBuilder<unknown> {
  return sql.join(names.map((name) => sql`${sql.ref(name)}${sql.raw(suffix)}`));
}

/** The rows that follow `last`, or the first ones. */
function batchAfter(key: readonly string[], last: AnyRow | undefined, size: number): RawBuilder<unknown> {
  const after = last ? sql`where (${columnList(key)}) > (${sql.join(key.map((column) => last[column]))})` : sql``;
  return sql`${after} order by ${columnList(key)} limit ${size}`;
}

/** Between any two databases. Every row passes through this process. */
export async function copyRows(from: Db, to: Db, tables: readonly KeyedTable[], signal: AbortSignal): Promise<void> {
  for (const [table] of tables.toReversed()) await to.deleteFrom(table).execute();
  for (const [table, key] of tables) {
    // An archive's row may be tens of megabytes.
    const size = table === 'archives' ? 1 : BATCH_ROWS;
    for (let last: AnyRow | undefined; ; ) {
      signal.throwIfAborted();
      const batch = sql<AnyRow>`select * from ${sql.table(table)} ${batchAfter(key, last, size)}`;
      const { rows } = await batch.execute(from);
      if (rows.length === 0) break;
      for (const row of rows) if (row.bytes instanceof ArrayBuffer) row.bytes = Buffer.from(row.bytes);
      await to
        .insertInto(table)
        .values(rows as never)
        .execute();
      last = rows.at(-1);
    }
  }
}

/** Lets one connection to a SQLite database read another file. SQLite allows it only around a transaction. */
export async function attaching<T>(connection: Db, file: string, body: () => Promise<T>): Promise<T> {
  await sql`attach ${file} as ${sql.id(ATTACHED)}`.execute(connection);
  try {
    return await body();
  } finally {
    await sql`detach ${sql.id(ATTACHED)}`.execute(connection);
  }
}

/** From the attached file. The rows stay inside SQLite, which is many times faster. */
export async function copyAttached(to: Db, tables: readonly KeyedTable[], signal: AbortSignal): Promise<void> {
  const changes = async (statement: RawBuilder<unknown>): Promise<boolean> => {
    signal.throwIfAborted();
    return (await statement.execute(to)).numAffectedRows !== 0n;
  };
  for (const [table] of tables.toReversed()) {
    const target = sql.id('main', table);
    const some = sql`delete from ${target} where rowid in (select rowid from ${target} limit ${ROWS_IN_SQLITE})`;
    while (await changes(some));
  }
  for (const [table, key] of tables) {
    const target = sql.id('main', table);
    const { rows } = await sql<{ name: string }>`select name from pragma_table_info(${table}, 'main')`.execute(to);
    const names = rows.map(({ name }) => name);
    // With the table's name, since SQLite takes a bare name that is no column for text.
    const values = columnList(names.map((name) => `${table}.${name}`));
    const insert = sql`insert into ${target} (${columnList(names)}) select ${values} from ${sql.id(ATTACHED, table)}`;
    const latest = sql<AnyRow>`select ${columnList(key)} from ${target} order by ${columnList(key, ' desc')} limit 1`;
    let last: AnyRow | undefined;
    while (await changes(sql`${insert} ${batchAfter(key, last, ROWS_IN_SQLITE)}`))
      [last] = (await latest.execute(to)).rows;
  }
}
