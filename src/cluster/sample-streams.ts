import type { Redis } from 'ioredis';
import type { Engine } from '../engine/engine.js';
import { lookback, RECALL_SECONDS } from '../engine/refill.js';
import { type EventPolicies, logicOf } from '../engine/watched-policy.js';
import { InstanceGraph } from '../model/instance-graph.js';
import { LIMITS } from '../model/limits.js';
import type { Topology } from '../model/records.js';
import { withInputs } from '../model/rule.js';
import { ruleSetsOf } from '../model/rule-set.js';
import { type DeploymentRef, deploymentKey, END_OF_SERIES, type Sample } from '../model/sample.js';
import { suppliersOf, triggerRulesOf } from '../model/trigger-rules.js';
import type { RedisConnections } from '../net/redis.js';
import type { TriggerPolicy } from '../policy/trigger-policy.js';
import type { Catalog } from '../store/catalog.js';
import { type Clock, type Loop, repeat, systemClock } from '../util/clock.js';
import { addTo } from '../util/collections.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { type Membership, type PartitionLease, partitionOf } from './membership.js';
import { idBefore, StreamMarks } from './stream-marks.js';

type Packed = [
  tenant: string,
  deployment: string,
  node: string,
  instance: string | null,
  metric: string,
  time: number,
  /** JSON writes the end of a series as null. */
  value: number | null,
];

function pack({ tenant, deployment, node, instance, metric, time, value }: Sample): Packed {
  return [tenant, deployment, node, instance ?? null, metric, time, value];
}

function unpack([tenant, deployment, node, instance, metric, time, value]: Packed): Sample {
  return { tenant, deployment, node, instance: instance ?? undefined, metric, time, value: value ?? END_OF_SERIES };
}

interface Interest {
  partition: number;
  /** By node, the metrics that a policy reads. */
  metrics: Map<string, Set<string>>;
  /** One for each heal or event policy. */
  selectors: Pick<TriggerPolicy, 'reads'>[];
  /** The instances that have refused to stop. Any sample of theirs is a sign of life. */
  refusers: Set<string>;
  /** Seconds of samples that a new owner needs. */
  keep: number;
}

/** Longer windows get the rest from history. */
const LONGEST_KEEP = 3600;
const ENTRIES_PER_READ = 100;
const BLOCK_MS = 200;
const CURSOR_CHECK_SECONDS = 2;

function interestOf(topology: Topology, eventPolicies: EventPolicies): Interest {
  const { deployment, nodes } = topology;
  const graph = new InstanceGraph({ nodes, instances: [] });
  const metrics = new Map(nodes.map(({ node }) => [node, new Set<string>()]));
  const selectors = triggerRulesOf(deployment.spec.groups, graph).map((rule) => logicOf(rule, eventPolicies, 0));
  let keep = selectors.length > 0 ? RECALL_SECONDS : 0;
  for (const { node, spec } of nodes) {
    const rules = ruleSetsOf(node, spec, deployment.spec.groups).flatMap((set) => set.rules);
    for (const { members, metric } of withInputs(rules))
      for (const supplier of members.flatMap((member) => suppliersOf(graph, member)))
        metrics.get(supplier)?.add(metric);
    if (spec.scale_in?.busy) metrics.get(node)?.add(spec.scale_in.busy);
    keep = Math.min(LONGEST_KEEP, Math.max(keep, lookback(rules, spec.warmup), spec.scale_in?.stale_after ?? 0));
  }
  const refusers = new Set(topology.instances.flatMap(({ instance, refusal }) => (refusal ? instance : [])));
  return { partition: partitionOf(deployment), metrics, selectors, refusers, keep };
}

function isWanted(sample: Sample, { metrics, selectors, refusers }: Interest): boolean {
  if (sample.instance !== undefined && refusers.has(sample.instance)) return true;
  return metrics.get(sample.node)?.has(sample.metric) || selectors.some((selector) => selector.reads(sample));
}

/** Carries samples to their partition's owner: a Redis stream for each partition, and an entry for each batch. */
export class SampleStreams {
  private readonly interests = new Map<string, Interest>();
  private keepByPartition: Map<number, number> | undefined;
  private readonly cursors = new WeakMap<PartitionLease, string>();
  private readonly marks = new Map<number, StreamMarks>();
  private cursorsCheckedAt = systemClock.monotonic();
  private readonly writer: Redis;
  private readonly reader: Redis;
  private loop: Loop | undefined;

  constructor(
    private readonly redis: RedisConnections,
    private readonly membership: Membership,
    private readonly engine: Engine,
    catalog: Catalog,
    private readonly clock: Clock,
  ) {
    this.writer = redis.impatient();
    this.reader = redis.impatient();
    catalog.subscribe((ref, topology) => this.follow(ref, topology));
  }

  /** Resolves once both connections are up. */
  async connected(): Promise<void> {
    await Promise.all(
      [this.writer, this.reader].map(
        (connection) => connection.status === 'ready' || new Promise((resolve) => connection.once('ready', resolve)),
      ),
    );
  }

  async start(): Promise<void> {
    await this.read(false);
    this.loop = repeat(systemClock, 0, (signal) => this.read(true, signal));
  }

  async stop(): Promise<void> {
    const stopping = this.loop?.stop();
    this.reader.disconnect();
    await stopping;
  }

