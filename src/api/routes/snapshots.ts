import { createWriteStream } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import * as z from 'zod';
import { ADMIN } from '../../access/authenticator.js';
import { LIMITS } from '../../model/limits.js';
import type { Row } from '../../store/rows.js';
import { messageOf, TidemarkError } from '../../util/errors.js';
import { formatTime } from '../../util/text.js';
import { readBody } from '../body.js';
import { listRoute, type Reader, route } from '../declare.js';
import { flag, newName } from '../fields.js';
import { texts } from '../resource-parts.js';
import { type SnapshotResource, snapshotResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';

function present({ id, bytes, created_at, created_by }: Row<'snapshots'>): SnapshotResource {
  return { id, status: 'created', size: bytes, created_at: formatTime(created_at), created_by };
}

/** In the data folder, which only this account can read. */
async function withScratchFile<T>({ services }: Call, body: (file: string) => Promise<T>): Promise<T> {
  await mkdir(services.scratchFolder, { recursive: true, mode: 0o700 });
  const folder = await mkdtemp(join(services.scratchFolder, 'snapshot-'));
  return body(join(folder, 'state.db')).finally(() => rm(folder, { recursive: true, force: true }));
}

async function unpack({ services }: Call, archive: Buffer, file: string): Promise<void> {
  async function* checked(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > LIMITS.snapshotUnpackedBytes)
        throw new Error(`it unpacks to more than ${LIMITS.snapshotUnpackedBytes / 2 ** 30} GiB`);
      yield chunk;
    }
  }
  await pipeline(Readable.from([archive]), createGunzip(), checked, createWriteStream(file))
    .then(() => services.store.snapshots.check(file, services.clock.now()))
    .catch((error: unknown) => {
      if ((error as NodeJS.ErrnoException).code === 'ENOSPC') throw error;
      throw new TidemarkError(
        'bad_parameters_error',
        `this is not a Tidemark snapshot that can be restored here: ${messageOf(error)}`,
      );
    });
}

async function keep({ http, services, by }: Call, id: string, archive: Buffer): Promise<SnapshotResource> {
  const row = { id, bytes: archive.length, created_at: services.clock.now(), created_by: by };
  await services.store.snapshots.add(row, archive);
  http.status = 201;
  return present(row);
}

async function create(call: Call): Promise<SnapshotResource> {
  const id = newName(call.param('id'));
  const archive = await withScratchFile(call, async (file) => {
    await call.services.store.snapshots.dump(file, call.services.clock.now());
    return promisify(gzip)(await readFile(file));
  });
  if (archive.length > LIMITS.snapshotBytes)
    throw new TidemarkError(
      'payload_too_large_error',
      `the snapshot would pass the limit of ${LIMITS.snapshotBytes / 2 ** 20} MiB; shorten event_retention`,
    );
  return keep(call, id, archive);
}

async function upload(call: Call): Promise<SnapshotResource> {
  const id = newName(call.param('id'));
  const archive = await readBody(call.http, LIMITS.snapshotBytes);
  await withScratchFile(call, (file) => unpack(call, archive, file));
  return keep(call, id, archive);
}

const restoreBody = z.object({ force: flag.describe('Even where the server is not empty') });

async function restore(
  call: Call,
  read: Reader<typeof restoreBody>,
): Promise<SnapshotResource & { warnings: string[] }> {
  const { store, secrets, authenticator } = call.services;
  const { force } = await read.body();
  const row = await store.snapshots.get(call.param('id'));
  await withScratchFile(call, async (file) => {
    await unpack(call, await store.snapshots.archive(row.id), file);
    await store.restore(file, force, ADMIN);
  });
  authenticator.recheckAll();
  await call.services.authority.adoptAll();
  const locked = await secrets.unreadable();
  return {
    ...present(row),
    warnings:
      locked === 0
        ? []
        : [`${locked} of its secrets cannot be read here; add the lines of the old server's key file to this one's`],
  };
}

const ONE = `${API}/snapshots/:id`;

export const snapshotRoutes: Route[] = [
  listRoute({ path: `${API}/snapshots`, summary: 'List snapshots', item: snapshotResource }, async ({ services }) =>
    (await services.store.snapshots.list()).map(present),
  ),
  route({
    method: 'PUT',
    path: ONE,
    summary: 'Make a snapshot of all state',
    reply: snapshotResource,
    statuses: [201],
    handle: create,
  }),
  route({
    method: 'GET',
    path: ONE,
    summary: 'Read a snapshot',
    reply: snapshotResource,
    handle: async ({ services, param }) => present(await services.store.snapshots.get(param('id'))),
  }),
  route({
    method: 'DELETE',
    path: ONE,
    summary: 'Delete a snapshot',
    reply: snapshotResource,
    async handle({ services: { store }, param }) {
      const row = await store.snapshots.get(param('id'));
      await store.snapshots.delete(row.id);
      return present(row);
    },
  }),
  route({
    method: 'GET',
    path: `${ONE}/archive`,
    summary: 'Download a snapshot',
    reply: 'application/gzip',
    async handle({ http, services, param }) {
      const archive = await services.store.snapshots.archive(param('id'));
      http.attachment(`${param('id')}.db.gz`);
      return archive;
    },
  }),
  route({
    method: 'PUT',
    path: `${ONE}/archive`,
    summary: 'Upload a snapshot',
    takes: { 'application/gzip': null },
    reply: snapshotResource,
    statuses: [201],
    handle: upload,
  }),
  route({
    method: 'POST',
    path: `${ONE}/restore`,
    summary: "Replace the server's state with a snapshot's",
    body: restoreBody,
    reply: snapshotResource.extend({ warnings: texts }),
    handle: restore,
  }),
];
