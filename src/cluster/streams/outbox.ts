import { randomInt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { systemClock } from '../../util/clock.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import { StreamMarks } from './marks.js';
import { Packer } from './packer.js';

export type Field = Buffer | string;

/** The one field of an entry in binary form. */
export const PACKED = 'packed';
/** An entry is ended at about this size, since its reader takes it in one turn. */
export const ENTRY_BYTES = 64 * 1024;
/** Samples that came within so many seconds share an entry, and its time of arrival. */
const ONE_ARRIVAL = 0.05;
const TRIM_SECONDS = 5;

/** For an owner to know the entries that it took as it wrote them. Never 0. */
export function newTaker(): number {
  return randomInt(1, 2 ** 30);
}

export function undelivered(failure: unknown): TidemarkError {
  return new TidemarkError(
    'service_unavailable_error',
    `samples cannot reach their replica through Redis: ${messageOf(failure)}`,
  );
}

/** A stream, as this replica writes to it. */
export class OutgoingStream {
  readonly packer = new Packer();
  readonly marks = new StreamMarks();
  trimmedAt = Number.NEGATIVE_INFINITY;

  /** @param keep Gives the seconds for which an entry is kept. @param onUnsent Gets each that may not have been written. */
  constructor(
    readonly key: string,
    readonly keep: () => number,
    readonly onUnsent?: (fields: Field[]) => void,
  ) {}
}

/** Gathers entries for Redis's streams, and writes together all that come while the write before is under way. */
export class Outbox {
  /** When a write last failed. Monotonic. */
  failedAt = Number.NEGATIVE_INFINITY;
  private readonly open = new Set<OutgoingStream>();
  private entries: [OutgoingStream, Field[]][] = [];
  private underWay: Promise<unknown> | undefined;
  private next: Promise<unknown> | undefined;

  constructor(private readonly connection: Redis) {}

  /** The stream's open entry. Add to it at once. */
  packerOf(stream: OutgoingStream, taker: number, arrival: number): Packer {
    const { packer } = stream;
    if (packer.taker !== taker || Math.abs(packer.arrival - arrival) > ONE_ARRIVAL || packer.length > ENTRY_BYTES)
      this.closeEntry(stream);
    if (packer.length === 0) packer.open(taker, arrival);
    this.open.add(stream);
    return packer;
  }

  add(stream: OutgoingStream, fields: Field[]): void {
    this.closeEntry(stream);
    this.entries.push([stream, fields]);
  }

  /** Resolves once all that was added has been written: to undefined, or else to why some of it was not. */
  flush(): Promise<unknown> {
    this.next ??= (this.underWay ?? nextTurn()).then(() => {
      this.next = undefined;
      this.underWay = this.write()
        .catch((error: unknown) => error)
        .finally(() => {
          this.underWay = undefined;
        });
      return this.underWay;
    });
    return this.next;
  }

  private closeEntry(stream: OutgoingStream): void {
    if (stream.packer.length > 0) this.entries.push([stream, [PACKED, stream.packer.close()]]);
  }

  private async write(): Promise<unknown> {
    for (const stream of this.open) this.closeEntry(stream);
    this.open.clear();
    const now = systemClock.monotonic();
    const pipeline = this.connection.pipeline();
    const entries = this.entries.splice(0);
    for (const [stream, fields] of entries) {
      const { key, marks } = stream;
      if (now < stream.trimmedAt + TRIM_SECONDS) {
        pipeline.xadd(key, '*', ...fields);
        continue;
      }
      stream.trimmedAt = now;
      const keep = stream.keep();
      // A command of its own, since a Redis that is full refuses XADD whole.
      pipeline.xtrim(key, 'MINID', marks.oldestAfter(now - keep));
      pipeline.xadd(key, '*', ...fields, (_error, id) => id && marks.note(id, systemClock.monotonic()));
      pipeline.expire(key, Math.ceil(keep + TRIM_SECONDS));
    }
    const failure = await pipeline.exec().then(
      (results) => results?.find(([error]) => error)?.[0] ?? undefined,
      (error: unknown) => error,
    );
    if (!failure) return undefined;
    this.failedAt = systemClock.monotonic();
    for (const [stream, fields] of entries) stream.onUnsent?.(fields);
    return failure;
  }
}
