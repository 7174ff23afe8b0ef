import { expect, test } from 'vitest';
import { STATSD_PARTITION } from '../../src/cluster/shared-statsd.js';
import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { parseRemoteWrite } from '../../src/ingest/formats/remote-write.js';
import { parseListed } from '../../src/ingest/formats/reported.js';
import { StatsdBuckets } from '../../src/ingest/formats/statsd.js';
import { atOnce } from '../../src/util/slices.js';
import { writeRequest } from '../support/remote-write.js';
import { intakeOn, keep, openExchanges, PARTITION } from './exchange-rig.js';

const SENDER = { tenant: 't' };
const PLACE = { deployment: 'shop', node: 'web' };
const INTERVAL = 10;

const remote = (__name__, labels, time, value) => (intake) =>
  intake.push(SENDER, parseRemoteWrite, writeRequest([{ __name__, ...PLACE, ...labels }, [time, value]]));
const lines = (text) => (intake) => intake.pushLines(SENDER, influxFormat(PRECISIONS.s), Buffer.from(`${text}\n`));
/** As OTLP's parser gives it. */
const delta = (key, time, value) => (intake) => {
  const labels = new Map(Object.entries({ ...PLACE, instance: 'web_2' }));
  const name = { kind: 'labels', metric: 'hits', labels, addend: { key, kind: 'delta', start: time - INTERVAL } };
  return intake.push(SENDER, parseListed, [{ name, time, value }]);
};
const statsd = (replica, text) => replica.intake.surroundings.forwardStatsd('t', INTERVAL, text);

function seeded(seed) {
  let state = seed * 7919;
  return (below) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}

/** One interval's requests, each of which may be sent twice. */
function requestsAt(now, random, counters) {
  const count = (key) => (counters[key] = random(25) === 0 ? random(5) : (counters[key] ?? 1000) + random(50));
  return [
    ...['200', '404', '500'].flatMap((code) => [
      remote('hits', { instance: 'web_1', code }, now, count(code)),
      remote('unread_total', { instance: 'web_1', code }, now, count(`unread ${code}`)),
      remote('cpu', { instance: 'web_1', code }, now, random(12) === 0 ? 'stale' : random(100)),
      delta(code, now, random(30)),
      lines(`hits,deployment=shop,node=web,host=broker,code=${code} value=${count(`broker ${code}`)} ${now}`),
    ]),
    lines(`cpu,deployment=shop,node=web,instance=web_2 value=${random(100)} ${now}`),
    lines(`unread,deployment=shop,node=web,host=${random(8) === 0 ? 'rival' : 'broker'} value=${random(9)} ${now}`),
    lines(`ahead,deployment=shop,node=web,instance=web_2 value=${random(9)} ${now + 3600}`),
  ].filter(() => random(10) > 0);
}

function statsdLine(random) {
  const value = random(20);
  const line = [`n:${value}|c`, `g:${value}|g`, `g:+${value}|g`, `g:-${value}|g`, `t:${value}|ms`, `s:${value}|s`];
  return `${line[random(line.length)]}|#deployment:shop,node:web,instance:web_1,shard:${random(2)}`;
}

test.for([1, 2, 3, 4])(
  'seed %i: whichever replicas take the samples and whatever befalls them, the values are those of one server',
  async (seed, context) => {
    const random = seeded(seed);
    const rig = openExchanges(context);
    const { clock, replicas } = rig;
    const [expected, buckets, counters] = [{}, new StatsdBuckets(), {}];
    const one = intakeOn(clock, (batch) => keep(expected, batch));
    for (let count = 0; count < 5; count++) await rig.join();
    const any = () => replicas[random(replicas.length)];
    const ownerOf = (partition) => replicas.find(({ membership }) => membership.leases.has(partition));
    const readAll = async () => {
      for (const partition of [STATSD_PARTITION, PARTITION]) await rig.read(ownerOf(partition));
    };
    const move = async (partition) => {
      ownerOf(partition)?.membership.leases.delete(partition);
      await rig.own(any(), [partition]);
    };
    let flushed = false;
    const mishaps = [
      () => rig.read(any()),
      () => rig.save(any()),
      () => move([PARTITION, STATSD_PARTITION][random(2)]),
      async function kill() {
        if (replicas.length === 2) return;
        const victim = any();
        rig.kill(victim);
        for (const partition of victim.membership.leases.keys()) await move(partition);
      },
      async function flush() {
        await readAll();
        await rig.flushRedis();
        flushed = seed % 2 === 0;
        for (const replica of replicas) await rig.read(replica).then(() => rig.save(replica));
      },
    ].slice(0, seed % 2 === 0 ? 5 : 4);
    const maybeMishap = () => random(12) === 0 && mishaps[random(mishaps.length)]();
    for (const partition of [PARTITION, STATSD_PARTITION]) await move(partition);

    for (let round = 0; round < 12; round++) {
      for (const request of requestsAt(clock.now(), random, counters))
        for (let times = random(8) === 0 ? 2 : 1; times > 0; times--) {
          await request(one);
          await request(any().intake);
          await maybeMishap();
        }
      for (let count = 0; count < 6; count++) {
        const line = statsdLine(random);
        atOnce(buckets.take(line, clock.monotonic()));
        await statsd(any(), line);
        await maybeMishap();
      }
      await readAll();
      await clock.advance(INTERVAL);
      await one.push(SENDER, parseListed, buckets.flush(clock.monotonic()));
      await ownerOf(STATSD_PARTITION).exchange.statsd.flushIfDue();
      await readAll();
    }

    expect(Object.keys(expected).length).toBeGreaterThan(120);
    expect(rig.history).toEqual(expected);
    // After a flush, a new owner's windows get the older values from history.
    const { windows } = ownerOf(PARTITION);
    const read = Object.entries(expected).filter(([key]) => / (?:hits|cpu) /.test(key) && (!flushed || key in windows));
    expect(windows).toEqual(Object.fromEntries(read));
  },
);

