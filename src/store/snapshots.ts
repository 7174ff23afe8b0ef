import { sql } from 'kysely';
import { supervisedTypes } from '../model/driver-spec.js';
import { ACTIVE_STATUSES } from '../model/records.js';
import { TidemarkError } from '../util/errors.js';
import { quote } from '../util/text.js';
import { countMembers } from './leases.js';
import { migrate } from './migrations.js';
import type { Row } from './rows.js';
import { fileOf, longTransaction, openSqliteOnThread } from './sqlite.js';
import { attaching, copyAttached, copyRows } from './table-copy.js';
import { consistently, type Database, type Db, TABLE_KEYS, type Tables } from './tables.js';

/*
 * A snapshot is a SQLite database of the state, whichever back end it came from. So one from an
 * earlier version is brought up to date by the same migrations as a data folder.
 */

const COPIED = Object.entries(TABLE_KEYS).flatMap(([table, key]) =>
  key ? [[table as keyof Tables, key] as const] : [],
);
const PART_BYTES = 2 ** 20;

async function withFile<T>(file: string, now: number, body: (db: Db) => Promise<T>): Promise<T> {
  const database = openSqliteOnThread(file);
  try {
    await migrate(database, now);
    const result = await body(database.db);
    await sql`pragma wal_checkpoint(truncate)`.execute(database.db);
    return result;
  } finally {
    await database.db.destroy();
  }
}

function refuse(message: string): never {
  throw new TidemarkError('illegal_action_error', message);
}

/** Snapshots are kept in the database, so that every replica has them. */
export class Snapshots {
  private readonly db: Db;
  private readonly stopping = new AbortController();
  /** Aborts when the server stops. */
  readonly signal: AbortSignal = this.stopping.signal;

  constructor(private readonly database: Database) {
    this.db = database.db;
  }

  /** Gives up whatever is being made, checked or restored, which may take longer than a stop should. */
  stop(): void {
    this.stopping.abort(
      new TidemarkError('service_unavailable_error', 'the server is stopping, so nothing was changed'),
    );
  }

  /** Writes the state, as of one moment, to a new SQLite file. */
  dump(file: string, now: number): Promise<void> {
    const { database, signal } = this;
    const own = fileOf(this.db);
    return withFile(file, now, (copy) =>
      own === undefined
        ? copy.transaction().execute((to) => consistently(database, (from) => copyRows(from, to, COPIED, signal)))
        : attaching(copy, own, () => copy.transaction().execute((to) => copyAttached(to, COPIED, signal))),
    );
  }

  /** Throws where the file is not a whole database of Tidemark's that this version can read. */
  async check(file: string, now: number): Promise<void> {
    const { db } = openSqliteOnThread(file);
    try {
      const { rows } = await sql<{ quick_check: string }>`pragma quick_check`.execute(db);
      if (rows[0]?.quick_check !== 'ok') throw new Error('its database is damaged');
      await db.selectFrom('installation').select('id').executeTakeFirstOrThrow();
      await migrate({ db, dialect: 'sqlite' }, now);
    } finally {
      await db.destroy();
    }
  }

  /** Replaces the state with the file's in one transaction. The user `keep` stays as it is here. */
  load(file: string, now: number, force: boolean, keep: string): Promise<void> {
    const attached = fileOf(this.db) === undefined ? undefined : file;
    const replace = async (from: Db, to: Db): Promise<void> => {
      // Takes every deployment's lock, so that no action is half way through.
      const present = await to
        .updateTable('deployments')
        .set((row) => ({ revision: row('revision', '+', 1) }))
        .returning('revision')
        .execute();
      await this.checkRoom(from, to, force, present.length);
      const kept = await to.selectFrom('users').selectAll().where('username', '=', keep).execute();
      await (attached ? copyAttached(to, COPIED, this.signal) : copyRows(from, to, COPIED, this.signal));
      for (const user of kept)
        await to
          .insertInto('users')
          .values(user)
          .onConflict((conflict) => conflict.column('username').doUpdateSet(user))
          .execute();
      // Other replicas know a change by its revision.
      const past = present.reduce((most, { revision }) => Math.max(most, revision), 0);
      await to
        .updateTable('deployments')
        .set((row) => ({ revision: row('revision', '+', past) }))
        .execute();
      await to
        .updateTable('executions')
        .set({ worker: null, claimed_until: 0 })
        .where('ended_at', 'is', null)
        .execute();
      for (const table of this.database.dialect === 'postgres' ? ['executions', 'events', 'decisions'] : []) {
        const counter = sql`pg_get_serial_sequence(${table}, 'sequence')`;
        await sql`select setval(${counter}, greatest(nextval(${counter}), (select max(sequence) from ${sql.table(table)})))`.execute(
          to,
        );
      }
    };
    return withFile(file, now, (from) => longTransaction(this.db, (to) => replace(from, to), attached));
  }

