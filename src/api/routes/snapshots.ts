import * as z from 'zod';
import { LIMITS } from '../../model/limits.js';
import { createSnapshot, restoreSnapshot, uploadSnapshot } from '../actions/snapshots.js';
import { readBody } from '../body.js';
import { listRoute, route } from '../declare.js';
import { flag, newName } from '../fields.js';
import { presentSnapshot } from '../present.js';
import { texts } from '../resource-parts.js';
import { snapshotResource } from '../resources.js';
import { API, type Route } from '../route.js';

const restoreBody = z.object({ force: flag.describe('Even where the server is not empty') });

const ONE = `${API}/snapshots/:id`;

export const snapshotRoutes: Route[] = [
  listRoute(`${API}/snapshots`, 'List snapshots', snapshotResource, async ({ services }) =>
    (await services.store.snapshots.list()).map(presentSnapshot),
  ),
  route('PUT', ONE, 'Make a snapshot of all state', {
    reply: snapshotResource,
    statuses: [201],
    handle: (call) => createSnapshot(call, newName(call.param('id'))),
  }),
  route('GET', ONE, 'Read a snapshot', {
    reply: snapshotResource,
    handle: async ({ services, param }) => presentSnapshot(await services.store.snapshots.get(param('id'))),
  }),
  route('DELETE', ONE, 'Delete a snapshot', {
    reply: snapshotResource,
    async handle({ services: { store }, param }) {
      const row = await store.snapshots.get(param('id'));
      await store.snapshots.delete(row.id);
      return presentSnapshot(row);
    },
  }),
  route('GET', `${ONE}/archive`, 'Download a snapshot', {
    reply: 'application/gzip',
    async handle({ http, services, param }) {
      const archive = await services.store.snapshots.archive(param('id'));
      http.attachment(`${param('id')}.db.gz`);
      return archive;
    },
  }),
  route('PUT', `${ONE}/archive`, 'Upload a snapshot', {
    takes: { 'application/gzip': null },
    reply: snapshotResource,
    statuses: [201],
    handle: async (call) =>
      uploadSnapshot(call, newName(call.param('id')), await readBody(call.http, LIMITS.snapshotBytes)),
  }),
  route('POST', `${ONE}/restore`, "Replace the server's state with a snapshot's", {
    body: restoreBody,
    reply: snapshotResource.extend({ warnings: texts }),
    handle: async (call, read) => restoreSnapshot(call, call.param('id'), (await read.body()).force),
  }),
];
