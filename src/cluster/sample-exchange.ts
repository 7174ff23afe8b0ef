import type { Redis } from 'ioredis';
import type { Engine } from '../engine/engine.js';
import type { Intake } from '../ingest/intake.js';
import type { SampleBatch } from '../model/sample-batch.js';
import type { RedisConnections } from '../net/redis.js';
import type { Catalog } from '../store/catalog.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat, systemClock } from '../util/clock.js';
import { Heartbeats } from './heartbeats.js';
import { Interests } from './interests.js';
import type { Membership } from './membership.js';
import { DOUBT_SECONDS } from './partition-sums.js';
import { SampleStreams } from './sample-streams.js';
import { type PushFlushed, SharedStatsd, STATSD_PARTITION } from './shared-statsd.js';
import { SharedSums } from './shared-sums.js';
import { Outbox } from './streams/outbox.js';
import { type IncomingStream, StreamReader } from './streams/reader.js';

interface Local {
  membership: Pick<Membership, 'leases' | 'rounds' | 'replicas' | 'hasOlderReplica'>;
  catalog: Pick<Catalog, 'subscribe'>;
  engine: Pick<Engine, 'ingest' | 'ingestBatch' | 'markSamplesMissed' | 'eventPolicies'>;
  intake: Intake;
  pushFlushed: PushFlushed;
}

/** All that crosses Redis's streams: samples, the parts of sums, and StatsD's lines, each to the replica that needs it. */
export class SampleExchange {
  readonly heartbeats = new Heartbeats();
  private readonly samples: SampleStreams;
  private readonly sums: SharedSums;
  private readonly statsd: SharedStatsd;
  private readonly connections: Redis[];
  private readonly outbox: Outbox;
  private readonly reader: StreamReader;
  private readonly membership: Local['membership'];
  private loops: Loop[] = [];

  constructor(
    redis: RedisConnections,
    { membership, catalog, engine, intake, pushFlushed }: Local,
    private readonly runtime: Runtime,
  ) {
    const { prefix } = redis;
    const { clock, log } = runtime;
    const [writer, reader] = [redis.impatient(), redis.impatient()];
    const interests = new Interests(catalog, engine.eventPolicies);
    const outbox = new Outbox(writer);
    this.connections = [writer, reader];
    this.membership = membership;
    this.outbox = outbox;
    this.samples = new SampleStreams(prefix, outbox, membership, interests, engine, intake.numbers, clock);
    const hasOtherReplicas = (): boolean => membership.replicas.length > 1 || this.heartbeats.hasLostOne;
    this.sums = new SharedSums(prefix, writer, outbox, membership, { intake, interests, clock, hasOtherReplicas });
    this.statsd = new SharedStatsd(prefix, writer, outbox, membership, pushFlushed, runtime);
    const onMissed = (cause: string): void => {
      engine.markSamplesMissed();
      this.noteTrouble(cause);
    };
    this.reader = new StreamReader(reader, () => this.streams(), onMissed, log);
    intake.surroundings.forwardStatsd = (tenant, interval, text) => this.statsd.forward(tenant, interval, text);
    // A replica of 0.1.0 adds up what comes to it and nothing else, so the others do the same until it has gone.
    intake.surroundings.relay = (tenant, arrival) =>
      membership.hasOlderReplica ? undefined : this.sums.relay(tenant, arrival, this.isAlone);
  }

  /** Whether Redis has lately refused this replica a write. */
  get isFailing(): boolean {
    return systemClock.monotonic() < this.outbox.failedAt + DOUBT_SECONDS;
  }

  /** Whether nothing can come from other replicas. Then there is no order to keep, and this one takes its own at once. */
  private get isAlone(): boolean {
    return this.membership.replicas.length === 1 || this.reader.isFailing;
  }

  /** Throws where some samples could not reach their owner. @param isLocal Whether no other replica gets their series. */
  publish(samples: SampleBatch, arrival: number, isLocal: boolean): Promise<void> {
    return this.samples.publish(samples, arrival, isLocal || this.isAlone);
  }

  /** Resolves once both connections are up. */
  async connected(): Promise<void> {
    await Promise.all(
      this.connections.map((each) => each.status === 'ready' || new Promise((resolve) => each.once('ready', resolve))),
    );
  }

  /** A lone replica's leases are ready once it has resolved, unless their streams are long. */
  async start(): Promise<void> {
    // One for samples, one for parts, and one that finds both read.
    await this.reader.start(3);
    const { sums, statsd } = this;
    const save = (): Promise<void> => statsd.logs.saveDue().then(() => sums.logs.saveDue());
    this.loops = [
      repeat(systemClock, 1, async () => this.watch()),
      repeat(systemClock, 1, save),
      repeat(
        this.runtime.clock,
        () => statsd.pause,
        () => statsd.flushIfDue(),
      ),
    ];
  }

  async stop(): Promise<void> {
    await Promise.all([this.reader, ...this.loops].map((each) => each.stop()));
  }

  /** A partition's parts are read after its samples, since their totals replace those of the owner before. */
  private async streams(): Promise<IncomingStream[]> {
    const { membership, samples } = this;
    const leases = [...membership.leases.values()];
    const read = leases.filter((lease) => samples.streamOf(lease).isRead);
    const summed = membership.hasOlderReplica ? [] : read;
    const [sums, statsd] = await Promise.all([
      this.sums.logs.follow(summed),
      this.statsd.logs.follow(summed.filter(({ fence }) => fence.partition === STATSD_PARTITION)),
    ]);
    const unread = new Set(sums.flatMap(({ isRead, lease }) => (isRead ? [] : lease)));
    // A partition that is taken over from a dead replica must be in doubt by its first tick.
    if (read.some((lease) => !lease.ready && !unread.has(lease))) this.watch();
    for (const lease of read) lease.ready ||= !unread.has(lease);
    return [...leases.map((lease) => samples.streamOf(lease)), ...sums, ...statsd];
  }

  private watch(): void {
    const trouble = this.heartbeats.troubleAmong(this.membership.replicas);
    if (trouble) this.noteTrouble(trouble);
    if (this.reader.isBehind) this.noteTrouble('they come faster than their owner reads them');
    for (const { tally } of this.sums.logs.all) tally.tellDoubt();
  }

  private noteTrouble(cause: string): void {
    for (const { tally } of this.sums.logs.all) tally.noteTrouble(cause);
  }
}
