import { eventPolicy } from '../cloudify/policies/event-policy.js';
import { partitionOf } from '../cluster/membership.js';
import { type Answers, Messenger } from '../cluster/messenger.js';
import { SampleExchange } from '../cluster/sample-exchange.js';
import type { PushFlushed } from '../cluster/shared-statsd.js';
import type { DriverFactory } from '../drivers/drivers.js';
import { startPolling } from '../engine/deployment-polls.js';
import { Engine } from '../engine/engine.js';
import type { Lease, LeaseOf } from '../engine/ownership.js';
import type { History } from '../history/history.js';
import { parseListed } from '../ingest/formats/reported.js';
import { type Delivery, Intake } from '../ingest/intake.js';
import { mergeReports } from '../ingest/sample-ledger.js';
import type { Topology } from '../model/records.js';
import { Notifier } from '../notifications/notifier.js';
import { Catalog } from '../store/catalog.js';
import type { Runtime } from '../telemetry/runtime.js';
import { repeat, systemClock } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import { mapInTurns } from '../util/slices.js';
import type { Backends } from './backends.js';
import type { Config } from './config.js';
import type { Shutdown } from './shutdown.js';

/** The way from samples to decisions. Its answers cover every replica. */
interface Evaluation extends Answers {
  engine: Engine;
  intake: Intake;
  /** The deployments that this process evaluates. */
  owned(): Iterable<Topology>;
  catalog: Catalog;
  catchUp(): Promise<void>;
}

const REFRESH_SECONDS = 0.1;
const RECONCILE_SECONDS = 1;
const CATCH_UP_MS = 1000;
const SOLE_LEASE: Lease = { fence: undefined, ready: true };

export async function startEvaluation(
  config: Config,
  backends: Backends,
  history: History,
  drivers: DriverFactory,
  runtime: Runtime,
  shutdown: Shutdown,
): Promise<Evaluation> {
  const { me, store, membership } = backends;
  const redis = me.shared ? backends.redis : undefined;
  const leaseOf: LeaseOf = (ref) => (membership ? membership.leases.get(partitionOf(ref)) : SOLE_LEASE);
  const catalog = new Catalog(store);
  const engine = new Engine(store, catalog, history, leaseOf, eventPolicy, runtime);
  shutdown.add(() => engine.stop());
  const deliver: Delivery = (samples, arrival, isLocal) => {
    history.append(samples);
    return exchange ? exchange.publish(samples, arrival, isLocal) : engine.ingestBatch(samples, arrival);
  };
  const limits = { retention: config.history_retention, seriesPerTenant: config.max_series };
  const intake = new Intake(catalog, deliver, limits, runtime);
  /** Samples keep coming in while the database is slow or away. */
  const catchUp = (): Promise<void> =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, CATCH_UP_MS);
      catalog
        .refresh()
        .catch(() => undefined)
        .finally(() => resolve(clearTimeout(timer)));
    });
  const pushFlushed: PushFlushed = async (tenant, flushed) => {
    await catchUp();
    await intake
      .push({ tenant }, parseListed, flushed)
      .catch((error: unknown) => runtime.log.debug({ cause: messageOf(error) }, 'StatsD samples were lost'));
  };
  const exchange =
    redis && membership && new SampleExchange(redis, { membership, catalog, engine, intake, pushFlushed }, runtime);

  intake.onPoll = (outcome) => engine.notePoll(outcome);
  intake.surroundings.instancesReported = async ({ tenant, deployment, node }, metric, from) => {
    const query = { tenant, deployment, node, metrics: [metric], from, to: runtime.clock.now(), step: 3600 };
    return (await history.query(query)).some(({ instance }) => instance !== undefined);
  };

  await catalog.reconcile();
  await exchange?.connected();
  let onMoved = (): void => undefined;
  await membership?.start(() => {
    if (!exchange) for (const lease of membership.leases.values()) lease.ready = true;
    engine.followLeases();
    onMoved();
  });
  await exchange?.start();
  shutdown.add(() => exchange?.stop());

  // The health check reports a store that is down, so these two need not.
  const loops = [repeat(systemClock, REFRESH_SECONDS, () => catalog.refreshRested())];
  if (membership) loops.push(repeat(systemClock, RECONCILE_SECONDS, () => catalog.reconcile()));
  shutdown.add(() => Promise.all(loops.map((loop) => loop.stop())));

  function* owned(): Iterable<Topology> {
    for (const topology of catalog.all()) if (leaseOf(topology.deployment)) yield topology;
  }
  const poller = startPolling(
    { ...backends, catalog, owns: (ref) => leaseOf(ref) !== undefined, intake, drivers },
    runtime,
  );
  onMoved = poller.followOwnership;
  shutdown.add(() => poller.stop());
  const notifier = new Notifier(
    config.notifications,
    { owned, explain: (ref) => engine.explanations(ref) },
    store.notices,
    backends,
    runtime,
  );
  shutdown.add(() => notifier.stop());

  const local: Answers = {
    async explain(ref) {
      if (membership) catalog.markOutdated(ref);
      await catchUp();
      const undelivered = await notifier.warningsOf(catalog.get(ref)).catch((): string[] => []);
      return mapInTurns(engine.explanations(ref), (explanation) => ({
        ...explanation,
        warnings: [
          ...explanation.warnings,
          ...undelivered.splice(0),
          ...poller.failuresOf({ ...ref, node: explanation.node_id }),
          ...intake.warningsOf({ ...ref, node: explanation.node_id }),
        ],
      }));
    },
    briefs: (tenant) => engine.briefs(tenant),
    samples: async (tenant) => intake.ledger.report(tenant),
  };
  engine.start();
  const evaluation = { engine, intake, owned, catalog, catchUp, ...local };
  if (!redis || !membership || !exchange) return evaluation;

  const messenger = new Messenger(redis, me.id);
  store.onChange((ref) => messenger.announceChange(ref));
  intake.surroundings.tell = (news) => messenger.tell(news);
  await messenger.listen(local, {
    onChange: (ref) => catalog.markOutdated(ref),
    onNews: (news) => intake.hear(news),
    onHeartbeat: (beat) => exchange.heartbeats.hear(beat),
  });
  shutdown.add(repeat(systemClock, 1, () => messenger.beat(exchange.isFailing)).stop);
  return {
    ...evaluation,
    async explain(ref) {
      const owner = membership.ownerOf(ref) ?? me.id;
      return owner === me.id ? local.explain(ref) : ((await messenger.request(owner, 'explain', ref)) ?? []);
    },
    async briefs(tenant) {
      const asked = membership.replicas.map((replica) =>
        replica === me.id ? local.briefs(tenant) : messenger.request(replica, 'briefs', tenant),
      );
      return (await Promise.all(asked)).flatMap((briefs) => briefs ?? []);
    },
    async samples(tenant) {
      const others = membership.replicas.filter((replica) => replica !== me.id);
      const asked = others.map((replica) => messenger.request(replica, 'samples', tenant));
      const reports = await Promise.all([local.samples(tenant), ...asked]);
      return mergeReports(reports.filter((report) => report !== undefined));
    },
  };
}
