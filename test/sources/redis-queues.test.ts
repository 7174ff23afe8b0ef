import { FlowProducer, Queue, Worker } from 'bullmq';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { until } from '../support/basics.js';
import { sharedServer } from '../support/production.js';
import { failure, poll } from './rig.js';

let redis: string;
let client: Redis;
let key: string;

beforeEach((context) => {
  redis = sharedServer(context, 'redis');
  client = new Redis(redis, { maxRetriesPerRequest: null, protocol: 2 });
  key = `source-${crypto.randomUUID()}`;
  return () => client.disconnect();
});

function closing(thing) {
  onTestFinished(() => thing.close(true));
  return thing;
}
const connection = () => ({ host: '127.0.0.1', port: client.options.port });
const openQueue = (options = {}) => closing(new Queue(key, { connection: connection(), ...options }));
const openWorker = (work = null, options = {}) =>
  closing(new Worker(key, work, { connection: connection(), ...options }));
const about = (seconds) => expect.toSatisfy((age) => age >= seconds - 0.01 && age < seconds + 20);

test('a list gives its length, and one that does not exist is 0', async () => {
  expect(await poll({ redis, list: key })).toEqual({ q: 0, 'q.waiting': 0 });
  await client.rpush(key, 'a', 'b', 'c');
  await client.lmove(key, `${key}:busy`, 'LEFT', 'RIGHT');
  expect(await poll({ redis, list: key })).toEqual({ q: 2, 'q.waiting': 2 });
  expect(await poll({ redis, list: key, active_list: `${key}:busy` })).toEqual({ q: 3, 'q.waiting': 2, 'q.active': 1 });
});

test('a key of the wrong type is a failure that names it', async () => {
  await client.mset(key, 'text', `bull:${key}:delayed`, 'text');
  expect(await failure({ redis, list: key })).toContain(`LLEN ${key} was refused: WRONGTYPE`);
  expect(await failure({ redis, list: 'absent', active_list: key })).toContain(`LLEN ${key} was refused: WRONGTYPE`);
  expect(await failure({ redis, stream: key, group: 'g' })).toContain(`STREAM ${key} was refused: WRONGTYPE`);
  expect(await failure({ redis, bullmq: key })).toContain(`bull:${key}:delayed was refused: WRONGTYPE`);
});

test("BullMQ's waiting, prioritized and due jobs wait, and later ones and parents do not", async () => {
  const queue = openQueue();
  await queue.add('taken', {}, { timestamp: Date.now() - 900_000 });
  await openWorker().getNextJob('token');
  await queue.add('plain', {}, { jobId: 'own-id', timestamp: Date.now() - 100_000 });
  await queue.add('urgent', {}, { priority: 3 });
  await queue.add('due', {}, { delay: 550_000, timestamp: Date.now() - 600_000 });
  await queue.add('later', {}, { delay: 3_600_000 });
  await closing(new FlowProducer({ connection: connection() })).add({
    name: 'parent',
    queueName: key,
    children: [{ name: 'child', queueName: key }],
  });
  const counts = { q: 5, 'q.waiting': 4, 'q.active': 1, 'q.oldest': about(100), 'q.added': 5 };
  expect(await poll({ redis, bullmq: key })).toEqual(counts);
  await queue.pause();
  expect(await poll({ redis, bullmq: key })).toEqual({ ...counts, warning: expect.stringContaining('is paused') });
});

test("a delayed job's wait begins when it is due, also once a worker has moved it on", async () => {
  const queue = openQueue({ prefix: '{shop}' });
  const query = { redis, bullmq: key, prefix: '{shop}' };
  for (const delay of [500_000, 550_000]) await queue.add('due', {}, { delay, timestamp: Date.now() - 600_000 });
  expect(await poll(query)).toMatchObject({ 'q.waiting': 2, 'q.oldest': about(100) });
  await openWorker(null, { prefix: '{shop}' }).getNextJob('token');
  expect(await poll(query)).toMatchObject({ 'q.waiting': 1, 'q.active': 1, 'q.oldest': about(50) });
});

test('a queue that was never used is 0 with a warning', async () => {
  const empty = { q: 0, 'q.waiting': 0, 'q.active': 0, 'q.oldest': 0, 'q.added': 0 };
  const warning = `there is no queue "${key}" with the prefix "bull" yet`;
  expect(await poll({ redis, bullmq: key })).toEqual({ ...empty, warning });
  await openQueue().add('later', {}, { delay: 3_600_000 });
  expect(await poll({ redis, bullmq: key })).toEqual(empty);
});

