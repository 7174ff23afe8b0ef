import { noSuch } from '../../store/people.js';
import type { Row } from '../../store/rows.js';
import { longTransaction } from '../../store/sqlite.js';
import type { Db } from '../../store/tables.js';
import { TidemarkError } from '../../util/errors.js';
import { plural, quote } from '../../util/text.js';

const LARGE_ARCHIVE = 4 * 2 ** 20;

export type BlueprintRow = Row<'blueprints'>;

/** Keeps this upload from being deleted until the transaction ends. */
export async function holdBlueprint(db: Db, { id, upload }: BlueprintRow): Promise<void> {
  const held = await db.updateTable('blueprints').set({ id }).where('upload', '=', upload).executeTakeFirstOrThrow();
  if (Number(held.numUpdatedRows) === 0) throw noSuch('blueprint', id);
}

/** Uploaded blueprints. Their archives are in the database, where every replica and worker can reach them. */
export class Blueprints {
  constructor(private readonly db: Db) {}

  add(row: BlueprintRow, archive: Buffer): Promise<void> {
    const write = async (db: Db): Promise<void> => {
      const added = await db
        .insertInto('blueprints')
        .values(row)
        .onConflict((conflict) => conflict.doNothing())
        .executeTakeFirstOrThrow();
      if (Number(added.numInsertedOrUpdatedRows) === 0)
        throw new TidemarkError(
          'conflict_error',
          `blueprint ${quote(row.id)} already exists; delete it, or use another id`,
        );
      await db.insertInto('archives').values({ upload: row.upload, bytes: archive }).execute();
    };
    return archive.length > LARGE_ARCHIVE ? longTransaction(this.db, write) : this.db.transaction().execute(write);
  }

  async get(tenant: string, id: string): Promise<BlueprintRow> {
    const row = await this.db
      .selectFrom('blueprints')
      .selectAll()
      .where('tenant', '=', tenant)
      .where('id', '=', id)
      .executeTakeFirst();
    if (!row) throw noSuch('blueprint', id);
    return row;
  }

  async archive({ id, upload }: BlueprintRow): Promise<Buffer> {
    const row = await this.db.selectFrom('archives').select('bytes').where('upload', '=', upload).executeTakeFirst();
    if (!row) throw noSuch('blueprint', id);
    return row.bytes instanceof ArrayBuffer ? Buffer.from(row.bytes) : row.bytes;
  }

  async setPrivate({ upload }: BlueprintRow, isPrivate: boolean): Promise<void> {
    await this.db
      .updateTable('blueprints')
      .set({ private: Number(isPrivate) })
      .where('upload', '=', upload)
      .execute();
  }

  async setLabels({ upload }: BlueprintRow, labels: string): Promise<void> {
    await this.db.updateTable('blueprints').set({ labels }).where('upload', '=', upload).execute();
  }

  async uploads(): Promise<Set<string>> {
    return new Set((await this.db.selectFrom('blueprints').select('upload').execute()).map(({ upload }) => upload));
  }

  delete(tenant: string, id: string): Promise<BlueprintRow> {
    return this.db.transaction().execute(async (db) => {
      // Deleting first waits for a deployment that is being made from it.
      const row = await db
        .deleteFrom('blueprints')
        .where('tenant', '=', tenant)
        .where('id', '=', id)
        .returningAll()
        .executeTakeFirst();
      if (!row) throw noSuch('blueprint', id);
      const users = await db
        .selectFrom('deployments')
        .select('deployment')
        .where('tenant', '=', tenant)
        .where('blueprint', '=', id)
        .execute();
      if (users.length > 0)
        throw new TidemarkError(
          'blueprint_in_use',
          `blueprint ${quote(id)} is in use by ${plural(users.length, 'deployment')}, which must be deleted first`,
        );
      await db.deleteFrom('archives').where('upload', '=', row.upload).execute();
      return row;
    });
  }
}
