import { join } from 'node:path';
import fc from 'fast-check';
import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { newDeployment } from '../../src/control/apply.js';
import { Catalog } from '../../src/store/catalog.js';
import { forLongReads, longTransaction, openSqlite } from '../../src/store/sqlite.js';
import { tempDir } from '../support/basics.js';
import { shop, specOf } from '../support/documents.js';
import { openStore, REF } from './conformance.js';

const spec = { ...specOf(shop()), description: 'long '.repeat(2000) };
const nodeOf = (node, count = 0) => ({ node, spec: spec.nodes.web, state: { count } });
const instanceOf = (node, ordinal) => ({
  ...REF,
  node,
  instance: `${node}_${ordinal}`,
  ordinal,
  state: 'started',
  createdAt: 1,
  properties: {},
  version: 1,
});

async function seeded() {
  const path = join(tempDir(), 'state.db');
  const database = openSqlite(path);
  const store = await openStore(() => database);
  const fill = async (change) => {
    for (const node of ['a', 'b', 'c']) {
      await change.saveNode(nodeOf(node));
      await change.addInstances(Array.from({ length: 40 }, (_, n) => instanceOf(node, n + 1)));
    }
  };
  await store.change(REF, fill, newDeployment(REF, spec, 'test', 1));
  const catalog = new Catalog(store);
  await catalog.reconcile();
  return { path, db: database.db, store, catalog };
}

test('after a change, only what it touched is read again', async () => {
  const { store, catalog } = await seeded();
  const before = catalog.get(REF);
  await store.change(REF, (change) => change.saveNode(nodeOf('b', 7)));
  await catalog.refresh();
  const after = catalog.get(REF);
  expect(after.nodes.map((node, at) => [node.state.count, node === before.nodes[at]])).toEqual([
    [0, true],
    [7, false],
    [0, true],
  ]);
  expect(after.instances).toBe(before.instances);
  expect(after.deployment.spec).toBe(before.deployment.spec);
});

test('the catalog shows what the store holds, after any changes by this process and another', async () => {
  const { path, store, catalog } = await seeded();
  const other = await openStore(() => openSqlite(path));
  const work = { workflow: 'install', parameters: {}, timeout: 1, createdBy: 'test', dryRun: false };
  const changes = [
    (change, node, n) => change.saveNode(nodeOf(node, n)),
    (change, node, n) => change.deleteInstance(`${node}_${n}`),
    async (change, node, n) =>
      (await change.instance(`${node}_${n}`))
        ? change.retireInstance(`${node}_${n}`)
        : change.addInstances([instanceOf(node, n)]),
    async (change, node) => {
      const [running] = await change.executions.active([node]);
      if (running) await change.executions.end(running.id, 'terminated', undefined, 1);
      else await change.executions.add({ ...work, nodes: [node] }, 'pending', 1);
    },
    (change, _node, n) =>
      change.saveDeployment({ ...change.deployment, spec: { ...spec, description: 'x'.repeat(n * 4000) } }),
    (change, _node, n) => change.saveVisibility({ createdBy: 'test', private: n === 1, authGroups: [] }),
  ];
  const step = fc.tuple(
    fc.constantFrom(...changes),
    fc.constantFrom('a', 'b', 'c'),
    fc.integer({ min: 1, max: 3 }),
    fc.nat(9),
  );
  const round = async (steps) => {
    for (const [make, node, n, luck] of steps)
      await (luck === 8 ? other : store)
        .change(REF, (change) => make(change, node, n).then(() => luck === 9 && Promise.reject('rolled back')))
        .catch((cause) => expect(cause).toBe('rolled back'));
    const whole = await other.topology(REF);
    expect(await catalog.current([REF])).toEqual([whole]);
    await catalog.reconcile();
    expect(catalog.get(REF)).toEqual(whole);
  };
  await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 4 }), round), { seed: 11, numRuns: 60 });
});

test("a listener's exception costs no other its update", async () => {
  const { store, catalog } = await seeded();
  const seen = [];
  catalog.onFault = (_ref, error) => seen.push(error.message);
  catalog.subscribe(() => Promise.reject(new Error('broken')));
  catalog.subscribe((_ref, { nodes }) => void seen.push(nodes[0].state.count));
  await store.change(REF, (change) => change.saveNode(nodeOf('a', 3)));
  await catalog.refresh();
  expect(seen).toEqual(['broken', 3]);
});

test('a large spec is kept out of the row that each transaction writes', async () => {
  const { db, store } = await seeded();
  expect(await db.selectFrom('deployments').select('spec').execute()).toEqual([{ spec: '' }]);
  expect((await store.topology(REF)).deployment.spec).toEqual(spec);
});

test('a long transaction has the file to itself, and is whole or undone', async () => {
  const { db, store } = await seeded();
  const count = async () => (await store.topology(REF)).instances.length;
  let beside: Promise<number> | undefined;
  const empty = async (all) => {
    await all.deleteFrom('instances').execute();
    beside = store.change(REF, (change) => change.instanceCount());
  };
  const failing = longTransaction(db, (all) => empty(all).then(() => sql`select * from absent`.execute(all)));
  await expect(failing).rejects.toMatchObject({ code: 'SQLITE_ERROR', message: 'no such table: absent' });
  expect([await beside, await count()]).toEqual([120, 120]);
  await longTransaction(db, empty);
  expect([await beside, await count()]).toEqual([0, 0]);
});

test('a large table is searched and deleted on the thread', async () => {
  const { db, store } = await seeded();
  await sql`with recursive counted(n) as (select 1 union all select n + 1 from counted where n < 52000)
    insert into events (tenant, deployment, time, kind, type, level, message)
    select 'one', 'shop', 1, 'cloudify_log', 'output', 'info', 'line ' || n from counted`.execute(db);
  const selection = (text) => ({ tenant: 'one', filters: [], searches: [{ column: 'message', text }] });
  const search = (text) => store.page('events', { ...selection(text), sort: [], size: 1, offset: 0 });
  let found: Awaited<ReturnType<typeof search>> | undefined;
  let searching: Promise<unknown> | undefined;
  await forLongReads(db)
    .connection()
    .execute(async () => {
      searching = search('line 5199').then((page) => {
        found = page;
      });
      // The event loop's own connection is free meanwhile.
      for (let round = 0; round < 5; round++) await store.ping();
      expect(found).toBeUndefined();
    });
  await searching;
  expect(found).toMatchObject({ total: 11, items: [{ message: 'line 5199' }] });
  expect(await store.deleteEvents(selection('line 5199'))).toBe(11);
  await store.longChange(REF, (change) => change.deleteDeployment());
  expect((await search('line')).total).toBe(0);
});

test('a timer lets a large deployment rest between two updates, and whoever asks still gets the latest', async () => {
  const { store, catalog } = await seeded();
  catalog.subscribe(() => new Promise((resolve) => setTimeout(resolve, 400)));
  await store.change(REF, (change) =>
    change.addInstances(Array.from({ length: 500 }, (_, n) => instanceOf('a', n + 41))),
  );
  await catalog.refreshRested();
  expect(catalog.get(REF).instances).toHaveLength(620);
  await store.change(REF, (change) => change.saveNode(nodeOf('a', 3)));
  await catalog.refreshRested();
  expect(catalog.get(REF).nodes[0].state.count).toBe(0);
  await catalog.refresh();
  expect(catalog.get(REF).nodes[0].state.count).toBe(3);
});
