import type { Engine } from '../engine/engine.js';
import { LIMITS } from '../model/limits.js';
import type { Sample, SeriesRef } from '../model/sample.js';
import { SampleBatch, SeriesMemo, type SeriesNumbers } from '../model/sample-batch.js';
import { PARTITIONS } from '../store/leases.js';
import type { Clock } from '../util/clock.js';
import { addTo } from '../util/collections.js';
import { type Interest, type Interests, isWanted } from './interests.js';
import { fromJsonEntry, toJsonEntry } from './json-entries.js';
import type { Membership, PartitionLease } from './membership.js';
import { type Field, type Outbox, OutgoingStream, undelivered } from './streams/outbox.js';
import { Group, type Packer } from './streams/packer.js';
import { type IncomingStream, START } from './streams/reader.js';
import { Unpacker } from './streams/unpacker.js';

/** Where the samples of one metric of one node go. */
interface Route {
  interest: Interest;
  /** Undefined for samples that the owner does not need. */
  group: Group | undefined;
}

/** Carries samples to their partition's owner, through a Redis stream for each partition. */
export class SampleStreams {
  private readonly outgoing: OutgoingStream[];
  private readonly incoming = new WeakMap<PartitionLease, IncomingStream>();
  private readonly routes = new SeriesMemo<Route>();
  private readonly instances = new SeriesMemo<string>();
  private readonly sharedRoutes = new WeakMap<Interest, Map<string, Route>>();
  /** The samples that are on their way to this replica's windows. */
  private readonly batch: SampleBatch;
  private readonly unpacker: Unpacker<string[], number>;

  constructor(
    prefix: string,
    private readonly outbox: Outbox,
    private readonly membership: Pick<Membership, 'leases' | 'hasOlderReplica'>,
    private readonly interests: Interests,
    private readonly engine: Pick<Engine, 'ingest' | 'ingestBatch'>,
    numbers: SeriesNumbers,
    private readonly clock: Clock,
  ) {
    this.outgoing = Array.from({ length: PARTITIONS }, (_, partition) => {
      // While Redis is away, the owner goes on with what comes to it.
      const onUnsent = (fields: Field[]): void => {
        const lease = this.ownLease(partition);
        if (lease) this.take(lease, fields);
      };
      return new OutgoingStream(`${prefix}:samples:${partition}`, () => interests.keepFor(partition), onUnsent);
    });
    this.batch = new SampleBatch(numbers);
    this.unpacker = new Unpacker({
      groupOf: (text) => text.split('\n'),
      seriesOf: ([tenant = '', deployment = '', node = '', metric = ''], instance) =>
        numbers.add({ tenant, deployment, node, instance: instance || undefined, metric }),
      forget: (series) => numbers.release(series),
    });
  }

  /** A new lease reads its stream from the start, which is what refills its windows. */
  streamOf(lease: PartitionLease): IncomingStream {
    const known = this.incoming.get(lease);
    if (known) return known;
    const stream = {
      key: (this.outgoing[lease.fence.partition] as OutgoingStream).key,
      cursor: START,
      isRead: false,
      markRead: () => void Object.assign(stream, { isRead: true }),
      take: (fields: Buffer[]) => this.take(lease, fields),
    };
    this.incoming.set(lease, stream);
    return stream;
  }

  /**
   * Throws where some samples could not reach their owner, so that the agent sends them again.
   * @param atOnce Whether the owner takes its own share now, and writes it only for whoever owns the partition next.
   * Else that could overtake what other replicas accepted before.
   */
  async publish(samples: SampleBatch, arrival: number, atOnce: boolean): Promise<void> {
    this.routes.follow(samples.numbers);
    this.instances.follow(samples.numbers);
    this.batch.length = 0;
    const partitions = this.membership.hasOlderReplica
      ? this.writeJson(samples, arrival, atOnce)
      : this.write(samples, arrival, atOnce);
    if (partitions.length === 0) return;
    const flushed = this.outbox.flush();
    if (this.batch.length > 0) this.engine.ingestBatch(this.batch, arrival);
    const failure = await flushed;
    if (failure && !partitions.every((partition) => this.ownLease(partition))) throw undelivered(failure);
  }

