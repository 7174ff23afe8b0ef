import type { Redis } from 'ioredis';
import type { Log } from '../../telemetry/log.js';
import { type Loop, repeat, systemClock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import { pacer } from '../../util/turns.js';
import { idBefore } from './marks.js';

/** A stream, as its owner reads it. */
export interface IncomingStream {
  readonly key: string;
  /** The id of the last entry that was taken, or `START`. */
  cursor: string;
  /** Whether its end has been reached once, or could not be. */
  readonly isRead: boolean;
  markRead(): void;
  take(fields: Buffer[]): void;
}

export const START = '0';

const ENTRIES_PER_READ = 200;
const BLOCK_MS = 200;
/** A read costs as much as a thousand samples, so entries gather for this many seconds between two. */
const GATHER_SECONDS = 0.05;
const BEHIND_SECONDS = 2;
const CURSOR_CHECK_SECONDS = 2;

/** Reads the streams of this replica's partitions, all with one command. */
export class StreamReader {
  /** Whether the last read failed. */
  isFailing = false;
  /** Since when every read has left entries of a stream that was once read to its end. Monotonic. */
  private behindSince: number | undefined;
  private isBusy = false;
  private cursorsCheckedAt = systemClock.monotonic();
  private warnedOf: string | undefined;
  private loop: Loop | undefined;

  /** @param streams Asked before each read. @param onMissed Told that entries may have been missed, and why. */
  constructor(
    private readonly connection: Redis,
    private readonly streams: () => Promise<IncomingStream[]>,
    private readonly onMissed: (cause: string) => void,
    private readonly log: Log,
  ) {}

  /** Whether entries come faster than they are read. */
  get isBehind(): boolean {
    return systemClock.monotonic() > (this.behindSince ?? Number.POSITIVE_INFINITY) + BEHIND_SECONDS;
  }

  /** @param first How many reads to wait for, since some streams are begun only when others have been read. */
  async start(first: number): Promise<void> {
    for (let reads = 0; reads < first; reads++) await this.read();
    const pause = (): number => (this.isBusy ? 0 : GATHER_SECONDS);
    this.loop = repeat(systemClock, pause, (signal) => this.read(signal), this.warn);
  }

  async stop(): Promise<void> {
    const stopping = this.loop?.stop();
    this.connection.disconnect();
    await stopping;
  }

  /** @param signal Given where it may wait for entries. */
  private async read(signal?: AbortSignal): Promise<void> {
    const streams = new Map((await this.streams()).map((stream) => [stream.key, stream]));
    const all = [...streams.values()];
    const isNew = all.some(({ isRead }) => !isRead);
    const behind = new Set<IncomingStream>();
    this.isBusy = false;
    if (all.length === 0) return;
    try {
      const block = signal && !isNew ? ['BLOCK', BLOCK_MS] : [];
      const args = [
        'COUNT',
        ENTRIES_PER_READ,
        ...block,
        'STREAMS',
        ...streams.keys(),
        ...all.map(({ cursor }) => cursor),
      ];
      const reply = (await this.connection.callBuffer('xread', args)) as [Buffer, [Buffer, Buffer[]][]][] | null;
      const pace = pacer();
      for (const [key, entries] of reply ?? []) {
        const stream = streams.get(key.toString()) as IncomingStream;
        if (entries.length === ENTRIES_PER_READ) behind.add(stream);
        for (const [id, fields] of entries) {
          stream.cursor = id.toString('latin1');
          this.take(stream, fields);
          const pause = pace();
          if (pause) await pause;
        }
      }
      if (systemClock.monotonic() >= this.cursorsCheckedAt + CURSOR_CHECK_SECONDS) await this.checkCursors(all);
      this.isFailing = false;
      this.isBusy = isNew || behind.size > 0;
    } catch (error) {
      if (signal?.aborted) return;
      this.isFailing = true;
      // With Redis away, policies go on with the samples that come here, and know that others may be missing.
      this.onMissed(`Redis cannot be read: ${messageOf(error)}`);
      if (signal) await systemClock.sleep(BLOCK_MS / 1000, signal);
    }
    const isLeft = [...behind].some(({ isRead }) => isRead);
    this.behindSince = isLeft ? (this.behindSince ?? systemClock.monotonic()) : undefined;
    for (const stream of all) if (!stream.isRead && !behind.has(stream)) stream.markRead();
  }

  private take(stream: IncomingStream, fields: Buffer[]): void {
    try {
      stream.take(fields);
    } catch (error) {
      this.onMissed(`an entry in Redis cannot be read: ${messageOf(error)}`);
      this.warn(error);
    }
  }

  /** A stream that was lost, and made again after Redis's clock stepped back, lies wholly before its cursor. */
  private async checkCursors(streams: IncomingStream[]): Promise<void> {
    this.cursorsCheckedAt = systemClock.monotonic();
    const begun = streams.filter(({ cursor }) => cursor !== START);
    if (begun.length === 0) return;
    const ids = begun.map(({ cursor }) => idBefore(cursor));
    const reply = await this.connection.xreadBuffer('COUNT', 1, 'STREAMS', ...begun.map(({ key }) => key), ...ids);
    const reached = new Set(reply?.map(([key]) => key.toString()));
    for (const stream of begun) if (!reached.has(stream.key)) stream.cursor = START;
  }

  private readonly warn = (error: unknown): void => {
    const cause = messageOf(error);
    if (cause !== this.warnedOf) this.log.warn({ cause }, 'samples from another replica were passed over');
    this.warnedOf = cause;
  };
}
