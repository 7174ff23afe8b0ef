import type { Outbox } from '../model/notice.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Row } from './rows.js';
import { BATCH_ROWS, type Db, within } from './tables.js';

/** How far a deployment's news has been passed on. */
export interface Progress {
  /** The last event that was looked at. */
  event: number;
  /** What each address has been told, and not yet told has cleared. The value is when it was last seen. */
  told: Record<string, number>;
}

/** An execution that has succeeded or failed, with the event that says so and the decision that began it. */
export interface Ending
  extends Pick<
    Row<'executions'>,
    'id' | 'workflow' | 'kind' | 'status' | 'error' | 'warnings' | 'parameters' | 'nodes' | 'dry_run' | 'created_by'
  > {
  event: number;
  time: number;
  decision: Pick<Row<'decisions'>, 'from_count' | 'to_count' | 'reasons'> | undefined;
}

/** Undefined stands for an outbox that is not there, or is to be deleted. */
export type OutboxChange = (outbox: Outbox | undefined) => Outbox | undefined;

async function changeOutbox(db: Db, address: string, change: OutboxChange): Promise<void> {
  // Writing first locks the row, whether or not there was one.
  const { content } = await db
    .insertInto('outboxes')
    .values({ address, due_at: 0, content: '' })
    .onConflict((conflict) => conflict.column('address').doUpdateSet({ address }))
    .returning('content')
    .executeTakeFirstOrThrow();
  const outbox = change(content === '' ? undefined : (JSON.parse(content) as Outbox));
  if (!outbox) await db.deleteFrom('outboxes').where('address', '=', address).execute();
  else
    await db
      .updateTable('outboxes')
      .set({ due_at: outbox.dueAt, content: JSON.stringify(outbox) })
      .where('address', '=', address)
      .execute();
}

/** What has been notified, and what waits to be. Every replica sees the same. */
export class Notices {
  constructor(private readonly db: Db) {}

  async progress(ref: DeploymentRef): Promise<Progress | undefined> {
    const row = await this.db.selectFrom('notified').select('content').where(within(ref)).executeTakeFirst();
    return row && (JSON.parse(row.content) as Progress);
  }

  async forget(ref: DeploymentRef): Promise<void> {
    await this.db.deleteFrom('notified').where(within(ref)).execute();
  }

  /** An event whose time is past `future` is from before a step back of the clock, so it is earlier too. */
  async lastEventBefore(ref: DeploymentRef, time: number, future: number): Promise<number> {
    const earlier = this.db
      .selectFrom('events')
      .select('sequence')
      .where(within(ref))
      .where((row) => row.or([row('time', '<', time), row('time', '>', future)]));
    return (await earlier.orderBy('sequence', 'desc').limit(1).executeTakeFirst())?.sequence ?? 0;
  }

  /** An execution ends under its deployment's lock, so none can appear later with a lower number. */
  async endingsAfter(ref: DeploymentRef, event: number): Promise<Ending[]> {
    const ended = await this.db
      .selectFrom('events')
      .innerJoin('executions', 'executions.id', 'events.execution_id')
      .select(['events.sequence as event', 'time', 'id', 'executions.workflow', 'executions.kind', 'status', 'error'])
      .select(['warnings', 'parameters', 'nodes', 'dry_run', 'created_by'])
      .where('events.tenant', '=', ref.tenant)
      .where('events.deployment', '=', ref.deployment)
      .where('events.sequence', '>', event)
      .where('type', 'in', ['workflow_succeeded', 'workflow_failed'])
      .orderBy('events.sequence')
      .limit(BATCH_ROWS)
      .execute();
    if (ended.length === 0) return [];
    const ids = ended.map(({ id }) => id);
    const decisions = await this.db
      .selectFrom('decisions')
      .select(['execution_id', 'from_count', 'to_count', 'reasons'])
      .where(within(ref))
      .where('execution_id', 'in', ids)
      .execute();
    const byExecution = new Map(decisions.map((decision) => [decision.execution_id, decision]));
    return ended.map((row) => ({ ...row, decision: byExecution.get(row.id) }));
  }

  /** Moves on and posts in one transaction. False, with nothing done, where another replica has moved on first. */
  advance(
    ref: DeploymentRef,
    from: Progress | undefined,
    to: Progress,
    posts: ReadonlyMap<string, OutboxChange>,
  ): Promise<boolean> {
    const content = JSON.stringify(to);
    return this.db.transaction().execute(async (db) => {
      const deployment = db
        .selectFrom('deployments')
        .select((row) => ['tenant', 'deployment', row.val(content).as('content')])
        .where(within(ref));
      const writing = from
        ? db
            .updateTable('notified')
            .set({ content })
            .where(within(ref))
            .where('content', '=', JSON.stringify(from))
            .returning('tenant')
        : db
            .insertInto('notified')
            .columns(['tenant', 'deployment', 'content'])
            .expression(deployment)
            .onConflict((conflict) => conflict.doNothing())
            .returning('tenant');
      if ((await writing.execute()).length === 0) return false;
      // In one order, so that two replicas cannot each wait for the other.
      for (const address of [...posts.keys()].sort())
        await changeOutbox(db, address, posts.get(address) as OutboxChange);
      return true;
    });
  }

  /** Oldest first, and all of them, so that one tenant's backlog hides nobody else's. */
  async due(now: number): Promise<string[]> {
    const rows = await this.db
      .selectFrom('outboxes')
      .select('address')
      .where('due_at', '<=', now)
      .orderBy('due_at')
      .execute();
    return rows.map(({ address }) => address);
  }

  async *outboxes(): AsyncIterable<[address: string, outbox: Outbox]> {
    for (let after: string | undefined = ''; after !== undefined; ) {
      const later = this.db.selectFrom('outboxes').select(['address', 'content']).where('address', '>', after);
      const rows: { address: string; content: string }[] = await later.orderBy('address').limit(BATCH_ROWS).execute();
      for (const { address, content } of rows) yield [address, JSON.parse(content) as Outbox];
      after = rows[BATCH_ROWS - 1]?.address;
    }
  }

  async outbox(address: string): Promise<Outbox | undefined> {
    const row = await this.db
      .selectFrom('outboxes')
      .select('content')
      .where('address', '=', address)
      .executeTakeFirst();
    return row && (JSON.parse(row.content) as Outbox);
  }

  changeOutbox(address: string, change: OutboxChange): Promise<void> {
    return this.db.transaction().execute((db) => changeOutbox(db, address, change));
  }
}
