import * as z from 'zod';
import { route, tableRoute } from '../../api/declare.js';
import { newName, visibility } from '../../api/fields.js';
import { presentBlueprint } from '../../api/present.js';
import { blueprintResource, type UploadedResource, uploadedResource } from '../../api/resources.js';
import { API, type Call, type Route } from '../../api/route.js';
import { demandOwnership, visibleBlueprint } from '../../api/visibility.js';
import { readUpload, uploadParameters } from './upload.js';

async function upload(call: Call): Promise<UploadedResource> {
  const { http, services, tenant, by, param } = call;
  const id = newName(param('id'));
  const vetCode = call.may('run_code') ? undefined : (code: string) => call.demand('run_code', code);
  const { row, warnings } = await services.blueprints.upload(
    { tenant, id, by, vetCode, ...(await readUpload(http, services.outbound)) },
    services.clock.now(),
  );
  http.status = 201;
  return { ...presentBlueprint(row), warnings };
}

async function download(call: Call): Promise<Buffer> {
  const {
    http,
    services: { store },
  } = call;
  const row = await visibleBlueprint(call, call.param('id'));
  const archive = await store.blueprints.archive(row);
  // Cloudify's client takes all that follows `filename=`, quotes too.
  http.set('content-disposition', `attachment; filename=${row.id}.tar.gz`);
  return archive;
}

const uploadForm = z.object({ params: uploadParameters.optional(), blueprint_archive: z.file().optional() });

const ONE = `${API}/blueprints/:id`;

export const blueprintRoutes: Route[] = [
  tableRoute(
    { path: `${API}/blueprints`, summary: 'List blueprints', item: blueprintResource },
    {
      table: 'blueprints',
      columns: {
        id: 'id',
        main_file_name: 'main_file',
        description: 'description',
        digest: 'digest',
        created_at: 'created_at',
        updated_at: 'created_at',
        created_by: 'created_by',
      },
      derived: ['state', 'visibility'],
      search: 'id',
      present: (rows) => rows.map(presentBlueprint),
    },
  ),
  route({
    method: 'GET',
    path: ONE,
    summary: 'Read a blueprint',
    reply: blueprintResource,
    include: true,
    handle: async (call) => presentBlueprint(await visibleBlueprint(call, call.param('id'))),
  }),
  route({
    method: 'PUT',
    path: ONE,
    summary: "Upload a blueprint's archive, or have the server fetch it",
    query: uploadParameters,
    takes: { 'application/octet-stream': null, 'multipart/form-data': uploadForm },
    reply: uploadedResource,
    statuses: [201],
    handle: upload,
  }),
  route({
    method: 'DELETE',
    path: ONE,
    summary: 'Delete a blueprint that no deployment uses',
    reply: blueprintResource,
    handle: async (call) =>
      presentBlueprint(
        await call.services.blueprints.delete(call.tenant, (await visibleBlueprint(call, call.param('id'))).id),
      ),
  }),
  route({
    method: 'PATCH',
    path: `${ONE}/set-visibility`,
    summary: 'Change who sees a blueprint',
    body: z.object({ visibility: visibility.unwrap().unwrap() }),
    reply: blueprintResource,
    async handle(call, read) {
      const asked = await read.body();
      const row = await visibleBlueprint(call, call.param('id'));
      demandOwnership(call, row.created_by, 'change who sees it');
      await call.services.store.blueprints.setPrivate(row, asked.visibility === 'private');
      return presentBlueprint({ ...row, private: Number(asked.visibility === 'private') });
    },
  }),
  route({
    method: 'GET',
    path: `${ONE}/archive`,
    summary: 'Download a blueprint, as a tar.gz',
    reply: 'application/octet-stream',
    handle: download,
  }),
];
