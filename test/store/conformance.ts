import { expect, onTestFinished, test } from 'vitest';
import { Store } from '../../src/store/store.js';
import { ManualClock } from '../support/clock.js';
import { shop, specOf } from '../support/documents.js';

export const REF = { tenant: 'one', deployment: 'shop' };
const spec = specOf(shop());
const work = (nodes) => ({
  workflow: 'install',
  parameters: {},
  nodes,
  timeout: 600,
  createdBy: 'test',
  dryRun: false,
});
const ALL = { filters: [], ranges: [], sort: [], size: 100, offset: 0 };

export async function openStore(connect, clock = new ManualClock()) {
  const store = await Store.open(await connect(), clock);
  onTestFinished(() => store.close());
  return store;
}

export function seed(store, ref = REF) {
  const initial = {
    ...ref,
    spec,
    attachedGroups: [],
    webhookSecret: 's',
    revision: 0,
    createdAt: 1_790_000_000.125,
    updatedAt: 1,
    createdBy: 'test',
    private: false,
    authGroups: [],
  };
  const addNodes = async (change) => {
    for (const node of ['db', 'web']) await change.saveNode({ node, spec: spec.nodes.web, state: { count: 0 } });
  };
  return store.change(ref, addNodes, initial);
}

/** What the store must do on every database. `prepare()` makes an empty one, and gives a function that connects to it. */
export function storeConformance(prepare) {
  const seeded = async (context) => {
    const store = await openStore(await prepare(context));
    await seed(store);
    const add = (nodes, status = 'pending') =>
      store.change(REF, (change) => change.executions.add(work(nodes), status, change.now));
    return { store, add };
  };

  test('what is written is there after reopening, to the fraction of a second', async (context) => {
    const connect = await prepare(context);
    await seed(await openStore(connect));
    const { deployment, nodes } = await (await openStore(connect)).topology(REF);
    expect(deployment).toMatchObject({ spec, revision: 1, createdAt: 1_790_000_000.125 });
    expect(nodes.map(({ node }) => node).sort()).toEqual(['db', 'web']);
  });

  test('a change that throws leaves nothing, and tells nobody', async (context) => {
    const { store } = await seeded(context);
    const before = await store.topology(REF);
    const told = [];
    store.onChange((ref) => told.push(ref));
    const failing = store.change(REF, async (change) => {
      await change.executions.add(work(['web']), 'pending', 1);
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow('no');
    expect([await store.topology(REF), told, await store.claims.runnable()]).toEqual([before, [], []]);
  });

  test('changes to one deployment take turns', async (context) => {
    const { store } = await seeded(context);
    const increment = async (change) => {
      const node = await change.node('web');
      await change.saveNode({ ...node, state: { count: node.state.count + 1 } });
    };
    await Promise.all(Array.from({ length: 30 }, () => store.change(REF, increment)));
    expect((await store.change(REF, (change) => change.node('web'))).state.count).toBe(30);
  });

  test('double scale: of many executions racing for one node, one gets it', async (context) => {
    const { add } = await seeded(context);
    const results = await Promise.allSettled(Array.from({ length: 10 }, () => add(['web'])));
    expect(results.map(({ reason }) => reason?.code).sort()).toEqual([
      ...new Array(9).fill('existing_running_execution_error'),
      undefined,
    ]);
    expect((await add(['db'])).status).toBe('pending');
  });

  test('waiting executions go in their order, and none is overtaken on its nodes', async (context) => {
    const { store, add } = await seeded(context);
    const [web, db, both, last] = [
      await add(['web']),
      await add(['db']),
      await add(['web', 'db'], 'queued'),
      await add(['web'], 'queued'),
    ];
    const ready = [];
    store.onChange((_ref, ids) => ready.push([...ids]));
    for (const { id } of [web, db, both])
      await store.change(REF, (change) => change.executions.end(id, 'terminated', undefined, 1));
    expect(ready).toEqual([[], [both.id], [last.id]]);
  });

  test('one worker has a claim until it lapses', async (context) => {
    const { store, add } = await seeded(context);
    const { id } = await add(['web']);
    const taken = await Promise.all(['a', 'b', 'c'].map((worker) => store.claims.take(id, worker, 100, 110)));
    expect(taken.filter(Boolean)).toMatchObject([{ status: 'started', claim: 1, startedAt: 100 }]);
    const [seen] = await store.claims.runnable();
    expect(seen).toMatchObject({ ...REF, id, claim: 1, until: 110 });
    // Its worker's clock has stepped back, and the taker's is far ahead.
    await store.claims.renew(seen.worker, [id], 50);
    for (const lapsed of [undefined, seen]) expect(await store.claims.take(id, 'd', 900, 906, lapsed)).toBeUndefined();
    const [latest] = await store.claims.runnable();
    expect(await store.claims.take(id, 'd', 10, 16, latest)).toMatchObject({ claim: 2, startedAt: 100 });
    for (const worker of ['a', 'b', 'c']) expect((await store.claims.renew(worker, [id], 130)).size).toBe(0);
  });

  test('two tenants may use one name, and see nothing of each other', async (context) => {
    const { store, add } = await seeded(context);
    const other = { ...REF, tenant: 'two' };
    await seed(store, other);
    const { id } = await add(['web']);
    await store.change(other, (change) => change.deleteDeployment());
    await expect(store.execution('two', id)).rejects.toThrow('there is no execution');
    expect((await store.page('nodes', { ...ALL, tenant: 'two' })).total).toBe(0);
    expect((await store.page('nodes', { ...ALL, tenant: 'one' })).total).toBe(2);
  });

  test('notes are paged, pruned by age, and let go for a deployment that is gone', async (context) => {
    const { store } = await seeded(context);
    const event = (time, ref = REF) => ({ ...ref, time, type: 't', level: 'info', message: `nul \0 '${time}` });
    await store.note(
      [],
      [...Array.from({ length: 1200 }, (_, time) => event(time)), event(5, { ...REF, deployment: 'gone' })],
    );
    await store.prune(1000);
    const page = await store.page('events', {
      ...ALL,
      tenant: 'one',
      ranges: [{ column: 'time', to: 1100 }],
      sort: [{ column: 'time', descending: true }],
      size: 2,
      offset: 1,
    });
    expect([page.total, page.items.map(({ message }) => message)]).toEqual([
      101,
      ["nul \ufffd '1099", "nul \ufffd '1098"],
    ]);
    expect(page.items[0].sequence).toBeTypeOf('number');
  });

  test('a database from a newer version is refused, untouched', async (context) => {
    const connect = await prepare(context);
    await seed(await openStore(connect));
    const { db } = await connect();
    onTestFinished(() => db.destroy());
    await db.insertInto('migrations').values({ version: 999, applied_at: 1 }).execute();
    const contents = () =>
      Promise.all(['migrations', 'deployments', 'nodes'].map((table) => db.selectFrom(table).selectAll().execute()));
    const before = await contents();
    await expect(openStore(connect)).rejects.toThrow('format 999, from a newer Tidemark');
    expect(await contents()).toEqual(before);
  });
}
