import type { DecisionRecord, EventRecord } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { withinBatches } from './batches.js';
import { type Row, storable } from './rows.js';
import { statement } from './statement.js';
import { BATCH_ROWS, type Database, type Db } from './tables.js';

type NewRow<Table extends 'events' | 'decisions'> = Omit<Row<Table>, 'sequence'>;

const insertEvent = statement((db, row: NewRow<'events'>) => db.insertInto('events').values(row));
const insertDecision = statement((db, row: NewRow<'decisions'>) => db.insertInto('decisions').values(row));

export async function insertEvents(db: Db, events: readonly EventRecord[]): Promise<void> {
  for (const batch of chunked(events, BATCH_ROWS)) {
    const rows = batch.map((event) => ({
      tenant: event.tenant,
      deployment: event.deployment,
      time: event.time,
      type: event.type,
      level: event.level,
      kind: event.type === 'output' ? ('cloudify_log' as const) : ('cloudify_event' as const),
      message: storable(event.message),
      execution_id: event.executionId ?? null,
      workflow: event.workflow ?? null,
      node: event.node ?? null,
      instance: event.instance ?? null,
      operation: event.operation ?? null,
      source: event.source ?? null,
      target: event.target ?? null,
    }));
    await (rows[0] && !rows[1] ? insertEvent(db, rows[0]) : db.insertInto('events').values(rows).execute());
  }
}

export async function insertDecisions(db: Db, decisions: readonly DecisionRecord[]): Promise<void> {
  for (const batch of chunked(decisions, BATCH_ROWS)) {
    const rows = batch.map(({ tenant, deployment, node, time, from, to, ...decision }) => ({
      tenant,
      deployment,
      node,
      time,
      action: to > from ? ('scale_out' as const) : to < from ? ('scale_in' as const) : ('hold' as const),
      from_count: from,
      to_count: to,
      dry_run: Number(decision.dryRun),
      decided_by: decision.by,
      reasons: JSON.stringify(decision.reasons),
      statistics: JSON.stringify(decision.values ?? {}),
      execution_id: decision.executionId ?? null,
    }));
    await (rows[0] && !rows[1] ? insertDecision(db, rows[0]) : db.insertInto('decisions').values(rows).execute());
  }
}

/** In a transaction of its own, less the entries of deployments that are gone. */
export async function insertNotes(
  database: Database,
  decisions: readonly DecisionRecord[],
  events: readonly EventRecord[],
): Promise<void> {
  await database.db.transaction().execute(async (db) => {
    const existing = new Set<string>();
    for (const named of withinBatches([...decisions, ...events])) {
      const query = db.selectFrom('deployments').select(['tenant', 'deployment']).where(named);
      const rows = await query.$if(database.dialect === 'postgres', (locking) => locking.forKeyShare()).execute();
      for (const row of rows) existing.add(deploymentKey(row));
    }
    const exists = (entry: DeploymentRef): boolean => existing.has(deploymentKey(entry));
    await insertDecisions(db, decisions.filter(exists));
    await insertEvents(db, events.filter(exists));
  });
}

const PRUNE_ROWS = 5000;

/** Deletes events, decisions and ended executions older than `before`, in short statements. */
export async function pruneJournal(db: Db, before: number): Promise<void> {
  for (const [table, column] of [
    ['events', 'time'],
    ['decisions', 'time'],
    ['executions', 'ended_at'],
  ] as const) {
    let deleted: bigint;
    do {
      const old = db.selectFrom(table).select('sequence').where(column, '<', before).limit(PRUNE_ROWS);
      deleted = (await db.deleteFrom(table).where('sequence', 'in', old).executeTakeFirstOrThrow()).numDeletedRows;
    } while (deleted >= PRUNE_ROWS);
  }
}
