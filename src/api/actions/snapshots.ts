import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { ADMIN } from '../../access/authenticator.js';
import { LIMITS } from '../../model/limits.js';
import { badParameter, messageOf, TidemarkError } from '../../util/errors.js';
import { presentSnapshot } from '../present.js';
import type { SnapshotResource } from '../resources.js';
import type { Call } from '../route.js';

const CHUNK_BYTES = 2 ** 20;

/** In the data folder, which only this account can read. */
async function withScratchFile<T>({ services }: Call, body: (file: string) => Promise<T>): Promise<T> {
  await mkdir(services.scratchFolder, { recursive: true, mode: 0o700 });
  const folder = await mkdtemp(join(services.scratchFolder, 'snapshot-'));
  return body(join(folder, 'state.db')).finally(() => rm(folder, { recursive: true, force: true }));
}

async function* limited(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > LIMITS.snapshotUnpackedBytes)
      throw new Error(`it unpacks to more than ${LIMITS.snapshotUnpackedBytes / 2 ** 30} GiB`);
    yield chunk;
  }
}

async function unpack({ services: { store, clock } }: Call, archive: Buffer, file: string): Promise<void> {
  const { signal } = store.snapshots;
  try {
    await pipeline([archive], createGunzip({ chunkSize: CHUNK_BYTES }), limited, createWriteStream(file), { signal });
    await store.snapshots.check(file, clock.now());
  } catch (error) {
    signal.throwIfAborted();
    if ((error as NodeJS.ErrnoException).code === 'ENOSPC') throw error;
    badParameter(`this is not a Tidemark snapshot that can be restored here: ${messageOf(error)}`);
  }
}

async function keep({ services, by }: Call, id: string, archive: Buffer): Promise<SnapshotResource> {
  const row = { id, bytes: archive.length, created_at: services.clock.now(), created_by: by };
  await services.store.snapshots.add(row, archive);
  return presentSnapshot(row);
}

async function pack(file: string, signal: AbortSignal): Promise<Buffer> {
  const packed = `${file}.gz`;
  const source = createReadStream(file, { highWaterMark: CHUNK_BYTES });
  await pipeline(source, createGzip({ chunkSize: CHUNK_BYTES }), createWriteStream(packed), { signal }).catch(
    (error: unknown) => {
      throw signal.reason ?? error;
    },
  );
  if ((await stat(packed)).size > LIMITS.snapshotBytes)
    throw new TidemarkError(
      'payload_too_large_error',
      `the snapshot would pass the limit of ${LIMITS.snapshotBytes / 2 ** 20} MiB; shorten event_retention`,
    );
  return readFile(packed);
}

export async function createSnapshot(call: Call, id: string): Promise<SnapshotResource> {
  const { snapshots } = call.services.store;
  const archive = await withScratchFile(call, async (file) => {
    await snapshots.dump(file, call.services.clock.now());
    return pack(file, snapshots.signal);
  });
  return keep(call, id, archive);
}

export async function uploadSnapshot(call: Call, id: string, archive: Buffer): Promise<SnapshotResource> {
  await withScratchFile(call, (file) => unpack(call, archive, file));
  return keep(call, id, archive);
}

export async function restoreSnapshot(
  call: Call,
  id: string,
  force: boolean,
): Promise<SnapshotResource & { warnings: string[] }> {
  const { store, secrets, authenticator } = call.services;
  const row = await store.snapshots.get(id);
  await withScratchFile(call, async (file) => {
    await unpack(call, await store.snapshots.archive(row.id), file);
    await store.restore(file, force, ADMIN);
  });
  authenticator.recheckAll();
  await call.services.authority.adoptAll();
  const locked = await secrets.unreadable();
  const warning = `${locked} of its secrets cannot be read here; add the lines of the old server's key file to this one's`;
  return { ...presentSnapshot(row), warnings: locked === 0 ? [] : [warning] };
}