  list(): Promise<Row<'snapshots'>[]> {
    return this.db.selectFrom('snapshots').selectAll().orderBy('created_at').orderBy('id').execute();
  }

  async get(id: string): Promise<Row<'snapshots'>> {
    const row = await this.db.selectFrom('snapshots').selectAll().where('id', '=', id).executeTakeFirst();
    if (!row) throw new TidemarkError('not_found_error', `there is no snapshot ${quote(id)}`);
    return row;
  }

  add(row: Row<'snapshots'>, archive: Buffer): Promise<void> {
    return longTransaction(this.db, async (db) => {
      const added = await db
        .insertInto('snapshots')
        .values(row)
        .onConflict((conflict) => conflict.doNothing())
        .executeTakeFirstOrThrow();
      if (!added.numInsertedOrUpdatedRows)
        throw new TidemarkError('conflict_error', `snapshot "${row.id}" already exists`);
      for (let part = 0; part * PART_BYTES < archive.length; part++) {
        this.signal.throwIfAborted();
        await db
          .insertInto('snapshot_parts')
          .values({
            snapshot: row.id,
            part,
            content: archive.toString('base64', part * PART_BYTES, (part + 1) * PART_BYTES),
          })
          .execute();
      }
    });
  }

  async archive(id: string): Promise<Buffer> {
    const archive = Buffer.alloc((await this.get(id)).bytes);
    for (let part = 0; part * PART_BYTES < archive.length; part++) {
      const row = await this.db
        .selectFrom('snapshot_parts')
        .select('content')
        .where('snapshot', '=', id)
        .where('part', '=', part)
        .executeTakeFirst();
      if (!row) throw new TidemarkError('not_found_error', `snapshot ${quote(id)} has just been deleted`);
      archive.write(row.content, part * PART_BYTES, 'base64');
    }
    return archive;
  }

  async delete(id: string): Promise<void> {
    await longTransaction(this.db, (db) => db.deleteFrom('snapshots').where('id', '=', id).execute());
  }

  private async checkRoom(from: Db, to: Db, force: boolean, deployments: number): Promise<void> {
    const first = (db: Db, table: 'blueprints' | 'secrets'): Promise<unknown> =>
      db.selectFrom(table).select('tenant').limit(1).executeTakeFirst();
    if (!force && (deployments > 0 || (await first(to, 'blueprints')) || (await first(to, 'secrets'))))
      refuse(
        'this server has deployments, blueprints or secrets, which a restore would replace; ask for force (--force) to do so',
      );
    const running = await to
      .selectFrom('executions')
      .select('id')
      .where('status', 'in', ACTIVE_STATUSES)
      .executeTakeFirst();
    if (running) refuse(`execution ${running.id} is running; activate maintenance mode, and wait for it`);
    const processNode = (db: Db): Promise<{ deployment: string; driver: string } | undefined> =>
      db
        .selectFrom('nodes')
        .select(['deployment', 'driver'])
        .where('driver', 'in', supervisedTypes())
        .executeTakeFirst();
    const ours = await processNode(to);
    if (ours) refuse(`the processes of "${ours.deployment}" would be left running unseen; delete it first`);
    const theirs = await processNode(from);
    if (theirs && this.database.dialect === 'postgres' && (await countMembers(to)) > 1)
      refuse(
        `"${theirs.deployment}" uses the ${theirs.driver} driver, which needs one server and no other replica or worker`,
      );
  }
}