  /** Puts those that are taken at once in `batch` too. Returns the partitions that it has written to. */
  private write(samples: SampleBatch, arrival: number, atOnce: boolean): number[] {
    const { series, times, values, length, numbers } = samples;
    const packers = new Array<Packer | undefined>(PARTITIONS);
    const partitions: number[] = [];
    for (let index = 0; index < length; index++) {
      const number = series[index] as number;
      const route = this.routeOf(number, numbers);
      if (!route?.group) continue;
      const { partition } = route.interest;
      let packer = packers[partition];
      if (!packer) {
        const stream = this.outgoing[partition] as OutgoingStream;
        packer = packers[partition] = this.outbox.packerOf(stream, this.takerOf(partition, atOnce), arrival);
        partitions.push(partition);
      }
      const time = times[index] as number;
      const value = values[index] as number;
      packer.add(route.group, this.instances.get(number) as string, time, value);
      if (packer.taker !== 0) this.batch.add(number, time, value);
    }
    return partitions;
  }

  /** As `write`, for replicas of 0.1.0 to read. */
  private writeJson(samples: SampleBatch, arrival: number, atOnce: boolean): number[] {
    const entries = new Map<number, Sample[]>();
    for (const [index, number] of samples.series.subarray(0, samples.length).entries()) {
      const route = this.routeOf(number, samples.numbers);
      if (!route?.group) continue;
      const sample = samples.at(index);
      addTo(entries, route.interest.partition, sample);
      if (this.takerOf(route.interest.partition, atOnce) !== 0) this.batch.add(number, sample.time, sample.value);
    }
    for (const [partition, entry] of entries) {
      const fields = toJsonEntry(entry, this.takerOf(partition, atOnce), arrival);
      this.outbox.add(this.outgoing[partition] as OutgoingStream, fields);
    }
    return [...entries.keys()];
  }

  /** Undefined unless this replica owns the partition, and has read what came before. */
  private ownLease(partition: number): PartitionLease | undefined {
    const lease = this.membership.leases.get(partition);
    return lease && this.incoming.get(lease)?.isRead ? lease : undefined;
  }

  private takerOf(partition: number, atOnce: boolean): number {
    return atOnce ? (this.ownLease(partition)?.fence.token ?? 0) : 0;
  }

  private routeOf(number: number, numbers: SeriesNumbers): Route | undefined {
    const known = this.routes.get(number);
    if (known?.interest.valid) return known;
    const series = numbers.get(number);
    const route = this.findRoute(series);
    this.instances.set(number, series.instance ?? '');
    this.routes.set(number, route);
    return route;
  }

  private findRoute(series: SeriesRef): Route | undefined {
    const interest = this.interests.of(series);
    if (!interest) return undefined;
    const { tenant, deployment, node, metric } = series;
    const text = isWanted(series, interest) ? [tenant, deployment, node, metric].join('\n') : '';
    const routes = this.sharedRoutes.get(interest) ?? new Map<string, Route>();
    const route = routes.get(text) ?? { interest, group: text ? new Group(text) : undefined };
    this.sharedRoutes.set(interest, routes.set(text, route));
    return route;
  }

  private take(lease: PartitionLease, fields: Field[]): void {
    const { unpacker, batch } = this;
    if (fields.length > 2) {
      const entry = fromJsonEntry(fields);
      if (this.isNew(entry, lease)) this.engine.ingest(entry.samples, entry.arrival);
      return;
    }
    unpacker.open(fields[1] as Buffer);
    if (!this.isNew(unpacker, lease)) return;
    batch.length = 0;
    for (let series = unpacker.next(); series !== undefined; series = unpacker.next())
      batch.add(series, unpacker.time, unpacker.value);
    this.engine.ingestBatch(batch, unpacker.arrival);
  }

  private isNew({ taker, arrival }: { taker: number; arrival: number }, lease: PartitionLease): boolean {
    if (taker === lease.fence.token || this.membership.leases.get(lease.fence.partition) !== lease) return false;
    // From before a step back of the clock. Its age is unknown, and a new owner must not take it for fresh.
    return lease.ready || arrival <= this.clock.now() + LIMITS.clockLead;
  }
}
