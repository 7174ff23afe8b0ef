import { deserialize, serialize } from 'node:v8';
import type { Redis } from 'ioredis';
import { type Clock, systemClock } from '../util/clock.js';
import type { PartitionLease } from './membership.js';
import { newTaker } from './streams/outbox.js';
import { type IncomingStream, START } from './streams/reader.js';

/** What the entries of a log add up to, in the memory of its owner. */
export interface Tally<Saved = unknown> {
  /** @param age Seconds since it was saved. */
  restore(saved: Saved, age: number): Promise<void>;
  take(entry: Buffer): void;
  /** It holds every entry that was taken before the call. */
  save(): Promise<Saved>;
  /** Redis has lost entries: since the log was opened, or before that with all that they added up to. */
  noteLoss?(what: 'entries' | 'all'): void;
  close?(): void;
}

interface Checkpoint {
  format: number;
  savedAt: number;
  saved: unknown;
}

/** For so long an idle log is kept, and the checkpoint of one that has no owner. */
export const LOG_SECONDS = 3600;
/** Raise it when a tally's saved form changes. Another format is passed over, as if it had been lost. */
const FORMAT = 1;
const SAVE_SECONDS = 60;
/** A log is cut short once it is larger than this, and than its checkpoint. */
const LONG_LOG_BYTES = 2 ** 20;

/** It trims first: a Redis that is full then lets the script go on, and has room again. */
const SAVE = `
local holder = redis.call('HGET', KEYS[1], 'holder')
if holder and holder ~= ARGV[1] and ARGV[4] == 'claimed' then return 0 end
redis.call('XTRIM', KEYS[2], 'MINID', ARGV[2])
redis.call('HSET', KEYS[1], 'holder', ARGV[1], 'cursor', ARGV[2], 'state', ARGV[3])
return redis.call('EXPIRE', KEYS[1], ${LOG_SECONDS})`;

/**
 * A stream that every replica writes to and one adds up, for as long as one lease lasts. That one saves its tally from
 * time to time, so the next goes on from the checkpoint with the entries after it. The checkpoint names its holder,
 * which keeps a replica that was frozen from saving over its successor's.
 */
export class SharedLog<Kept extends Tally> implements IncomingStream {
  readonly taker = newTaker();
  readonly checkpointKey: string;
  readonly tally: Kept;
  cursor = START;
  isRead = false;
  isClosed = false;
  /** False where Redis was away when it was opened. */
  private isClaimed = false;
  /** Monotonic. The first is spread, so that the logs take turns. */
  private saveAt = systemClock.monotonic() + SAVE_SECONDS * Math.random();
  private unsavedBytes = 0;
  private savedBytes = 0;

  constructor(
    readonly key: string,
    readonly lease: PartitionLease,
    tallyOf: (log: SharedLog<Kept>) => Kept,
    private readonly connection: Redis,
    private readonly clock: Clock,
  ) {
    this.checkpointKey = `${key}:checkpoint`;
    this.tally = tallyOf(this);
  }

  async open(): Promise<void> {
    const { connection, checkpointKey } = this;
    try {
      const [isFirst, [cursor, state]] = await Promise.all([
        connection.hset(checkpointKey, 'holder', this.taker),
        connection.hmgetBuffer(checkpointKey, 'cursor', 'state'),
        connection.expire(checkpointKey, LOG_SECONDS),
      ]);
      this.isClaimed = true;
      if (isFirst) this.tally.noteLoss?.('all');
      if (!state) return;
      const { format, savedAt, saved } = deserialize(state) as Checkpoint;
      if (format !== FORMAT) return this.tally.noteLoss?.('all');
      await this.tally.restore(saved, Math.max(0, this.clock.now() - savedAt));
      this.cursor = String(cursor);
    } catch {
      this.tally.noteLoss?.('all');
    }
  }

  markRead(): void {
    this.isRead = true;
  }

  take([, entry]: Buffer[]): void {
    if (this.isClosed || !entry) return;
    this.unsavedBytes += entry.length;
    this.tally.take(entry);
  }

  /** When an entry came, by the monotonic clock. Only for those of the backlog is another machine's clock trusted. */
  timeOf(arrival: number): number {
    return this.clock.monotonic() - (this.isRead ? 0 : Math.max(0, this.clock.now() - arrival));
  }

  /** Takes the holder that the checkpoint names now. */
  follow(holder: string | null): void {
    if (holder === String(this.taker)) return;
    if (holder !== null && this.isClaimed) this.close();
    else {
      this.tally.noteLoss?.('entries');
      this.saveSoon();
    }
  }

  saveSoon(): void {
    this.saveAt = Number.NEGATIVE_INFINITY;
  }

  async saveIfDue(): Promise<void> {
    const isLong = this.unsavedBytes > Math.max(LONG_LOG_BYTES, this.savedBytes);
    if (this.isClosed || !this.isRead || !(isLong || systemClock.monotonic() >= this.saveAt)) return;
    const { cursor, checkpointKey, key, taker } = this;
    this.saveAt = systemClock.monotonic() + SAVE_SECONDS;
    this.unsavedBytes = 0;
    const savedAt = this.clock.now();
    const state = serialize({ format: FORMAT, savedAt, saved: await this.tally.save() } satisfies Checkpoint);
    if (this.isClosed) return;
    this.savedBytes = state.length;
    await this.connection.eval(SAVE, 2, checkpointKey, key, taker, cursor, state, this.isClaimed ? 'claimed' : '');
    this.isClaimed = true;
  }

  close(): void {
    if (!this.isClosed) this.tally.close?.();
    this.isClosed = true;
  }
}