test.each([0, 1, 4, 5, 9, 30])("older versions' markers are not among %i jobs", async (jobs) => {
  const ids = Array.from({ length: jobs }, (_, at) => at + 1);
  await client.lpush(`bull:${key}:wait`, '0:0', ...ids);
  await client.lpush(`bull:${key}:paused`, ...ids, '0:1700000000000');
  await client.lpush(`bull:${key}:active`, '0:0');
  expect(await poll({ redis, bullmq: key })).toMatchObject({ 'q.waiting': 2 * jobs, 'q.active': 0 });
});

test('jobs that move while they are read are counted once', async () => {
  await openQueue().addBulk(Array.from({ length: 20 }, () => ({ name: 'again', data: {}, opts: { attempts: 1e6 } })));
  let runs = 0;
  const worker = openWorker(() => Promise.reject(new Error(`run ${++runs}`)), { concurrency: 5 });
  await until(() => runs > 0);
  const totals = new Set();
  for (const enough = runs + 200; runs < enough; ) totals.add((await poll({ redis, bullmq: key })).q);
  await worker.close();
  expect([...totals]).toEqual([20]);
});

const fill = (count, payload = 'x') =>
  client.eval("for i = 1, ARGV[1] do redis.call('XADD', KEYS[1], i .. '-0', 'a', ARGV[2]) end", 1, key, count, payload);
const deliver = (count) => client.xreadgroup('GROUP', 'g', 'c', 'COUNT', count, 'STREAMS', key, '>');
const lag = async () => (await client.xinfo('GROUPS', key))[0].at(-1);

test("a stream gives its group's undelivered and pending entries, and a missing stream or group fails", async () => {
  const query = { redis, stream: key, group: 'g' };
  expect(await failure(query)).toContain(`there is no stream "${key}"`);
  await client.xgroup('CREATE', key, 'other', '$', 'MKSTREAM');
  expect(await failure(query)).toContain('has no group "g", only "other"');
  await client.xgroup('CREATE', key, 'g', '$');
  expect(await poll(query)).toEqual({ q: 0, 'q.waiting': 0, 'q.active': 0, 'q.oldest': 0, 'q.added': 0 });
  const ids = [300, 200, 100, 50].map((age) => `${Date.now() - age * 1000}-0`);
  for (const id of ids) await client.xadd(key, id, 'a', 'x'.repeat(100_000));
  expect(await poll(query)).toMatchObject({ q: 4, 'q.oldest': about(300) });
  await deliver(2);
  await client.xack(key, 'g', ids[0]);
  expect(await poll(query)).toEqual({ q: 3, 'q.waiting': 2, 'q.active': 1, 'q.oldest': about(100), 'q.added': 4 });
});

test('after any additions, reads, deletions and trims, the waiting entries are those that a worker gets', async () => {
  const step = fc.tuple(fc.constantFrom('add', 'add', 'read', 'delete', 'trim'), fc.integer({ min: 1, max: 15 }));
  const property = fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 12 }), async (steps) => {
    await client.del(key);
    await client.xgroup('CREATE', key, 'g', '$', 'MKSTREAM');
    let added = 0;
    for (const [what, size] of steps) {
      if (what === 'add')
        await Promise.all(Array.from({ length: size }, () => client.xadd(key, `${++added}-0`, 'a', 1)));
      else if (what === 'read') await deliver(size);
      else if (what === 'delete') await client.xdel(key, `${size}-0`);
      else await client.xtrim(key, 'MAXLEN', size);
    }
    const found = await poll({ redis, stream: key, group: 'g' });
    expect(found['q.waiting']).toBe((await deliver(1000))?.[0][1].length ?? 0);
  });
  await fc.assert(property, { numRuns: 60 });
});

test('a long backlog is read from the lag, or counted from its short side, or else is partial', async () => {
  const query = { redis, stream: key, group: 'g' };
  await fill(600, 'x'.repeat(10_000));
  await client.xgroup('CREATE', key, 'g', '0');
  await deliver(10);
  expect(await poll(query)).toMatchObject({ 'q.waiting': 590, 'q.oldest': undefined, partial: undefined });
  await client.xdel(key, '500-0');
  expect(await lag()).toBeNull();
  expect(await poll(query)).toMatchObject({ 'q.waiting': 589, partial: undefined });
  await deliver(290);
  expect(await poll(query)).toMatchObject({
    'q.waiting': expect.toSatisfy((count) => count > 100 && count < 299),
    partial: expect.stringContaining('more entries wait than can be counted'),
  });
});
