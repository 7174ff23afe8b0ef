import { type RawBuilder, sql } from 'kysely';
import { knownTypes } from '../model/driver-spec.js';
import type { ExecutionRecord, ExecutionStatus } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import { type Row, toExecution } from './rows.js';
import { rowStatement, type Statement } from './statement.js';
import { BATCH_ROWS, type Db, within } from './tables.js';

const RUNNABLE = ['pending', 'started', 'cancelling'] as const;

/** An execution on a node whose plug-in is not loaded is left as it is, for a worker that has the plug-in. */
function hasItsDrivers(types: readonly string[]): RawBuilder<boolean> {
  const stranded = sql`select 1 from nodes where nodes.tenant = executions.tenant
    and nodes.deployment = executions.deployment and nodes.driver not in (${sql.join(types)})`;
  return sql`not exists (${stranded} and nodes.held_by = executions.id)
    and (executions.draining = 0 or not exists (${stranded} and exists (select 1 from instances
      where instances.tenant = nodes.tenant and instances.deployment = nodes.deployment
        and instances.node = nodes.node and instances.drain is not null)))`;
}

interface Taking {
  id: string;
  worker: string;
  now: number;
  until: number;
  lapsedClaim: number;
  lapsedUntil: number;
}

function takingWith(types: readonly string[]): Statement<Taking, Row<'executions'>> {
  return rowStatement((db, { id, worker, now, until, lapsedClaim, lapsedUntil }: Taking) =>
    db
      .updateTable('executions')
      .set((columns) => ({
        status: sql<ExecutionStatus>`case when status = 'pending' then 'started' else status end`,
        started_at: sql<number>`coalesce(started_at, ${now})`,
        claim: columns('claim', '+', 1),
        worker,
        claimed_until: until,
      }))
      .where('id', '=', id)
      .where('status', 'in', RUNNABLE)
      .where(hasItsDrivers(types))
      .where((row) =>
        row.or([row('claimed_until', '=', 0), row.and({ claim: lapsedClaim, claimed_until: lapsedUntil })]),
      )
      .returningAll(),
  );
}

/** What a claim looks like. Taking it and renewing it each change that. */
export interface ClaimMark {
  claim: number;
  /** By its writer's wall clock, so no other time is compared with it. 0 where the execution is free to take. */
  until: number;
}

/** An execution that should be running. */
export interface Runnable extends DeploymentRef, ClaimMark {
  id: string;
  worker: string | null;
}

/** Which worker runs which execution. A claim that is not renewed lapses, and another worker takes over. */
export class Claims {
  /** Its text names the types of driver that are loaded. */
  private taking: { types: string; run: Statement<Taking, Row<'executions'>> } | undefined;

  constructor(private readonly db: Db) {}

  /**
   * Undefined where the execution has ended, still waits its turn, or has a live worker.
   * @param lapsed A claim that has stood unchanged for too long. It is taken over if it still does.
   */
  async take(
    id: string,
    worker: string,
    now: number,
    until: number,
    lapsed?: ClaimMark,
  ): Promise<ExecutionRecord | undefined> {
    const types = knownTypes();
    if (this.taking?.types !== types.join()) this.taking = { types: types.join(), run: takingWith(types) };
    const values = { id, worker, now, until, lapsedClaim: lapsed?.claim ?? 0, lapsedUntil: lapsed?.until ?? 0 };
    const [row] = (await this.taking.run(this.db, values)).rows;
    return row && toExecution(row);
  }

  /** Returns those of `ids` that the worker still has, with their status. */
  async renew(worker: string, ids: string[], until: number): Promise<Map<string, ExecutionStatus>> {
    const held = new Map<string, ExecutionStatus>();
    for (const batch of chunked(ids, BATCH_ROWS)) {
      const rows = await this.db
        .updateTable('executions')
        .set({ claimed_until: until })
        .where('worker', '=', worker)
        .where('id', 'in', batch)
        .returning(['id', 'status'])
        .execute();
      for (const { id, status } of rows) held.set(id, status);
    }
    return held;
  }

  /** @param until 0 frees it at once. Any other leaves a claim with no worker, which soon lapses. */
  async release({ id, claim }: ExecutionRecord, until: number): Promise<void> {
    await this.db
      .updateTable('executions')
      .set({ claimed_until: until, worker: null })
      .where('id', '=', id)
      .where('claim', '=', claim)
      .execute();
  }

  /** For a server that knows that it is alone: whoever held a claim is gone. */
  async releaseAll(): Promise<void> {
    await this.db
      .updateTable('executions')
      .set({ claimed_until: 0, worker: null })
      .where('status', 'in', RUNNABLE)
      .execute();
  }

  /** Oldest first, and all of them, so that one tenant's backlog hides nobody else's. */
  runnable(): Promise<Runnable[]> {
    return this.db
      .selectFrom('executions')
      .select(['id', 'tenant', 'deployment', 'worker', 'claim', 'claimed_until as until'])
      .where('status', 'in', RUNNABLE)
      .orderBy('sequence')
      .execute();
  }

  async recordedSteps(execution: ExecutionRecord): Promise<Map<string, unknown>> {
    const rows = await this.db
      .selectFrom('steps')
      .select(['step', 'result'])
      .where(within(execution))
      .where('execution_id', '=', execution.id)
      .execute();
    return new Map(rows.map(({ step, result }) => [step, JSON.parse(result)]));
  }
}
