import { expect, onTestFinished, test } from 'vitest';
import { partitionOf } from '../../src/cluster/membership.js';
import { SampleStreams } from '../../src/cluster/sample-streams.js';
import { idBefore, StreamMarks } from '../../src/cluster/stream-marks.js';
import { RedisConnections, redisOptions } from '../../src/net/redis.js';
import { until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { sharedServer } from '../support/production.js';

test("a stream is trimmed by age, whatever Redis's clock does to its ids", () => {
  const marks = new StreamMarks();
  for (const [index, id] of ['1000-0', '11000-0', '3621000-0', '3621000-7'].entries()) marks.note(id, index * 10);
  expect([-1, 0, 15, 20, 99].map((time) => marks.oldestAfter(time))).toEqual([
    '0',
    '1000-0',
    '11000-0',
    '3621000-0',
    '3621000-7',
  ]);
  marks.note('500-0', 100);
  expect([marks.oldestAfter(99), marks.oldestAfter(100)]).toEqual(['0', '500-0']);
  expect([idBefore('5-1'), idBefore('5-0')]).toEqual(['5-0', '4-18446744073709551615']);
});

test('an owner skips a backlog from before a step back, and follows a stream that is made again with lower ids', async (context) => {
  const redis = new RedisConnections(redisOptions(sharedServer(context, 'redis')), crypto.randomUUID());
  onTestFinished(() => redis.close());
  const [clock, client, values] = [new ManualClock(), redis.patient(), []];
  const partition = partitionOf({ tenant: 'acme', deployment: 'shop' });
  const key = `${redis.prefix}:samples:${partition}`;
  const add = (id, arrival, value) => {
    const samples = JSON.stringify([['acme', 'shop', 'web', null, 'cpu', arrival, value]]);
    return client.xadd(key, id, 'taken_by', '', 'arrival', arrival, 'samples', samples);
  };
  await add('9000-0', clock.now() + 3600, 1);
  await add('9000-1', clock.now(), 2);
  const membership = { leases: new Map([[partition, { fence: { partition, token: 1 }, ready: false }]]) };
  const engine = { ingest: ([{ value }]) => values.push(value), markSamplesMissed() {} };
  const streams = new SampleStreams(redis, membership, engine, { subscribe() {} }, clock);
  await streams.connected();
  await streams.start();
  onTestFinished(() => streams.stop());
  await streams.checkCursors(new Map([[key, membership.leases.get(partition)]]));
  await client.del(key);
  await add('1000-0', clock.now(), 3);
  await until(() => values.includes(3));
  expect(values).toEqual([2, 3]);
});
