import { randomUUID } from 'node:crypto';
import { type ExecutionRecord, type ExecutionStatus, type Work, workflowName } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import { TidemarkError } from '../util/errors.js';
import type { Touched } from './change-log.js';
import {
  deleteSteps,
  endExecution,
  freeNodes,
  holding,
  holdNode,
  insertExecution,
  insertStep,
  lockClaim,
  selectActive,
  selectIfFree,
  selectOneQueued,
} from './execution-statements.js';
import { type Row, storable, toExecution } from './rows.js';
import { type Db, within } from './tables.js';

type NewExecution = Work & Pick<ExecutionRecord, 'nodes' | 'timeout' | 'createdBy' | 'dryRun' | 'request'>;

/** A deployment's executions and the holds that they have on its nodes, within one transaction. */
export class ExecutionChanges {
  /** The executions that became pending, for the queue once the transaction has committed. */
  readonly ready: string[] = [];

  constructor(
    private readonly db: Db,
    private readonly ref: DeploymentRef,
    private readonly touched: Touched,
  ) {}

  /** Oldest first. With `nodes`, those that are on any of them. */
  async active(nodes?: readonly string[]): Promise<ExecutionRecord[]> {
    // This only narrows the search, which matters when a thousand nodes of one deployment act at once.
    const pattern = nodes?.length === 1 ? `%"${nodes[0]?.replace(/[^\w.-]/gu, '%')}"%` : '%';
    const found = (await selectActive(this.db, { pattern, ...this.ref })).rows.map(toExecution);
    const wanted = new Set(nodes);
    return nodes ? found.filter((execution) => execution.nodes.some((node) => wanted.has(node))) : found;
  }

  /** Those that a new execution has to wait for: all active ones but the drains that hold nothing at the moment. */
  async inLine(nodes?: readonly string[]): Promise<ExecutionRecord[]> {
    // An execution holds its nodes unless it waits or drains, so this mostly saves a search through all that are active.
    const node = nodes?.length === 1 ? nodes[0] : undefined;
    if (node !== undefined && (await selectIfFree(this.db, { node, ...this.ref })).rows.length > 0) return [];
    const active = await this.active(nodes);
    if (!active.some(({ draining }) => draining)) return active;
    const held = this.db.selectFrom('nodes').select('held_by').where(within(this.ref)).where('held_by', 'is not', null);
    const holders = new Set((await held.execute()).map(({ held_by }) => held_by));
    return active.filter(({ id, draining }) => !draining || holders.has(id));
  }

  /** Locks the row, so that no other worker can claim it before this transaction ends. */
  async lock(id: string): Promise<ExecutionRecord | undefined> {
    const row = await this.db
      .updateTable('executions')
      .set((columns) => ({ claim: columns.ref('claim') }))
      .where(within(this.ref))
      .where('id', '=', id)
      .returningAll()
      .executeTakeFirst();
    return row && toExecution(row);
  }

  /**
   * The same for each step, which should not read a list of 10,000 nodes again.
   * `secrets` is 1 where the deployment has ever been given one.
   */
  async lockClaim(id: string): Promise<(Pick<ExecutionRecord, 'claim' | 'status'> & { secrets: number }) | undefined> {
    return (await lockClaim(this.db, { id, ...this.ref })).rows[0];
  }

  /** A pending execution takes hold of its nodes, and is refused if another has one of them. */
  async add(
    execution: NewExecution,
    status: 'pending' | 'queued' | 'terminated',
    now: number,
  ): Promise<ExecutionRecord> {
    const row: Row<'executions'> = {
      sequence: 0,
      id: randomUUID(),
      tenant: this.ref.tenant,
      deployment: this.ref.deployment,
      workflow: workflowName(execution),
      kind: execution.workflow,
      request: execution.request ? JSON.stringify(execution.request.parameters) : null,
      parameters: JSON.stringify(execution.parameters),
      nodes: JSON.stringify(execution.nodes),
      status,
      dry_run: Number(execution.dryRun),
      timeout: execution.timeout,
      claim: 0,
      claimed_until: 0,
      created_by: execution.createdBy,
      created_at: now,
      ended_at: status === 'terminated' ? now : null,
      started_at: null,
      worker: null,
      error: null,
      warnings: null,
      draining: 0,
    };
    const { sequence: _, ...columns } = row;
    Object.assign(row, (await insertExecution(this.db, columns)).rows[0]);
    if (status === 'pending') {
      await this.hold(row.id, execution.nodes);
      this.ready.push(row.id);
    }
    return toExecution(row);
  }

