import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { admitPolicyAction } from '../../src/control/door.js';
import { Leases, PARTITIONS } from '../../src/store/leases.js';
import { openPostgres } from '../../src/store/postgres.js';
import { gate, needs } from '../support/basics.js';
import { createDatabase, findProgram, query, startPgBouncer } from '../support/daemons.js';
import { sharedServer } from '../support/production.js';
import { openStore, REF, seed, storeConformance } from './conformance.js';

async function prepare(context) {
  const url = await createDatabase(sharedServer(context, 'postgres'));
  return Object.assign(() => openPostgres(url, { connections: 5, timeout: 30 }), { url });
}

storeConformance(prepare);

async function installation(context) {
  const connect = await prepare(context);
  const store = await openStore(connect);
  const { db } = connect();
  onTestFinished(() => db.destroy());
  const join = async (id, changes = {}) => {
    const leases = new Leases(db, { id, folder: id, role: 'replica', shared: true, ...changes });
    await leases.join(true);
    return leases;
  };
  const lapse = (id) =>
    query(
      connect.url,
      `update members set expires_at = 1 where id = '${id}'; update leases set expires_at = 1 where owner = '${id}'`,
    );
  return { store, join, lapse };
}

async function shares(members) {
  for (const leases of members) await leases.balance(true);
  const views = [];
  for (const leases of members) views.push(await leases.balance(true));
  expect(new Set(views.flatMap(({ held }) => [...held.keys()])).size).toBe(PARTITIONS);
  return views.map(({ held }) => held.size);
}

test('replicas that start together migrate once', async (context) => {
  const connect = await prepare(context);
  const stores = await Promise.all(Array.from({ length: 6 }, () => openStore(connect)));
  expect(new Set(await Promise.all(stores.map((store) => store.installation()))).size).toBe(1);
});

test('partitions are shared evenly as replicas come, leave and die, and workers get none', async (context) => {
  const { join, lapse } = await installation(context);
  const a = await join('a');
  expect(await shares([a, await join('w', { role: 'worker' })])).toEqual([64, 0]);
  const [b, c] = [await join('b'), await join('c')];
  expect(await shares([a, b, c])).toEqual([22, 21, 21]);
  await b.leave();
  expect(await shares([a, c])).toEqual([32, 32]);
  await lapse('a');
  expect([await shares([c]), await a.heartbeat()]).toEqual([[64], false]);
});

test('a replica that has lost its lease cannot act, even on a node that nobody has touched since', async (context) => {
  const { store, join, lapse } = await installation(context);
  await seed(store);
  const seen = await store.change(REF, (change) => change.node('web'));
  const action = {
    seen,
    removeFirst: [],
    decision: { node: 'web', time: 1, from: 2, to: 3, dryRun: false, by: 'policy', reasons: [] },
  };
  const act = ({ held }) =>
    store.change(REF, (change) => admitPolicyAction(change, action, { partition: 7, token: held.get(7) }));
  const frozen = await (await join('a')).balance(true);
  await lapse('a');
  expect(await act(frozen)).toBeUndefined();
  const successor = await (await join('b')).balance(true);
  expect(await act(frozen)).toBeUndefined();
  expect(await act(successor)).toMatchObject({ status: 'pending' });
});

test("a lease does not change hands during an action's transaction, and can still be renewed", async (context) => {
  const { store, join, lapse } = await installation(context);
  await seed(store);
  const a = await join('a');
  const { held } = await a.balance(true);
  const [checked, finish] = [gate(), gate()];
  const acting = store.change(REF, async (change) => {
    checked.open(await change.holdsLease({ partition: 7, token: held.get(7) }));
    await finish.passed;
  });
  expect(await checked.passed).toBe(true);
  await a.balance(true);
  await lapse('a');
  const b = await join('b');
  expect((await b.balance(true)).held.has(7)).toBe(false);
  finish.open(0);
  await acting;
  expect((await b.balance(true)).held.has(7)).toBe(true);
});

test('a replica frozen inside a transaction does not keep the deployment from the others', async (context) => {
  const { store } = await installation(context);
  await seed(store);
  const [inside, thaw] = [gate(), gate()];
  const frozen = store.change(REF, async (change) => {
    inside.open(0);
    await thaw.passed;
    await change.deleteDeployment();
  });
  await inside.passed;
  expect(await store.change(REF, (change) => change.nodes())).toHaveLength(2);
  thaw.open(0);
  await expect(frozen).rejects.toThrow();
  expect((await store.topology(REF)).nodes).toHaveLength(2);
});

test('without Redis nobody may join, but the same data folder may come back at once', async (context) => {
  const { join } = await installation(context);
  await (await join('a', { shared: false })).balance(true);
  await expect(join('b')).rejects.toThrow('give each the same --redis-url');
  expect(await shares([await join('again', { folder: 'a', shared: false })])).toEqual([64]);
});

const settingsOf = async (db) =>
  (
    await sql`select current_setting('statement_timeout') as statement, current_setting('transaction_isolation') as isolation,
      current_setting('idle_in_transaction_session_timeout') as idle`.execute(db)
  ).rows[0];
const IN_TRANSACTION = { statement: '30s', isolation: 'read committed', idle: '4s' };

test("a database's stricter isolation is not taken over", async (context) => {
  const connect = await prepare(context);
  const name = new URL(connect.url).pathname.slice(1);
  await query(connect.url, `alter database ${name} set default_transaction_isolation = serializable`);
  const { db } = connect();
  onTestFinished(() => db.destroy());
  expect(await settingsOf(db)).toMatchObject({ statement: '30s', isolation: 'read committed' });
  expect(await db.transaction().execute(settingsOf)).toEqual(IN_TRANSACTION);
});

test('through PgBouncer, transactions have their timeouts and leave none on the shared session', async (context) => {
  needs(context, 'pgbouncer', findProgram('pgbouncer'));
  const bouncer = await startPgBouncer((await prepare(context)).url);
  onTestFinished(() => bouncer.dispose());
  const connect = () => openPostgres(bouncer.url, { connections: 5, timeout: 30 });
  const store = await openStore(connect);
  await seed(store);
  expect((await store.topology(REF)).nodes).toHaveLength(2);
  const { db } = connect();
  onTestFinished(() => db.destroy());
  expect(await db.transaction().execute(settingsOf)).toEqual(IN_TRANSACTION);
  expect(await settingsOf(db)).toMatchObject({ statement: '0', idle: '0' });
});
