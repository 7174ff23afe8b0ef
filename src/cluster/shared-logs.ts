import type { Redis } from 'ioredis';
import { LEASE_SECONDS } from '../store/leases.js';
import { type Clock, systemClock } from '../util/clock.js';
import type { Membership, PartitionLease } from './membership.js';
import { SharedLog, type Tally } from './shared-log.js';

const CHECK_SECONDS = 1;
const HOLDERS = `
local holders = {}
for index, key in ipairs(KEYS) do holders[index] = redis.call('HGET', key, 'holder') end
return holders`;

/** The logs of one kind that this replica adds up: one for each of its partitions. */
export class SharedLogs<Kept extends Tally> {
  private readonly logs = new Map<number, SharedLog<Kept>>();
  /** For a log that another replica has claimed, the round of the leases in which that was seen. */
  private readonly lostIn = new WeakMap<SharedLog<Kept>, number>();
  private checkedAt = Number.NEGATIVE_INFINITY;
  private isAway = false;

  constructor(
    private readonly keyOf: (partition: number) => string,
    private readonly tallyOf: (log: SharedLog<Kept>) => Kept,
    private readonly connection: Redis,
    private readonly membership: Pick<Membership, 'leases' | 'rounds'>,
    private readonly clock: Clock,
  ) {}

  get all(): SharedLog<Kept>[] {
    return [...this.logs.values()].filter(({ isClosed }) => !isClosed);
  }

  /** The partition's log, if this replica has all of it. After a freeze that is in doubt until the next check. */
  current(partition: number): SharedLog<Kept> | undefined {
    const log = this.logs.get(partition);
    if (!log?.isRead || log.isClosed || log.lease !== this.membership.leases.get(partition)) return undefined;
    return systemClock.monotonic() < this.checkedAt + LEASE_SECONDS - CHECK_SECONDS ? log : undefined;
  }

  /** Opens the logs of these leases, closes the others, and returns those to read. */
  async follow(leases: readonly PartitionLease[]): Promise<SharedLog<Kept>[]> {
    const held = new Set(leases);
    for (const [partition, log] of this.logs) {
      // A lease that has been renewed since its log was claimed is still good, and the claim was the stale one.
      if (held.has(log.lease) && this.membership.rounds <= (this.lostIn.get(log) ?? Infinity) + 1) continue;
      log.close();
      this.logs.delete(partition);
    }
    await Promise.all(leases.filter(({ fence }) => !this.logs.has(fence.partition)).map((lease) => this.open(lease)));
    if (systemClock.monotonic() >= this.checkedAt + CHECK_SECONDS) await this.checkHolders();
    return this.all;
  }

  async saveDue(): Promise<void> {
    for (const log of this.all) if (!this.isAway) await log.saveIfDue().catch(() => log.saveSoon());
  }

  private async open(lease: PartitionLease): Promise<void> {
    const { partition } = lease.fence;
    const log = new SharedLog(this.keyOf(partition), lease, this.tallyOf, this.connection, this.clock);
    await log.open();
    this.logs.set(partition, log);
  }

  private async checkHolders(): Promise<void> {
    const logs = this.all;
    const keys = logs.map(({ checkpointKey }) => checkpointKey);
    const asked = systemClock.monotonic();
    const holders =
      keys.length === 0 ? [] : await this.connection.eval(HOLDERS, keys.length, ...keys).catch(() => null);
    this.isAway = !holders;
    // While Redis is away, nobody else can have claimed them.
    this.checkedAt = holders ? asked : systemClock.monotonic();
    for (const [index, holder] of ((holders ?? []) as (string | null)[]).entries()) {
      const log = logs[index] as SharedLog<Kept>;
      log.follow(holder);
      if (log.isClosed) this.lostIn.set(log, this.membership.rounds);
    }
  }
}