  async setStatus(id: string, status: ExecutionStatus): Promise<void> {
    await this.db.updateTable('executions').set({ status }).where('id', '=', id).execute();
  }

  async end(
    id: string,
    status: ExecutionStatus,
    error: string | undefined,
    now: number,
    warnings: readonly string[] = [],
  ): Promise<void> {
    await endExecution(this.db, {
      id,
      status,
      error: error === undefined ? null : storable(error),
      warnings: warnings.length > 0 ? JSON.stringify(warnings) : null,
      ended_at: now,
    });
    await deleteSteps(this.db, { id, ...this.ref });
    await this.release(id);
  }

  /** From now on it holds its nodes only between `holdAgain` and `release`. */
  async beginDraining(id: string): Promise<void> {
    await this.db.updateTable('executions').set({ draining: 1 }).where('id', '=', id).execute();
    await this.release(id);
  }

  /**
   * For a draining execution. False where it has to wait for another. It does not wait for an uninstall or a custom
   * workflow, since those may be waiting for it.
   */
  async holdAgain({ id, nodes }: ExecutionRecord): Promise<boolean> {
    const rows = await this.db
      .selectFrom('nodes')
      .select(['node', 'held_by'])
      .where(within(this.ref))
      .where('node', 'in', nodes)
      .execute();
    const holders = new Set(rows.map(({ held_by }) => held_by));
    const others = (await this.active(nodes)).filter((other) => other.id !== id && holders.has(other.id));
    if (others.some(({ workflow }) => workflow !== 'uninstall' && workflow !== 'custom')) return false;
    const free = rows.flatMap(({ node, held_by }) => (held_by === null ? node : []));
    if (free.length > 0) await this.hold(id, free);
    return true;
  }

  /** Frees its nodes, and lets the executions that waited for them go, in their order. */
  async release(id: string): Promise<void> {
    for (const { node } of (await freeNodes(this.db, { id, ...this.ref })).rows) this.touched.nodes.add(node);

    if ((await selectOneQueued(this.db, this.ref)).rows.length === 0) return;
    const active = await this.inLine();
    const taken = new Set(active.filter((other) => other.status !== 'queued').flatMap((other) => other.nodes));
    for (const waiting of active.filter((other) => other.status === 'queued')) {
      if (!waiting.nodes.some((node) => taken.has(node))) {
        await this.setStatus(waiting.id, 'pending');
        await this.hold(waiting.id, waiting.nodes);
        this.ready.push(waiting.id);
      }
      for (const node of waiting.nodes) taken.add(node);
    }
  }

  async recordStep(id: string, step: string, result: unknown): Promise<void> {
    await insertStep(this.db, { execution_id: id, step, result: JSON.stringify(result ?? null), ...this.ref });
  }

  private async hold(id: string, nodes: string[]): Promise<void> {
    for (const node of nodes) this.touched.nodes.add(node);
    const ref = { id, ...this.ref };
    const held =
      nodes.length === 1
        ? (await holdNode(this.db, { node: nodes[0] as string, ...ref })).numAffectedRows
        : (await holding(this.db, ref, nodes).executeTakeFirstOrThrow()).numUpdatedRows;
    if (Number(held) < nodes.length) {
      throw new TidemarkError('existing_running_execution_error', `another execution holds one of ${nodes.join(', ')}`);
    }
  }
}
