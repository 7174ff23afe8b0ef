import type { InstanceRecord, NodeRecord } from '../model/records.js';
import type { DeploymentRef, NodeRef } from '../model/sample.js';
import { mapInTurns } from '../util/slices.js';
import { fromInstance, type Row, toInstance, toNode } from './rows.js';
import { rowStatement, statement } from './statement.js';
import { type Db, within } from './tables.js';

/* Reads and writes one node, or one instance, as each step of an execution does. */

const selectNode = rowStatement((db, ref: NodeRef) =>
  db.selectFrom('nodes').selectAll().where(within(ref)).where('node', '=', ref.node),
);

const upsertNode = statement((db, row: NodeRef & Pick<Row<'nodes'>, 'driver' | 'spec' | 'state'>) =>
  db
    .insertInto('nodes')
    .values({ ...row, version: 1 })
    .onConflict((conflict) =>
      conflict.columns(['tenant', 'deployment', 'node']).doUpdateSet((columns) => ({
        driver: columns.ref('excluded.driver'),
        spec: columns.ref('excluded.spec'),
        state: columns.ref('excluded.state'),
        version: columns('nodes.version', '+', 1),
      })),
    ),
);

const selectInstances = statement((db, ref: NodeRef) =>
  db.selectFrom('instances').selectAll().where(within(ref)).where('node', '=', ref.node).orderBy('ordinal'),
);

const selectInstance = rowStatement((db, ref: DeploymentRef & { instance: string }) =>
  db.selectFrom('instances').selectAll().where(within(ref)).where('instance', '=', ref.instance),
);

const updateInstance = statement((db, { tenant, deployment, instance, ...columns }: Row<'instances'>) =>
  db.updateTable('instances').set(columns).where(within({ tenant, deployment })).where('instance', '=', instance),
);

/** Empty where there is no such node. */
export async function readNode(db: Db, { tenant, deployment }: DeploymentRef, node: string): Promise<NodeRecord[]> {
  return (await selectNode(db, { tenant, deployment, node })).rows.map(toNode);
}

export async function writeNode(
  db: Db,
  { tenant, deployment }: DeploymentRef,
  { node, spec, state }: Pick<NodeRecord, 'node' | 'spec' | 'state'>,
): Promise<void> {
  const driver = spec.driver.type;
  await upsertNode(db, { tenant, deployment, node, driver, spec: JSON.stringify(spec), state: JSON.stringify(state) });
}

export async function readInstancesOf(
  db: Db,
  { tenant, deployment }: DeploymentRef,
  node: string,
): Promise<InstanceRecord[]> {
  return mapInTurns((await selectInstances(db, { tenant, deployment, node })).rows, (row) => toInstance(row));
}

export async function readInstance(
  db: Db,
  { tenant, deployment }: DeploymentRef,
  instance: string,
): Promise<InstanceRecord | undefined> {
  const [row] = (await selectInstance(db, { tenant, deployment, instance })).rows;
  return row && toInstance(row);
}

export async function writeInstance(db: Db, record: InstanceRecord): Promise<void> {
  await updateInstance(db, fromInstance(record));
}
