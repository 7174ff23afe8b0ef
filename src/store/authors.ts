import type { DeploymentRef } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';
import type { Row } from './rows.js';
import { BATCH_ROWS, type Db, within } from './tables.js';

/** A user, as their provider names them. */
export type Account = Pick<Row<'accounts'>, 'provider' | 'username'>;
export type Author = Account & Pick<Row<'authors'>, 'inherited'>;

const AUTHOR = ['provider', 'username', 'inherited'] as const;

/** Whose rights each part of a deployment uses. model/authorship.ts names the parts. */
export class Authors {
  constructor(private readonly db: Db) {}

  of(ref: DeploymentRef, part: string): Promise<Author | undefined> {
    return this.db.selectFrom('authors').select(AUTHOR).where(within(ref)).where('part', '=', part).executeTakeFirst();
  }

  /** By part. */
  async all(ref: DeploymentRef): Promise<Map<string, Author>> {
    const rows = await this.db
      .selectFrom('authors')
      .select(['part', ...AUTHOR])
      .where(within(ref))
      .execute();
    return new Map(rows.map(({ part, ...author }) => [part, author]));
  }

  async set({ tenant, deployment }: DeploymentRef, parts: readonly string[], author: Author): Promise<void> {
    for (const batch of chunked(parts, BATCH_ROWS))
      await this.db
        .insertInto('authors')
        .values(batch.map((part) => ({ tenant, deployment, part, ...author })))
        .onConflict((conflict) => conflict.columns(['tenant', 'deployment', 'part']).doUpdateSet(author))
        .execute();
  }

  async forget(ref: DeploymentRef, parts: readonly string[]): Promise<void> {
    for (const batch of chunked(parts, BATCH_ROWS))
      await this.db.deleteFrom('authors').where(within(ref)).where('part', 'in', batch).execute();
  }

  /** The deployments that have no author at all, having been stored by a release that recorded none. */
  unrecorded(): Promise<DeploymentRef[]> {
    const theirs = this.db.selectFrom('authors').select(['tenant', 'deployment']);
    return this.db.selectFrom('deployments').select(['tenant', 'deployment']).except(theirs).execute();
  }

  /** Sets them all at once, unless the deployment has gone, been made anew, or got its authors meanwhile. */
  adopt(ref: DeploymentRef, createdAt: number, parts: readonly [string[], Author][]): Promise<void> {
    return this.db.transaction().execute(async (db) => {
      const locked = await db
        .updateTable('deployments')
        .set({ created_at: createdAt })
        .where(within(ref))
        .where('created_at', '=', createdAt)
        .executeTakeFirstOrThrow();
      const authors = new Authors(db);
      if (locked.numUpdatedRows === 0n || (await authors.all(ref)).size > 0) return;
      for (const [ids, author] of parts) await authors.set(ref, ids, author);
    });
  }

  /** Who last changed the document, for as long as its event is kept. */
  async lastApply(ref: DeploymentRef): Promise<{ by: string; at: number } | undefined> {
    const event = await this.db
      .selectFrom('events')
      .select(['message', 'time'])
      .where(within(ref))
      .where('type', '=', 'document_applied')
      .orderBy('sequence', 'desc')
      .limit(1)
      .executeTakeFirst();
    return event && { by: event.message.replace(/ \w+ the deployment$/, ''), at: event.time };
  }

  /** Those who last set the runtime properties of some instance of the node, or of any node. */
  editors(ref: DeploymentRef, node?: string): Promise<Account[]> {
    const all = this.db.selectFrom('editors').select(['provider', 'username']).distinct().where(within(ref));
    return (node === undefined ? all : all.where('node', '=', node)).execute();
  }

  async setEditor(row: Row<'editors'>): Promise<void> {
    await this.db
      .insertInto('editors')
      .values(row)
      .onConflict((conflict) => conflict.columns(['tenant', 'deployment', 'instance']).doUpdateSet(row))
      .execute();
  }

  account({ provider, username }: Account): Promise<Row<'accounts'> | undefined> {
    return this.db
      .selectFrom('accounts')
      .selectAll()
      .where('provider', '=', provider)
      .where('username', '=', username)
      .executeTakeFirst();
  }

  accounts(): Promise<Row<'accounts'>[]> {
    return this.db.selectFrom('accounts').selectAll().execute();
  }

  async saveAccount(row: Row<'accounts'>): Promise<void> {
    await this.db
      .insertInto('accounts')
      .values(row)
      .onConflict((conflict) => conflict.columns(['provider', 'username']).doUpdateSet(row))
      .execute();
  }

  /** What a deleted user wrote or kept to themselves goes under `formerName`, so a new user of their name gets none of it. */
  async disown({ provider, username }: Account, formerName: string): Promise<void> {
    for (const table of ['authors', 'editors'] as const)
      await this.db
        .updateTable(table)
        .set({ username: formerName })
        .where('provider', '=', provider)
        .where('username', '=', username)
        .execute();
    const created_by = formerName;
    await this.db
      .updateTable('secrets')
      .set({ created_by })
      .where('created_by', '=', username)
      .where((row) => row.or([row('private', '=', 1), row('hidden', '=', 1)]))
      .execute();
    await this.db
      .updateTable('blueprints')
      .set({ created_by })
      .where('created_by', '=', username)
      .where('private', '=', 1)
      .execute();
    await this.db
      .updateTable('deployments')
      .set((row) => ({ created_by, revision: row('revision', '+', 1) }))
      .where('created_by', '=', username)
      .where('private', '=', 1)
      .execute();
  }
}
