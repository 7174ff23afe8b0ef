import { TidemarkError } from '../model/errors.js';
import type { DeploymentRef } from '../model/sample.js';
import { quote } from '../model/text.js';
import type { KeyRing } from './key-ring.js';
import type { Row } from './rows.js';
import type { Db } from './tables.js';

export type SecretRecord = Omit<Row<'secrets'>, 'sealed'>;

const SHOWN = ['tenant', 'key', 'hidden', 'private', 'created_at', 'updated_at', 'created_by'] as const;

/** Each tenant's secrets, sealed in the database. */
export class Secrets {
  constructor(
    private readonly db: Db,
    private readonly ring: KeyRing,
  ) {}

  list(tenant: string): Promise<SecretRecord[]> {
    return this.db.selectFrom('secrets').select(SHOWN).where('tenant', '=', tenant).orderBy('key').execute();
  }

  /** It needs no key, so a secret whose key is lost can still be replaced or deleted. */
  async describe(tenant: string, key: string): Promise<SecretRecord> {
    const { sealed: _sealed, ...record } = await this.row(tenant, key);
    return record;
  }

  async get(tenant: string, key: string): Promise<SecretRecord & { value: string }> {
    const { sealed, ...record } = await this.row(tenant, key);
    return { ...record, value: this.ring.open(sealed, `${tenant}/${key}`) };
  }

  /** How a deployment reads the secrets that it names. */
  readerFor({ tenant }: DeploymentRef): (key: string) => Promise<string> {
    return async (key) => (await this.get(tenant, key)).value;
  }

  /** False where it exists and `replace` is off. */
  async put(record: SecretRecord, value: string, replace: boolean): Promise<boolean> {
    const { tenant, key, hidden, updated_at } = record;
    const sealed = this.ring.seal(value, `${tenant}/${key}`);
    const result = await this.db
      .insertInto('secrets')
      .values({
        tenant,
        key,
        hidden,
        private: record.private,
        updated_at,
        created_at: record.created_at,
        created_by: record.created_by,
        sealed,
      })
      .onConflict((conflict) =>
        replace
          ? conflict.columns(['tenant', 'key']).doUpdateSet({ sealed, hidden, private: record.private, updated_at })
          : conflict.doNothing(),
      )
      .executeTakeFirstOrThrow();
    return Number(result.numInsertedOrUpdatedRows) > 0;
  }

  async delete(tenant: string, key: string): Promise<void> {
    await this.db.deleteFrom('secrets').where('tenant', '=', tenant).where('key', '=', key).execute();
  }

  /** Seals every secret with the first key, which `generate` makes first. Older keys stay in the file, for snapshots. */
  async rotate(generate: boolean): Promise<{ key_id: string; resealed: number }> {
    const key_id = this.ring.sealingKey(generate);
    return this.db.transaction().execute(async (db) => {
      const rows = await db.selectFrom('secrets').selectAll().execute();
      for (const { tenant, key, sealed } of rows) {
        const resealed = this.ring.seal(this.ring.open(sealed, `${tenant}/${key}`), `${tenant}/${key}`);
        // One that was replaced meanwhile keeps its new value.
        await db
          .updateTable('secrets')
          .set({ sealed: resealed })
          .where('tenant', '=', tenant)
          .where('key', '=', key)
          .where('sealed', '=', sealed)
          .execute();
      }
      return { key_id, resealed: rows.length };
    });
  }

  /** How many were sealed with a key that is not here. */
  async unreadable(): Promise<number> {
    return (await this.db.selectFrom('secrets').select('sealed').execute()).filter(
      ({ sealed }) => !this.ring.canOpen(sealed),
    ).length;
  }

  private async row(tenant: string, key: string): Promise<Row<'secrets'>> {
    const row = await this.db
      .selectFrom('secrets')
      .selectAll()
      .where('tenant', '=', tenant)
      .where('key', '=', key)
      .executeTakeFirst();
    if (!row) throw new TidemarkError('not_found_error', `there is no secret ${quote(key)}`);
    return row;
  }
}