async function twoReplicas(context) {
  const rig = openExchanges(context);
  const [owner, other] = [await rig.join(), await rig.join()];
  await rig.own(owner);
  const count = async (replica, value) => {
    await delta('a', rig.clock.now(), value)(replica.intake);
    for (const each of rig.replicas) await rig.read(each);
    const total = rig.history[`web_2 hits ${rig.clock.now()}`];
    await rig.clock.advance(INTERVAL);
    return total;
  };
  return { rig, owner, other, count };
}

test('an owner that was frozen adds nothing and saves nothing once another has taken over', async (context) => {
  const { rig, owner, other, count } = await twoReplicas(context);
  await count(other, 1);
  await rig.own(other);
  rig.replicas.splice(0, 1, { exchange: other.exchange, pushes: [] });
  for (const value of [2, 4]) await count(other, value);
  await rig.save(other);
  rig.replicas[0] = owner;
  await rig.save(owner);
  expect(await count(owner, 8)).toBe(15);
  const heir = await rig.join();
  await rig.own(heir);
  expect(await count(heir, 16)).toBe(31);
});

test('policies are told of sums that may lack parts, for each cause, and only then', async (context) => {
  const { rig, owner, other, count } = await twoReplicas(context);
  const told = async (cause) => {
    await rig.clock.advance(60);
    owner.doubts.length = 0;
    await cause();
    owner.exchange.watch();
    return owner.doubts[0];
  };
  await count(other, 1);
  expect(owner.doubts[0]).toMatch(/^hits: its sums have begun again/);
  expect(await told(() => count(other, 1))).toBeUndefined();
  expect(await told(() => rig.flushRedis().then(() => rig.read(owner)))).toMatch(/Redis has lost what it held/);
  await rig.save(owner);

  const { heartbeats } = owner.exchange;
  const beat = (failing) => heartbeats.hear({ from: other, failing });
  expect(await told(() => beat(true))).toMatch(/a replica cannot write to Redis/);
  expect(await told(() => beat(false))).toBeUndefined();
  expect(await told(() => (heartbeats.heard.get(other).at -= 5))).toMatch(/a replica is not heard/);

  const { reader } = owner.exchange;
  heartbeats.heard.clear();
  const lag = async (seconds) => {
    const key = `${rig.prefix}:samples:${PARTITION}`;
    const fields = ['taken_by', '', 'arrival', 0, 'samples', '[]'];
    await Promise.all(Array.from({ length: 201 }, () => rig.client.xadd(key, '*', ...fields)));
    await rig.read(owner);
    reader.behindSince -= seconds;
  };
  expect(await told(() => lag(3))).toMatch(/faster than their owner reads/);
  expect(await told(() => rig.read(owner))).toBeUndefined();

  // With Redis away, the owner goes on with what comes to it, and the other refuses.
  for (const { redis } of rig.replicas) redis.close();
  expect(await told(() => rig.read(owner))).toMatch(/Redis cannot be read/);
  await expect(count(other, 1)).rejects.toThrow('cannot reach their replica');
  expect([await count(owner, 5), other.exchange.isFailing]).toEqual([7, true]);
  // So it does when a write fails before any read has.
  reader.isFailing = false;
  const now = rig.clock.now();
  await lines(`cpu,deployment=shop,node=web value=9 ${now}`)(owner.intake);
  expect([await count(owner, 1), owner.windows[`_ cpu ${now}`]]).toEqual([8, 9]);
});

test("a gauge's lines count in the order in which they came, whatever their order in Redis", () => {
  const valueAfter = (...timed) => {
    const buckets = new StatsdBuckets();
    for (const [arrival, value] of timed) atOnce(buckets.take(`g:${value}|g`, 0, arrival));
    return [...buckets.flush(0)][0].value;
  };
  expect(valueAfter([1, '+5'], [1.2, '+1'], [1.1, '10'])).toBe(11);
  expect(valueAfter([1.1, '10'], [1, '+5'], [1, '3'], [1.2, '-1'])).toBe(9);
  // The clock was set back.
  expect(valueAfter([3600, '10'], [3600, '+1'], [1, '3'], [2, '+1'])).toBe(4);
});

test('the heir of a replica that died doubts its sums from the start, and that of one that stopped does not', async (context) => {
  const doubtsAfter = async (silence) => {
    const { rig, owner, other, count } = await twoReplicas(context);
    await count(other, 1);
    await rig.save(owner);
    await count(other, 1);
    const { heartbeats } = other.exchange;
    heartbeats.hear({ from: owner, failing: false });
    heartbeats.heard.get(owner).at -= silence;
    rig.replicas.splice(rig.replicas.indexOf(owner), 1);
    await rig.own(other);
    await rig.read(other);
    return other.doubts;
  };
  expect(await doubtsAfter(6)).toContain('hits: its sums may lack parts, since a replica has died');
  expect(await doubtsAfter(1)).toEqual([]);
});
