import type { Row } from './rows.js';
import { rowStatement } from './statement.js';
import type { Db } from './tables.js';

const selectMode = rowStatement((db) => db.selectFrom('maintenance').selectAll());

export async function maintenanceMode(db: Db): Promise<Row<'maintenance'> | undefined> {
  return (await selectMode(db, {})).rows[0];
}

/** Raising every revision waits for the actions under way, so none that began before this commits after it. */
export function setMaintenanceMode(db: Db, by: string | undefined, now: number): Promise<void> {
  return db.transaction().execute(async (transaction) => {
    await transaction
      .updateTable('deployments')
      .set((row) => ({ revision: row('revision', '+', 1) }))
      .execute();
    await (by === undefined
      ? transaction.deleteFrom('maintenance')
      : transaction
          .insertInto('maintenance')
          .values({ id: 1, requested_by: by, requested_at: now })
          .onConflict((conflict) => conflict.doNothing())
    ).execute();
  });
}
