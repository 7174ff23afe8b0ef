import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import {
  type DatabaseConnection,
  type Driver,
  Kysely,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import Sqlite from 'libsql';
import { wholeTurn } from '../util/slices.js';
import { TURN_MS } from '../util/turns.js';
import { endStatement, SqliteThread } from './sqlite-thread.js';
import type { Query } from './statement.js';
import { attaching } from './table-copy.js';
import type { Database, Db, Tables } from './tables.js';

/** `full` because an execution lost in a power cut would leave its instances unknown. */
const SETTINGS = 'pragma journal_mode = wal; pragma synchronous = full; pragma foreign_keys = on';
/** How long a statement waits for a lock that another process holds. */
const PATIENCE_MS = 5000;
const RETRY_MS = 20;
const CACHED_STATEMENTS = 500;
const LONGEST_CACHED = 4000;
/** While others wait, a group stays open for this long. A commit takes about 5 ms, however little it writes. */
const GROUP_MS = 100;
/** As many as libsql fetches together. */
const ROWS_AT_ONCE = 100;

/** Transactions that share one write to the disk. */
interface Group {
  openedAt: number;
  written: Promise<void>;
  resolve(): void;
  reject(error: unknown): void;
}

interface Prepared {
  statement: Sqlite.Statement;
  /** Undefined where it gives no rows. */
  columns: string[] | undefined;
}

/** Rows come as lists, since libsql takes twice as long to name their columns. */
function toRow<Row>(columns: string[], values: unknown[]): Row {
  const row: Record<string, unknown> = {};
  for (let index = 0; index < columns.length; index++) row[columns[index] as string] = values[index];
  return row as Row;
}

const CHANGES_SCHEMA = /^(?:alter|drop)/;
const WRITES = /^(?:insert|update|delete)/;

/**
 * Kysely's own SQLite driver prepares each statement anew, and wakes every waiter on each release:
 * half a million wake-ups when a thousand nodes act in one second. And waiting for the disk takes longer than most
 * transactions do, so those that queue up are committed together, each under a savepoint. Nobody, not even a reader,
 * gets an answer before all that it could have seen is on the disk.
 */
class SqliteDriver implements Driver, DatabaseConnection {
  private readonly statements = new Map<string, Prepared>();
  private lastInLine: Promise<void> = Promise.resolve();
  private waiting = 0;
  private release: () => void = () => undefined;
  private yieldedAt = 0;
  private group: Group | undefined;

  constructor(
    private readonly file: Sqlite.Database,
    private readonly aside: Db | undefined,
    private readonly patienceMs: number,
  ) {}

  async init(): Promise<void> {}

  async acquireConnection(): Promise<DatabaseConnection> {
    const ahead = this.lastInLine;
    let release = (): void => undefined;
    this.lastInLine = new Promise((resolve) => {
      release = resolve;
    });
    this.waiting++;
    await ahead;
    if (this.isOverdue()) await this.giveWay();
    this.waiting--;
    this.release = release;
    return this;
  }

  async releaseConnection(): Promise<void> {
    const { group } = this;
    if (group && (this.waiting === 0 || performance.now() - group.openedAt > GROUP_MS)) this.commitGroup(group);
    this.release();
    await group?.written;
  }

  async beginTransaction(): Promise<void> {
    this.openGroup();
    this.file.exec('savepoint member');
  }

  async commitTransaction(): Promise<void> {
    this.file.exec('release member');
  }

  async rollbackTransaction(): Promise<void> {
    // On a full disk SQLite has rolled back already, and a second rollback's error would hide that one.
    if (this.file.inTransaction) this.file.exec('rollback to member; release member');
  }

  async executeQuery<Row>({ sql, parameters, oneRow }: Query): Promise<QueryResult<Row>> {
    if (this.isOverdue()) await this.giveWay();
    const writes = WRITES.test(sql);
    if (writes && this.waiting > 0) this.openGroup();
    // Outside a transaction a write commits after its last row, and `get` would not tell of that failing.
    const byGet = oneRow && (!writes || this.group !== undefined);
    // After anything but a `get` that succeeded, libsql's `get` runs with the parameters from before.
    const key = byGet ? `get ${sql}` : sql;
    for (const deadline = performance.now() + this.patienceMs; ; await delay(RETRY_MS)) {
      let prepared: Prepared | undefined;
      try {
        prepared = this.prepared(sql, key);
        const { statement, columns } = prepared;
        if (!columns) return { rows: [], numAffectedRows: BigInt(statement.run(parameters).changes) };
        if (!byGet) return { rows: await this.read<Row>(statement, columns, parameters) };
        const values = statement.get(parameters) as unknown[] | undefined;
        return { rows: values ? [toRow<Row>(columns, values)] : [] };
      } catch (error) {
        if (byGet) this.statements.delete(key);
        if (prepared) endStatement(this.file, prepared.statement, parameters);
        if (!this.file.inTransaction) this.endGroup()?.reject(error);
        if ((error as { code?: string }).code !== 'SQLITE_BUSY' || performance.now() > deadline) throw error;
      }
    }
  }

  streamQuery(): never {
    throw new Error('the store does not stream queries');
  }

  async destroy(): Promise<void> {
    await this.aside?.destroy();
    await this.lastInLine;
    this.statements.clear();
    this.file.close();
  }

  /** Leaves the file to another connection, for longer than a write would wait for its lock. */
  async standAside<T>(work: () => Promise<T>): Promise<T> {
    await this.acquireConnection();
    try {
      if (this.group) this.commitGroup(this.group);
      return await work();
    } finally {
      await this.releaseConnection();
    }
  }

  private isOverdue(): boolean {
    return performance.now() - this.yieldedAt > TURN_MS;
  }

  /** SQLite answers synchronously, so a long queue, transaction or answer would otherwise starve timers and sockets. */
  private async giveWay(): Promise<void> {
    await (performance.now() - this.yieldedAt > 10 * TURN_MS ? wholeTurn() : nextTurn());
    this.yieldedAt = performance.now();
  }

  private async read<Row>(
    statement: Sqlite.Statement,
    columns: string[],
    parameters: readonly unknown[],
  ): Promise<Row[]> {
    const rows: Row[] = [];
    for (const values of statement.iterate(parameters) as Iterable<unknown[]>)
      if (rows.push(toRow(columns, values)) % ROWS_AT_ONCE === 0 && this.isOverdue()) await this.giveWay();
    return rows;
  }

  private prepared(sql: string, key: string): Prepared {
    const known = this.statements.get(key);
    if (known) return known;
    if (this.statements.size >= CACHED_STATEMENTS || CHANGES_SCHEMA.test(sql)) this.statements.clear();
    const statement = this.file.prepare(sql);
    const columns = statement.reader
      ? statement
          .raw()
          .columns()
          .map(({ name }) => name)
      : undefined;
    const prepared = { statement, columns };
    // A long one has a row for each of many values, holds much memory, and seldom comes again.
    if (sql.length <= LONGEST_CACHED && !CHANGES_SCHEMA.test(sql)) this.statements.set(key, prepared);
    return prepared;
  }

  private openGroup(): void {
    if (this.group) return;
    this.file.exec('begin');
    const group = { openedAt: performance.now() } as Group;
    group.written = new Promise((resolve, reject) => Object.assign(group, { resolve, reject }));
    // It may fail before anyone waits for it.
    group.written.catch(() => undefined);
    this.group = group;
  }

  private endGroup(): Group | undefined {
    const { group } = this;
    this.group = undefined;
    return group;
  }

  private commitGroup(group: Group): void {
    this.endGroup();
    try {
      this.file.exec('commit');
      group.resolve();
    } catch (error) {
      group.reject(error);
      if (this.file.inTransaction) this.file.exec('rollback');
    }
  }
}

function over(driver: Driver): Db {
  return new Kysely<Tables>({
    dialect: {
      createAdapter: () => new SqliteAdapter(),
      createDriver: () => driver,
      createIntrospector: (instance) => new SqliteIntrospector(instance),
      createQueryCompiler: () => new SqliteQueryCompiler(),
    },
  });
}

const drivers = new WeakMap<Db, { driver: SqliteDriver; aside: Db; path: string }>();

export function openSqlite(path: string, patienceMs = PATIENCE_MS): Database {
  const file = new Sqlite(path);
  // From here on the driver waits for locks, since SQLite's own wait would hold the event loop.
  file.exec(`pragma busy_timeout = ${patienceMs}; ${SETTINGS}; pragma busy_timeout = 0`);
  // Nobody else can open a database that is in memory.
  const aside = path === ':memory:' ? undefined : openSqliteOnThread(path, patienceMs).db;
  const driver = new SqliteDriver(file, aside, patienceMs);
  const db = over(driver);
  if (aside) drivers.set(db, { driver, aside, path });
  return { db, dialect: 'sqlite' };
}

/** For a file that gets few statements, and long ones. */
export function openSqliteOnThread(path: string, patienceMs = PATIENCE_MS): Database {
  return { db: over(new SqliteThread(path, `pragma busy_timeout = ${patienceMs}; ${SETTINGS}`)), dialect: 'sqlite' };
}

/** The same database, for reads that may take long. PostgreSQL does not work on the event loop in any case. */
export function forLongReads(db: Db): Db {
  return drivers.get(db)?.aside ?? db;
}

/** Undefined for PostgreSQL, and for a database in memory. */
export function fileOf(db: Db): string | undefined {
  return drivers.get(db)?.path;
}

/**
 * A transaction that may write very much. Other statements wait for it, and the event loop does not.
 * @param attached Another file for it to read, where the database is a file.
 */
export function longTransaction<T>(db: Db, body: (db: Db) => Promise<T>, attached?: string): Promise<T> {
  const pair = drivers.get(db);
  if (!pair) return db.transaction().execute(body);
  return pair.aside.connection().execute((held) => {
    const work = (): Promise<T> => pair.driver.standAside(() => held.transaction().execute(body));
    return attached === undefined ? work() : attaching(held, attached, work);
  });
}
