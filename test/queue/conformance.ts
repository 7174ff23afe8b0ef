import { expect, onTestFinished, test } from 'vitest';
import { gate, until } from '../support/basics.js';

/** An id such as `acme.shop.1` names its tenant and its deployment. */
export const jobs = (...ids) =>
  ids.map((id) => {
    const [tenant, deployment] = id.includes('.') ? id.split('.') : ['acme', 'shop'];
    return { id, tenant, deployment };
  });
const many = (count, id) => jobs(...Array.from({ length: count }, (_, index) => id(index)));

/** What every queue must do. */
export function queueConformance(create) {
  const open = async (context) => {
    const queue = await create(context);
    const release = gate();
    const seen = [];
    onTestFinished(() => {
      release.open(0);
      return queue.close();
    });
    return { queue, seen, release, blocking: async (id) => void (seen.push(id) && (await release.passed)) };
  };

  test('jobs wait for a worker, and one that is waiting or running is not added twice', async (context) => {
    const { queue, seen, blocking } = await open(context);
    await queue.enqueue(jobs('a', 'b'));
    await queue.enqueue(jobs('a'));
    queue.work(blocking, 10);
    await until(() => seen.length === 2);
    queue.enqueueHere(jobs('b'));
    await queue.enqueue(jobs('a', 'b', 'c'));
    await until(() => seen.includes('c'));
    expect(seen).toEqual(['a', 'b', 'c']);
  });

  test.for([1, 2])('no more run at once than a concurrency of %i', async (concurrency, context) => {
    const { queue, seen, release, blocking } = await open(context);
    queue.work(blocking, concurrency);
    await queue.enqueue(jobs('a', 'b', 'c'));
    await until(() => seen.length >= concurrency);
    await queue.enqueue(jobs('other.shop.1'));
    expect(seen).toEqual(['a', 'b'].slice(0, concurrency));
    release.open(0);
    await until(() => seen.length === 4);
  });

  test('while jobs of a deployment, and then of whole tenants, hang, a newcomer runs at once', async (context) => {
    const { queue, seen, release, blocking } = await open(context);
    queue.work((id) => (id.includes('quick') ? Promise.resolve(void seen.push(id)) : blocking(id)), 32);
    const runs = async (id) => {
      await queue.enqueue(jobs(id));
      await until(() => seen.includes(id));
    };
    await queue.enqueue(many(40, (index) => `a.big.${index}`));
    await runs('a.quick.1');
    expect(seen.length).toBe(26 + 1);
    for (const tenant of ['a', 'b', 'c']) {
      await queue.enqueue(many(10, (index) => `${tenant}.${index}.1`));
      await runs(`after-${tenant}.quick.1`);
    }
    release.open(0);
    await until(() => seen.length === 40 + 30 + 4);
  });

  test("with one slot, a tenant's job does not wait for another's whole backlog", async (context) => {
    const { queue, seen, release, blocking } = await open(context);
    queue.work(blocking, 1);
    queue.enqueueHere([...many(5, (index) => `a.big.${index}`), ...jobs('b.shop.1')]);
    release.open(0);
    await until(() => seen.length === 6);
    expect(seen.indexOf('b.shop.1')).toBe(1);
  });

  test('a job that ended, well or badly, can be enqueued again', async (context) => {
    const { queue, seen } = await open(context);
    queue.work(async (id) => {
      if (seen.push(id) === 1) throw new Error('first');
    }, 1);
    await until(() => seen.length >= 3 || queue.enqueue(jobs('a')));
    expect(new Set(seen)).toEqual(new Set(['a']));
  });

  test('closing waits for the running job, and may be repeated', async (context) => {
    const { queue, seen, release } = await open(context);
    queue.work(async (id) => void (seen.push(id) && seen.push(await release.passed)), 1);
    await queue.enqueue(jobs('a'));
    await until(() => seen.length === 1);
    const closing = Promise.all([queue.close(), queue.close()]).then(() => seen.push('closed'));
    setImmediate(release.open, 'ended');
    await closing;
    expect(seen).toEqual(['a', 'ended', 'closed']);
  });
}
