import type { Expression, SqlBool } from 'kysely';
import type { DeploymentSpec } from '../model/deployment-spec.js';
import type { DeploymentRecord } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import { wholeTurn } from '../util/slices.js';
import { WeakValues } from '../util/weak-values.js';
import { fromDeployment, type Row, toDeployment } from './rows.js';
import { rowStatement } from './statement.js';
import { type Db, within } from './tables.js';

/*
 * Every transaction writes and reads its deployment's row. A large spec there would cost more than all the rest, so it
 * is kept in `large_specs`, and the row's own `spec` is empty.
 */

const LARGE_SPEC = 8192;
const KEPT = 8;

const raiseRevision = rowStatement((db, ref: DeploymentRef) =>
  db
    .updateTable('deployments')
    .set((columns) => ({ revision: columns('revision', '+', 1) }))
    .where(within(ref))
    .returningAll(),
);

function rowsOf(record: DeploymentRecord): { row: Row<'deployments'>; large?: Row<'large_specs'> } {
  const row = fromDeployment(record);
  const { tenant, deployment, spec } = row;
  return spec.length < LARGE_SPEC ? { row } : { row: { ...row, spec: '' }, large: { tenant, deployment, spec } };
}

/** Leaves a deployment of that name as it is. */
export async function insertDeployment(db: Db, record: DeploymentRecord): Promise<void> {
  const { row, large } = rowsOf(record);
  const { numInsertedOrUpdatedRows: inserted } = await db
    .insertInto('deployments')
    .values(row)
    .onConflict((conflict) => conflict.doNothing())
    .executeTakeFirstOrThrow();
  if (inserted && large) await db.insertInto('large_specs').values(large).execute();
}

export async function updateDeployment(db: Db, record: DeploymentRecord): Promise<void> {
  const { row, large } = rowsOf(record);
  await db.updateTable('deployments').set(row).where(within(record)).execute();
  await db.deleteFrom('large_specs').where(within(record)).execute();
  if (large) await db.insertInto('large_specs').values(large).execute();
}

/** Reads deployments, and parses each spec only once. Nobody alters a spec. */
export class DeploymentReader {
  private readonly specs = new WeakValues<DeploymentSpec>();
  /** Holds the latest large ones in a worker, which has no catalog to do so. */
  private latest: DeploymentSpec[] = [];

  /** Call it in a transaction, since a large spec takes a second statement. */
  async read(db: Db, condition: Expression<SqlBool>): Promise<DeploymentRecord[]> {
    const records: DeploymentRecord[] = [];
    for (const row of await db.selectFrom('deployments').selectAll().where(condition).execute())
      records.push(await this.recordOf(db, row));
    return records;
  }

  /** Raises its revision, which keeps other transactions from it until this one ends. */
  async lock(db: Db, { tenant, deployment }: DeploymentRef): Promise<DeploymentRecord | undefined> {
    const [row] = (await raiseRevision(db, { tenant, deployment })).rows;
    return row && this.recordOf(db, row);
  }

  private async recordOf(db: Db, row: Row<'deployments'>): Promise<DeploymentRecord> {
    const key = `${deploymentKey(row)} ${row.spec_digest}`;
    const known = this.specs.get(key);
    if (known) return toDeployment(row, known);
    const spec: DeploymentSpec = row.spec === '' ? await this.largeSpec(db, row) : JSON.parse(row.spec);
    return toDeployment(row, row.spec_digest === null ? spec : this.specs.add(key, spec));
  }

  private async largeSpec(db: Db, row: Row<'deployments'>): Promise<DeploymentSpec> {
    const stored = await db.selectFrom('large_specs').select('spec').where(within(row)).executeTakeFirstOrThrow();
    await wholeTurn();
    const spec: DeploymentSpec = JSON.parse(stored.spec);
    await wholeTurn();
    this.latest = [...this.latest.slice(1 - KEPT), spec];
    return spec;
  }
}
