import { deserialize, serialize } from 'node:v8';
import type { Redis } from 'ioredis';
import type { Reported } from '../ingest/formats/reported.js';
import { type SavedBuckets, StatsdBuckets } from '../ingest/formats/statsd.js';
import { atOnce } from '../ingest/formats/steps.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Clock, systemClock } from '../util/clock.js';
import type { Membership } from './membership.js';
import { LOG_SECONDS, type SharedLog, type Tally } from './shared-log.js';
import { SharedLogs } from './shared-logs.js';
import { ENTRY_BYTES, type Outbox, OutgoingStream } from './streams/outbox.js';

/** Its owner gathers all StatsD. A gauge that is missing from a flush has ended, so one flush must hold them all. */
export const STATSD_PARTITION = 0;
/** An older flush, which a new owner comes upon, would pass for news. */
const OLDEST_FLUSH = 60;
/** Many clients send a packet for each line, and an entry for each would cost more than the line. */
const GATHER_SECONDS = 0.01;

/** Lines as they came, with their times of arrival. */
type Packets = [arrival: number, text: string][];
/** A flush is an entry too, so whoever reads the log again gets the same samples, which sums count once. */
type Entry = { tenant: string; interval: number; packets: Packets } | { flushedAt: number };

type Saved = [tenants: [string, SavedBuckets][], interval: number, dueAt: number | undefined, monotonic: number];

/** Takes one tenant's flushed samples in. It never rejects. */
export type PushFlushed = (tenant: string, flushed: Iterable<Reported | string>) => Promise<void>;

class StatsdTally implements Tally<Buffer> {
  private readonly tenants = new Map<string, StatsdBuckets>();
  private interval = 0;
  /** Monotonic. Undefined while there is nothing to flush. */
  dueAt: number | undefined;
  private pushing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly log: Pick<SharedLog<StatsdTally>, 'timeOf' | 'saveSoon'>,
    private readonly push: PushFlushed,
    private readonly clock: Clock,
  ) {}

  async restore(saved: Buffer, age: number): Promise<void> {
    const [tenants, interval, dueAt, theirs] = deserialize(saved) as Saved;
    const shift = this.clock.monotonic() - age - theirs;
    for (const [tenant, buckets] of tenants) this.bucketsOf(tenant).restore(buckets, shift);
    this.interval = interval;
    this.dueAt = dueAt === undefined ? undefined : dueAt + shift;
  }

  async save(): Promise<Buffer> {
    const tenants = [...this.tenants].map(([tenant, buckets]) => [tenant, buckets.saved]);
    const saved = serialize([tenants, this.interval, this.dueAt, this.clock.monotonic()]);
    // Until its samples are on their way, a flush must stay in the log.
    await this.pushing;
    return saved;
  }

  take(entry: Buffer): void {
    this.apply(JSON.parse(entry.toString()) as Entry);
  }

  apply(entry: Entry): void {
    if ('flushedAt' in entry) {
      this.flush(entry.flushedAt);
      return;
    }
    this.interval = entry.interval;
    for (const [arrival, text] of entry.packets) {
      const now = this.log.timeOf(arrival);
      this.dueAt ??= now + this.interval;
      atOnce(this.bucketsOf(entry.tenant).take(text, now, arrival));
    }
  }

  /** Whether a flush is due. The next one is then an interval away. */
  takeDue(): boolean {
    const now = this.clock.monotonic();
    if (this.dueAt === undefined || now < this.dueAt) return false;
    this.dueAt = now + this.interval;
    return true;
  }

  private flush(time: number): void {
    const now = this.log.timeOf(time);
    for (const [tenant, buckets] of this.tenants) {
      if (buckets.isEmpty) {
        this.tenants.delete(tenant);
        continue;
      }
      const flushed = buckets.flush(now, time);
      if (this.clock.monotonic() - now <= OLDEST_FLUSH)
        this.pushing = this.pushing.then(() => this.push(tenant, flushed));
    }
    const age = Math.min(this.interval, Math.max(0, this.clock.now() - time));
    this.dueAt = this.tenants.size > 0 ? this.clock.monotonic() - age + this.interval : undefined;
    this.log.saveSoon();
  }

  private bucketsOf(tenant: string): StatsdBuckets {
    const buckets = this.tenants.get(tenant) ?? new StatsdBuckets();
    this.tenants.set(tenant, buckets);
    return buckets;
  }
}

/** Carries StatsD's lines to the one replica that gathers them, whichever replicas they came to. */
export class SharedStatsd {
  readonly logs: SharedLogs<StatsdTally>;
  private readonly outgoing: OutgoingStream;
  private waiting: { packets: Packets; length: number; sent: Promise<void> } | undefined;

  constructor(
    prefix: string,
    connection: Redis,
    private readonly outbox: Outbox,
    private readonly membership: Pick<Membership, 'leases' | 'rounds' | 'hasOlderReplica'>,
    push: PushFlushed,
    private readonly runtime: Runtime,
  ) {
    const { clock } = runtime;
    const key = `${prefix}:samples:statsd`;
    this.outgoing = new OutgoingStream(key, () => LOG_SECONDS);
    this.logs = new SharedLogs(
      () => key,
      (log) => new StatsdTally(log, push, clock),
      connection,
      membership,
      clock,
    );
  }

  /** Undefined where the lines must be gathered here, since a replica of 0.1.0 would not. */
  forward(tenant: string, interval: number, text: string): Promise<void> | undefined {
    if (this.membership.hasOlderReplica) return undefined;
    if (!this.waiting || this.waiting.length > ENTRY_BYTES) {
      const packets: Packets = [];
      const sent = systemClock.sleep(GATHER_SECONDS).then(() => {
        if (this.waiting?.packets === packets) this.waiting = undefined;
        return this.send({ tenant, interval, packets });
      });
      this.waiting = { packets, length: 0, sent };
    }
    this.waiting.packets.push([this.runtime.clock.now(), text]);
    this.waiting.length += text.length;
    return this.waiting.sent;
  }

  /** Seconds until `flushIfDue` is to be called again. */
  get pause(): number {
    const dueAt = this.logs.current(STATSD_PARTITION)?.tally.dueAt ?? Number.POSITIVE_INFINITY;
    return Math.min(0.5, Math.max(0.001, dueAt - this.runtime.clock.monotonic()));
  }

  async flushIfDue(): Promise<void> {
    if (this.logs.current(STATSD_PARTITION)?.tally.takeDue()) await this.send({ flushedAt: this.runtime.clock.now() });
  }

  /** While Redis is away, the owner goes on with what comes to it. */
  private async send(entry: Entry): Promise<void> {
    this.outbox.add(this.outgoing, ['json', JSON.stringify(entry)]);
    if (!(await this.outbox.flush())) return;
    const log = this.logs.current(STATSD_PARTITION);
    if (log) log.tally.apply(entry);
    else if ('packets' in entry)
      for (const [, text] of entry.packets)
        this.runtime.metrics.dropped.inc({ cause: 'undelivered' }, text.trim().split('\n').length);
  }
}
