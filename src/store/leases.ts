import { sql } from 'kysely';
import { supervisedTypes } from '../model/driver-spec.js';
import type { Db } from './tables.js';

/* Who belongs to an installation on PostgreSQL, and who evaluates what. All times are the database's own. */

export const PARTITIONS = 64;
/** How long a replica that has died or frozen keeps its partitions. */
export const LEASE_SECONDS = 5;
const MEMBERSHIP_LOCK = 0x74696466;
const NOW = sql<number>`extract(epoch from clock_timestamp())::double precision`;
const EXPIRY = sql<number>`${NOW} + ${LEASE_SECONDS}`;
/** Further ahead than any renewal reaches, so it was written before the database's clock stepped back. */
const TOO_LATE = sql<number>`${EXPIRY} + 1`;

/** Proof of one holding of one partition. The token rises each time the partition changes hands. */
export interface Fence {
  partition: number;
  token: number;
}

export interface Member {
  id: string;
  /** Names its data folder, by which a restarted process is known. */
  folder: string;
  role: 'replica' | 'worker';
  /** Whether it has Redis, without which it can work with nobody. */
  shared: boolean;
}

export interface LeaseView {
  /** Partition to token. */
  held: Map<number, number>;
  /** Partition to member. */
  owners: Map<number, string>;
  replicas: string[];
}

export class MembershipRefused extends Error {}

/** The lock that it takes keeps the partition from changing hands until the caller's transaction ends. */
export async function holdsLease(db: Db, { partition, token }: Fence): Promise<boolean> {
  const query = db
    .selectFrom('leases')
    .select('partition')
    .where('partition', '=', partition)
    .where('token', '=', token);
  return (await query.where('expires_at', '>', NOW).forKeyShare().executeTakeFirst()) !== undefined;
}

/** Nobody can join until the caller's transaction ends. */
export async function countMembers(db: Db): Promise<number> {
  await sql`select pg_advisory_xact_lock_shared(${MEMBERSHIP_LOCK})`.execute(db);
  return (await db.selectFrom('members').select('id').where('expires_at', '>', NOW).execute()).length;
}

async function freeLeases(db: Db, owners: string[], most: number): Promise<void> {
  const chosen = db
    .selectFrom('leases')
    .select('partition')
    .where('owner', 'in', owners)
    .orderBy('partition', 'desc')
    .limit(most)
    .forUpdate();
  await db
    .updateTable('leases')
    .set((row) => ({ owner: null, expires_at: 0, token: row('token', '+', 1) }))
    .where('partition', 'in', chosen)
    .execute();
}

async function removeMembers(db: Db, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  await freeLeases(db, ids, PARTITIONS);
  await db
    .updateTable('executions')
    .set({ claimed_until: 0, worker: null })
    .where('worker', 'in', ids)
    .where('ended_at', 'is', null)
    .execute();
  await db.deleteFrom('members').where('id', 'in', ids).execute();
}

export class Leases {
  constructor(
    private readonly db: Db,
    private readonly me: Member,
  ) {}

  /** @param restarted Whether this process has just taken its data folder, so that the folder's last holder is gone. */
  async join(restarted: boolean): Promise<void> {
    await this.shortenAfterStep();
    return this.db.transaction().execute(async (db) => {
      const { id, folder, role, shared } = this.me;
      await sql`select pg_advisory_xact_lock(${MEMBERSHIP_LOCK})`.execute(db);
      const known = await db
        .selectFrom('members')
        .selectAll()
        .select(sql<boolean>`expires_at > ${NOW}`.as('live'))
        .where('id', '!=', id)
        .execute();
      const earlierLives = known.flatMap((member) => (restarted && member.folder === folder ? member.id : []));
      await removeMembers(db, earlierLives);
      await db.deleteFrom('members').where('expires_at', '<', sql<number>`${NOW} - 86400`).execute();

      const others = known.filter((member) => member.live && !earlierLives.includes(member.id));
      if (others.length > 0) {
        if (!shared || others.some((member) => member.shared === 0)) {
          throw new MembershipRefused(
            'another Tidemark is using this database; to run several, give each the same --redis-url',
          );
        }
        const node = await db
          .selectFrom('nodes')
          .select(['deployment', 'node', 'driver'])
          .where('driver', 'in', supervisedTypes())
          .executeTakeFirst();
        if (node) {
          throw new MembershipRefused(
            `${node.deployment}/${node.node} uses the ${node.driver} driver, which needs one server and no other replica or worker`,
          );
        }
      }
      await db
        .insertInto('members')
        .values({ id, folder, role, shared: Number(shared), expires_at: EXPIRY })
        .onConflict((conflict) => conflict.column('id').doUpdateSet({ expires_at: EXPIRY }))
        .execute();
    });
  }

  /** False where the membership has lapsed, and must be asked for again. */
  async heartbeat(): Promise<boolean> {
    const query = this.db
      .updateTable('members')
      .set({ expires_at: EXPIRY })
      .where('id', '=', this.me.id)
      .where('expires_at', '>', NOW);
    return (await query.executeTakeFirstOrThrow()).numUpdatedRows > 0n;
  }

  /**
   * Renews this replica's leases, and moves toward its even share: 64 among three is 22, 21 and 21.
   * Each statement stands alone, so a replica that freezes between them holds no lock.
   */
  async balance(mayTake: boolean): Promise<LeaseView> {
    const { db, me } = this;
    const renewed = await db
      .updateTable('leases')
      .set({ expires_at: EXPIRY })
      .where('owner', '=', me.id)
      .executeTakeFirstOrThrow();
    const live = await db
      .selectFrom('members')
      .select(['id', 'role', sql<boolean>`expires_at > ${TOO_LATE}`.as('stepped')])
      .where('expires_at', '>', NOW)
      .orderBy('id')
      .execute();
    if (live.some(({ stepped }) => stepped)) await this.shortenAfterStep();
    const replicas = live.filter(({ role }) => role === 'replica').map(({ id }) => id);
    const rank = replicas.indexOf(me.id);
    const share = rank < 0 ? 0 : Math.floor(PARTITIONS / replicas.length) + Number(rank < PARTITIONS % replicas.length);
    const surplus = Number(renewed.numUpdatedRows) - share;
    if (surplus > 0) await freeLeases(db, [me.id], surplus);
    if (surplus < 0 && mayTake) {
      const lapsed = db
        .selectFrom('leases')
        .select('partition')
        .where('expires_at', '<=', NOW)
        .orderBy('partition')
        .limit(-surplus)
        .forUpdate()
        .skipLocked();
      await db
        .updateTable('leases')
        .set((row) => ({ owner: me.id, expires_at: EXPIRY, token: row('token', '+', 1) }))
        .where('partition', 'in', lapsed)
        .execute();
    }
    const leases = await db.selectFrom('leases').selectAll().where('expires_at', '>', NOW).execute();
    return {
      held: new Map(leases.filter(({ owner }) => owner === me.id).map(({ partition, token }) => [partition, token])),
      owners: new Map(leases.map(({ partition, owner }) => [partition, owner as string])),
      replicas,
    };
  }

  leave(): Promise<void> {
    return this.db.transaction().execute((db) => removeMembers(db, [this.me.id]));
  }

  /** Else a member that died around a step back would keep its place and its partitions for as long as the step. */
  private async shortenAfterStep(): Promise<void> {
    for (const table of ['leases', 'members'] as const)
      await this.db.updateTable(table).set({ expires_at: EXPIRY }).where('expires_at', '>', TOO_LATE).execute();
  }
}
