import { atOnce, inTurns } from '../util/slices.js';

const JOINED_AT_ONCE = 32 * 2 ** 20;
/** Room for 10,000 usual lines, which is as many as agents send at once. */
const BUFFER_BYTES = 2 ** 20;
/** A smaller body is cheap to allocate. */
const LEAST_BYTES = 32 * 1024;
const MOST_BUFFERS = 4;

function sizeOf(chunks: readonly Buffer[]): number {
  return chunks.reduce((sum, { length }) => sum + length, 0);
}

function* copyInto(whole: Buffer, chunks: readonly Buffer[]): Generator<void, Buffer> {
  let length = 0;
  for (const chunk of chunks) {
    length += chunk.copy(whole, length);
    yield;
  }
  return whole.subarray(0, length);
}

/** It empties the list, so that the chunks are not held beside the whole. */
export async function joinChunks(chunks: Buffer[]): Promise<Buffer> {
  const size = sizeOf(chunks);
  const taken = chunks.splice(0);
  return size > JOINED_AT_ONCE ? inTurns(copyInto(Buffer.allocUnsafe(size), taken)) : Buffer.concat(taken);
}

/** Buffers that pushes borrow for their bodies. A new one for each push would bring on full collections of the heap. */
export class BodyBuffers {
  private readonly free: Buffer[] = [];
  private made = 0;

  /** @param use It must keep no part of the body once it has settled. */
  async lend<Result>(chunks: Buffer[], use: (body: Buffer) => Promise<Result>): Promise<Result> {
    const size = sizeOf(chunks);
    const buffer = size >= LEAST_BYTES && size <= BUFFER_BYTES ? this.take() : undefined;
    if (!buffer) return use(await joinChunks(chunks));
    try {
      return await use(atOnce(copyInto(buffer, chunks.splice(0))));
    } finally {
      this.free.push(buffer);
    }
  }

  private take(): Buffer | undefined {
    if (this.free.length > 0 || this.made === MOST_BUFFERS) return this.free.pop();
    this.made++;
    return Buffer.allocUnsafeSlow(BUFFER_BYTES);
  }
}