  /** Throws where some samples could not reach their owner, so that the agent sends them again. */
  async publish(samples: Iterable<Sample>, arrival: number): Promise<void> {
    const batches = new Map<number, Sample[]>();
    for (const sample of samples) {
      const interest = this.interests.get(deploymentKey(sample));
      if (interest && isWanted(sample, interest)) addTo(batches, interest.partition, sample);
    }
    if (batches.size === 0) return;

    let allOwn = true;
    const pipeline = this.writer.pipeline();
    for (const [partition, batch] of batches) {
      // The owner takes its own share at once, and writes it only for whoever owns the partition next.
      const lease = this.membership.leases.get(partition);
      if (lease?.ready) this.engine.ingest(batch, arrival);
      else allOwn = false;
      const keep = this.keepFor(partition);
      const marks = this.marks.get(partition) ?? new StreamMarks();
      this.marks.set(partition, marks);
      const oldest = marks.oldestAfter(systemClock.monotonic() - keep);
      const takenBy = lease?.ready ? lease.fence.token : '';
      const fields = ['taken_by', takenBy, 'arrival', arrival, 'samples', JSON.stringify(batch.map(pack))];
      const mark = (_error: unknown, id?: string | null): unknown => id && marks.note(id, systemClock.monotonic());
      pipeline.xadd(this.keyOf(partition), 'MINID', '~', oldest, '*', ...fields, mark);
      pipeline.expire(this.keyOf(partition), Math.ceil(keep));
    }
    const failure = await pipeline.exec().then(
      (results) => results?.find(([error]) => error)?.[0],
      (error: unknown) => error,
    );
    if (failure && !allOwn)
      throw new TidemarkError(
        'service_unavailable_error',
        `samples cannot reach their replica through Redis: ${messageOf(failure)}`,
      );
  }

  private keyOf(partition: number): string {
    return `${this.redis.prefix}:samples:${partition}`;
  }

  private follow(ref: DeploymentRef, topology: Topology | undefined): void {
    const before = this.interests.get(deploymentKey(ref));
    const after = topology && interestOf(topology, this.engine.eventPolicies);
    if (after) this.interests.set(deploymentKey(ref), after);
    else this.interests.delete(deploymentKey(ref));
    if (before?.keep !== after?.keep) this.keepByPartition = undefined;
  }

  private keepFor(wanted: number): number {
    if (!this.keepByPartition) {
      const longest = new Map<number, number>();
      for (const { partition, keep } of this.interests.values())
        longest.set(partition, Math.max(keep, longest.get(partition) ?? 0));
      this.keepByPartition = longest;
    }
    return this.keepByPartition.get(wanted) ?? LONGEST_KEEP;
  }

  /** A new lease reads its stream from the start, which is what refills its windows. */
  private async read(block: boolean, signal?: AbortSignal): Promise<void> {
    const leases = new Map([...this.membership.leases].map(([partition, lease]) => [this.keyOf(partition), lease]));
    if (leases.size === 0) return systemClock.sleep(block ? BLOCK_MS / 1000 : 0, signal);
    const streams = [...leases.keys(), ...[...leases.values()].map((lease) => this.cursors.get(lease) ?? '0')];
    const behind = new Set<PartitionLease>();
    try {
      const reply =
        block && [...leases.values()].every(({ ready }) => ready)
          ? await this.reader.xread('COUNT', ENTRIES_PER_READ, 'BLOCK', BLOCK_MS, 'STREAMS', ...streams)
          : await this.reader.xread('COUNT', ENTRIES_PER_READ, 'STREAMS', ...streams);
      for (const [key, entries] of reply ?? []) {
        const lease = leases.get(key) as PartitionLease;
        if (entries.length === ENTRIES_PER_READ) behind.add(lease);
        if (this.membership.leases.get(lease.fence.partition) === lease)
          for (const [id, fields] of entries) this.take(lease, id, fields);
      }
      if (systemClock.monotonic() >= this.cursorsCheckedAt + CURSOR_CHECK_SECONDS) await this.checkCursors(leases);
    } catch {
      // With Redis away, policies go on with the samples that come here, and know that others may be missing.
      this.engine.markSamplesMissed();
      await systemClock.sleep(BLOCK_MS / 1000, signal);
    }
    for (const lease of leases.values()) lease.ready ||= !behind.has(lease);
  }

  /** A stream that was lost, and made again after Redis's clock stepped back, lies wholly before its cursor. */
  private async checkCursors(leases: ReadonlyMap<string, PartitionLease>): Promise<void> {
    this.cursorsCheckedAt = systemClock.monotonic();
    const begun = [...leases].filter(([, lease]) => this.cursors.has(lease));
    if (begun.length === 0) return;
    const ids = begun.map(([, lease]) => idBefore(this.cursors.get(lease) as string));
    const reply = await this.reader.xread('COUNT', 1, 'STREAMS', ...begun.map(([key]) => key), ...ids);
    const reached = new Set(reply?.map(([key]) => key));
    for (const [key, lease] of begun) if (!reached.has(key)) this.cursors.delete(lease);
  }

  private take(lease: PartitionLease, id: string, [, takenBy, , arrival, , json = '[]']: string[]): void {
    this.cursors.set(lease, id);
    if (takenBy === String(lease.fence.token)) return;
    // From before a step back of the clock. Its age is unknown, and a new owner must not take it for fresh.
    if (!lease.ready && Number(arrival) > this.clock.now() + LIMITS.clockLead) return;
    this.engine.ingest((JSON.parse(json) as Packed[]).map(unpack), Number(arrival));
  }
}
