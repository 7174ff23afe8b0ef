import type { Insertable } from 'kysely';
import { ACTIVE_STATUSES } from '../model/records.js';
import type { DeploymentRef, NodeRef } from '../model/sample.js';
import type { Row } from './rows.js';
import { statement } from './statement.js';
import { type Db, type Tables, within } from './tables.js';

/* What every execution runs, from its admission to its end. */

type ExecutionRef = DeploymentRef & { id: string };

export const insertExecution = statement((db, row: Insertable<Tables['executions']>) =>
  db.insertInto('executions').values(row).returningAll(),
);

/** `pattern` is for LIKE, on the JSON of their nodes. */
export const selectActive = statement((db, values: DeploymentRef & { pattern: string }) =>
  db
    .selectFrom('executions')
    .selectAll()
    .where(within(values))
    .where('status', 'in', ACTIVE_STATUSES)
    .where('nodes', 'like', values.pattern)
    .orderBy('sequence'),
);

export const selectOneQueued = statement((db, ref: DeploymentRef) =>
  db.selectFrom('executions').select('sequence').where(within(ref)).where('status', '=', 'queued').limit(1),
);

export function locking(db: Db, ref: ExecutionRef) {
  return db
    .updateTable('executions')
    .set((columns) => ({ claim: columns.ref('claim') }))
    .where(within(ref))
    .where('id', '=', ref.id);
}

export const lockClaim = statement((db, ref: ExecutionRef) => locking(db, ref).returning(['claim', 'status']));

export const endExecution = statement(
  (db, { id, ...ending }: Pick<Row<'executions'>, 'id' | 'status' | 'error' | 'warnings' | 'ended_at'>) =>
    db.updateTable('executions').set(ending).where('id', '=', id),
);

export const insertStep = statement((db, row: Row<'steps'>) => db.insertInto('steps').values(row));

export const deleteSteps = statement((db, ref: ExecutionRef) =>
  db.deleteFrom('steps').where(within(ref)).where('execution_id', '=', ref.id),
);

export function holding(db: Db, ref: ExecutionRef, nodes: readonly string[]) {
  return db
    .updateTable('nodes')
    .set((row) => ({ held_by: ref.id, version: row('version', '+', 1) }))
    .where(within(ref))
    .where('node', 'in', nodes)
    .where('held_by', 'is', null);
}

export const holdNode = statement((db, ref: ExecutionRef & NodeRef) => holding(db, ref, [ref.node]));

export const freeNodes = statement((db, ref: ExecutionRef) =>
  db
    .updateTable('nodes')
    .set((row) => ({ held_by: null, version: row('version', '+', 1) }))
    .where(within(ref))
    .where('held_by', '=', ref.id)
    .returning('node'),
);
