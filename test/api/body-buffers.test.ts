import { expect, test } from 'vitest';
import { BodyBuffers } from '../../src/api/body-buffers.js';

test('bodies that are read side by side stay whole, and a buffer comes back after a failure too', async () => {
  const buffers = new BodyBuffers();
  const chunksOf = (byte, size = 30_000) => [Buffer.alloc(size, byte), Buffer.alloc(size + byte, byte)];
  const used = [];
  const failing = buffers.lend(chunksOf(1), async (body) => Promise.reject(used.push(body.buffer)));
  await expect(failing).rejects.toBe(1);
  await buffers.lend(chunksOf(2), async (body) => used.push(body.buffer));
  expect(used[1] === used[0]).toBe(true);

  const sizes = [10, 30_000, 600_000, ...new Array(8).fill(50_000)];
  const kept = sizes.map((size, byte) =>
    buffers.lend(chunksOf(byte, size), async (body) => {
      await new Promise(setImmediate);
      return body.equals(Buffer.concat(chunksOf(byte, size)));
    }),
  );
  expect(await Promise.all(kept)).not.toContain(false);
});
