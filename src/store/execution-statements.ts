import { type Insertable, sql } from 'kysely';
import { ACTIVE_STATUSES } from '../model/records.js';
import type { DeploymentRef, NodeRef } from '../model/sample.js';
import type { Row } from './rows.js';
import { isSqlite, rowStatement, statement } from './statement.js';
import { type Db, type Tables, within } from './tables.js';

/* What every execution runs, from its admission to its end. */

type ExecutionRef = DeploymentRef & { id: string };

export const insertExecution = rowStatement((db, row: Insertable<Tables['executions']>) =>
  db.insertInto('executions').values(row).returning('sequence'),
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

function queuedIn(db: Db, ref: DeploymentRef) {
  return db.selectFrom('executions').select('sequence').where(within(ref)).where('status', '=', 'queued').limit(1);
}

export const selectOneQueued = rowStatement(queuedIn);

/** Gives a row where nothing holds the node, and nothing in its deployment waits. */
export const selectIfFree = rowStatement((db, ref: NodeRef) =>
  db
    .selectFrom('nodes')
    .select('version')
    .where(within(ref))
    .where('node', '=', ref.node)
    .where('held_by', 'is', null)
    .where(({ not, exists }) => not(exists(queuedIn(db, ref)))),
);

/** In SQLite, the transaction has the only lock that there is already. */
export const lockClaim = rowStatement((db, ref: ExecutionRef) =>
  db
    .selectFrom('executions')
    .select([
      'claim',
      'status',
      sql<number>`cast(exists (select 1 from held_secrets where ${within(ref)}) as integer)`.as('secrets'),
    ])
    .where(within(ref))
    .where('id', '=', ref.id)
    .$if(!isSqlite(db), (query) => query.forUpdate()),
);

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
