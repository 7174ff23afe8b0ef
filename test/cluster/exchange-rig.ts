import { onTestFinished } from 'vitest';
import { partitionOf } from '../../src/cluster/membership.js';
import { SampleExchange } from '../../src/cluster/sample-exchange.js';
import { STATSD_PARTITION } from '../../src/cluster/shared-statsd.js';
import { parseListed } from '../../src/ingest/formats/reported.js';
import { Intake } from '../../src/ingest/intake.js';
import { RedisConnections, redisOptions } from '../../src/net/redis.js';
import { runtimeWith } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { shop, specOf } from '../support/documents.js';
import { WEB } from '../support/intake.js';
import { sharedServer } from '../support/production.js';

export const PARTITION = partitionOf(WEB);
const RATE = { type: 'threshold', statistic: 'sumThroughput', high: { above: 1000 } };
const LEVEL = { type: 'threshold', high: { above: 1000 } };
const spec = specOf(shop({ policies: { hits: { ...RATE, metric: 'hits' }, cpu: { ...LEVEL, metric: 'cpu' } } }));
const TOPOLOGY = {
  deployment: { ...WEB, spec, authGroups: [] },
  nodes: [{ ...WEB, spec: spec.nodes.web, state: { installedAt: 0 } }],
  instances: ['web_1', 'web_2'].map((instance) => ({ ...WEB, instance, state: 'started', properties: {} })),
};

/** Keeps one value for each series and time, the last, as history and windows do. */
export function keep(kept, samples) {
  for (const { instance = '_', metric, time, value } of samples)
    if (!Number.isNaN(value)) kept[`${instance} ${metric} ${time}`] = value;
}

/** A real intake with the deployment `shop`. `around` is given it and its catalog before that is applied. */
export function intakeOn(clock, deliver, around = (_intake, _catalog) => undefined) {
  const listeners = [];
  const catalog = { subscribe: (listener) => listeners.push(listener) };
  const intake = new Intake(catalog, deliver, { retention: 86_400, seriesPerTenant: 1000 }, runtimeWith(clock));
  around(intake, catalog);
  for (const listener of listeners) listener(WEB, TOPOLOGY);
  return intake;
}

/** Real intakes and exchanges on a real Redis. The test hands out the leases, and says when each reads and saves. */
export function openExchanges(context, url = sharedServer(context, 'redis')) {
  const clock = new ManualClock();
  const prefix = crypto.randomUUID();
  const [history, replicas] = [{}, []];
  let token = 0;
  const connect = () => {
    const redis = new RedisConnections(redisOptions(url), prefix);
    onTestFinished(() => redis.close());
    return redis;
  };
  const client = connect().patient();

  async function join() {
    const redis = connect();
    const membership = { leases: new Map(), rounds: 0, replicas, hasOlderReplica: false };
    const replica = { redis, membership, windows: {}, doubts: [], missed: 0, pushes: [] };
    // Its monotonic clock is its own.
    const offset = (1000 * Math.random() ** 2) >> 0;
    const own = { now: () => clock.now(), monotonic: () => clock.monotonic() + offset };
    const ingest = (samples) => keep(replica.windows, samples);
    const engine = { ingest, ingestBatch: ingest, markSamplesMissed: () => replica.missed++ };
    const deliver = (batch, arrival, isLocal) => {
      keep(history, batch);
      return replica.exchange.publish(batch, arrival, isLocal);
    };
    const pushFlushed = (tenant, flushed) => {
      replica.pushes.push(replica.intake.push({ tenant }, parseListed, flushed));
      return replica.pushes.at(-1);
    };
    replica.intake = intakeOn(own, deliver, (intake, catalog) => {
      replica.exchange = new SampleExchange(
        redis,
        { membership, catalog, engine, intake, pushFlushed },
        runtimeWith(own),
      );
      intake.onPoll = ({ metrics, fault }) =>
        fault.quality === 'partial' && replica.doubts.push(`${metrics}: ${fault.cause}`);
      intake.surroundings.tell = (news) => {
        for (const other of replicas) if (other !== replica) other.intake.hear(JSON.parse(JSON.stringify(news)));
      };
    });
    await replica.exchange.connected();
    replicas.push(replica);
    return replica;
  }

  const logsOf = ({ exchange }) => [exchange.statsd.logs, exchange.sums.logs];
  async function read(replica, times = 1) {
    for (let reads = 0; reads < times; reads++) {
      for (const logs of logsOf(replica)) logs.checkedAt = Math.min(logs.checkedAt, performance.now() / 1000 - 1);
      await replica.exchange.reader.read();
      await new Promise(setImmediate);
      await Promise.all([...replica.pushes.splice(0), replica.exchange.outbox.flush()]);
    }
  }

  return {
    clock,
    client,
    prefix,
    history,
    replicas,
    join,
    read,
    async own(replica, partitions = [PARTITION, STATSD_PARTITION]) {
      for (const partition of partitions)
        replica.membership.leases.set(partition, { fence: { partition, token: ++token }, ready: false });
      if (partitions.includes(PARTITION)) replica.windows = {};
      await read(replica, 3);
    },
    async save(replica) {
      for (const logs of logsOf(replica)) {
        for (const log of logs.all) log.saveSoon();
        await logs.saveDue();
      }
    },
    kill(replica) {
      replica.redis.close();
      replicas.splice(replicas.indexOf(replica), 1);
    },
    async flushRedis() {
      await client.del(await client.keys(`${prefix}:*`));
    },
  };
}
