import type { Redis } from 'ioredis';
import type { Relay } from '../ingest/intake-news.js';
import type { Part } from '../ingest/sums/series-sums.js';
import { PARTITIONS } from '../store/leases.js';
import { groupBy } from '../util/collections.js';
import type { Membership } from './membership.js';
import { nameOf, partUnpacker } from './packed-parts.js';
import { PartitionSums, type SumServices } from './partition-sums.js';
import { LOG_SECONDS } from './shared-log.js';
import { SharedLogs } from './shared-logs.js';
import { type Outbox, OutgoingStream, undelivered } from './streams/outbox.js';

/**
 * Carries the parts of sums to their partition's owner, which alone adds them up. Its own parts go through the log too,
 * so that it adds all in the order in which they were accepted.
 */
export class SharedSums {
  readonly logs: SharedLogs<PartitionSums>;
  private readonly outgoing: OutgoingStream[];

  constructor(
    prefix: string,
    connection: Redis,
    private readonly outbox: Outbox,
    membership: Pick<Membership, 'leases' | 'rounds'>,
    given: Omit<SumServices, 'unpacker'>,
  ) {
    const keyOf = (partition: number): string => `${prefix}:samples:${partition}:parts`;
    const services = { ...given, unpacker: partUnpacker() };
    this.logs = new SharedLogs(keyOf, (log) => new PartitionSums(log, services), connection, membership, given.clock);
    this.outgoing = Array.from({ length: PARTITIONS }, (_, each) => new OutgoingStream(keyOf(each), () => LOG_SECONDS));
  }

  /** @param atOnce Whether the caller adds this replica's own parts. It can then say in its reply which were refused. */
  relay(tenant: string, arrival: number, atOnce: boolean): Relay {
    /** A series that is left out of these has ended, so they wait to go in one entry. */
    const complete: Part[] = [];
    const sent: Promise<unknown>[] = [];
    const send = (parts: Part[], added: Part[] | undefined): void => {
      for (const [partition, some] of groupBy(parts, (part) => nameOf(tenant, part).partition))
        sent.push(this.send(tenant, partition, some, arrival, added));
    };
    return {
      take<Given extends Part>(parts: Given[]): Given[] {
        const added: Given[] = [];
        // A part's time must hold wherever and however often it is added.
        for (const part of parts) part.timed = true;
        const waits = ({ addend }: Part): boolean => !atOnce && addend.complete === true;
        for (const part of parts) if (waits(part)) complete.push(part);
        send(
          parts.filter((part) => !waits(part)),
          atOnce ? added : undefined,
        );
        return added;
      },
      async end() {
        send(complete, undefined);
        const failure = (await Promise.all(sent)).find(Boolean);
        if (failure) throw undelivered(failure);
      },
    };
  }

  /** Resolves to why they will not be added, if so. @param added Where given, takes those that the caller is to add. */
  private async send(
    tenant: string,
    partition: number,
    parts: Part[],
    arrival: number,
    added?: Part[],
  ): Promise<unknown> {
    const own = added && this.logs.current(partition);
    const packer = this.outbox.packerOf(this.outgoing[partition] as OutgoingStream, own?.taker ?? 0, arrival);
    for (const part of parts) {
      const { group, member } = nameOf(tenant, part);
      packer.add(group, member, part.time, part.value, part.addend.start);
      own?.tally.hear(tenant, part.match);
      if (own) added.push(part);
    }
    const failure = await this.outbox.flush();
    if (!failure || own) return undefined;
    // While Redis is away, the owner goes on with what comes to it.
    const log = this.logs.current(partition);
    log?.tally.add(tenant, parts, arrival);
    return log ? undefined : failure;
  }
}
