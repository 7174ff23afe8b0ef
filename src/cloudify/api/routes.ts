import * as z from 'zod';
import { route, type TableDeclaration, tableRoute } from '../../api/declare.js';
import { flag, jsonObject, newName, visibility } from '../../api/fields.js';
import { noteUnread } from '../../api/parameter-notes.js';
import { API, type Call, type Route } from '../../api/route.js';
import type { Creation } from '../../api/routes/deployments.js';
import { vettingFor } from '../../api/vetting.js';
import { demandOwnership, visibilityFields } from '../../api/visibility.js';
import { LIMITS } from '../../model/limits.js';
import { plainText } from '../../model/schema-parts.js';
import { requestedLabels } from '../labels.js';
import { createDeployment } from '../library/create-deployment.js';
import { type CloudifyServices, presentBlueprint, visibleBlueprint } from './blueprint-view.js';
import { outputsOf } from './evaluate.js';
import { presentNodes } from './node-view.js';
import {
  blueprintResource,
  nodeDetail,
  outputsResource,
  type UploadedResource,
  uploadedResource,
} from './resources.js';
import { readUpload, uploadParameters } from './upload.js';

const createBody = z.object({
  blueprint_id: z.string({ error: 'must name an uploaded blueprint' }).pipe(plainText),
  inputs: jsonObject.nullish(),
  labels: z.unknown().optional().describe('Such as [{"env": "prod"}]'),
  exist_ok: flag,
  ...visibilityFields,
});

export type { CloudifyServices };

export const fromBlueprint: Creation<CloudifyServices, typeof createBody> = {
  summary: 'create a deployment from a blueprint (JSON)',
  hint: '{blueprint_id, inputs} as application/json',
  body: createBody,
  async create(call, body) {
    const { id } = await visibleBlueprint(call, body.blueprint_id);
    const vet = await vettingFor(call, body);
    const { labels, warnings } = requestedLabels(body.labels);
    const request = { vet, blueprint: id, inputs: body.inputs ?? {}, labels, existOk: body.exist_ok, by: call.by };
    const applied = await createDeployment(call.services, call.deployment(), request, call.services.clock.now());
    if (applied.outcome === 'unchanged' && labels.length > 0) noteUnread(call.http, { labels });
    return { ...applied, warnings: [...applied.warnings, ...warnings] };
  },
};

/** Cloudify's client checks a folder against these before it uploads. */
const CLIENT_LIMITS = {
  blueprint_folder_max_size_mb: { value: Math.floor(LIMITS.archiveBytes / 1e6) },
  blueprint_folder_max_files: { value: LIMITS.archiveFiles },
};

const limit = z.object({ value: z.int() });

async function upload(call: Call<CloudifyServices>): Promise<UploadedResource> {
  const { http, services, tenant, by, param } = call;
  const id = newName(param('id'));
  const vetCode = call.may('run_code') ? undefined : (code: string) => call.demand('run_code', code);
  const given = await readUpload(http, services.outbound);
  const asked = requestedLabels(given.labels);
  const { row, warnings } = await services.blueprints.upload(
    { tenant, id, by, vetCode, ...given, labels: asked.labels },
    services.clock.now(),
  );
  return { ...presentBlueprint(row), warnings: [...warnings, ...asked.warnings] };
}

async function download(call: Call<CloudifyServices>): Promise<Buffer> {
  const row = await visibleBlueprint(call, call.param('id'));
  const archive = await call.services.blueprints.stored.archive(row);
  // Cloudify's client takes all that follows `filename=`, quotes too.
  call.http.set('content-disposition', `attachment; filename=${row.id}.tar.gz`);
  return archive;
}

const uploadForm = z.object({ params: uploadParameters.optional(), blueprint_archive: z.file().optional() });

const ONE = `${API}/blueprints/:id`;

export const BLUEPRINTS: TableDeclaration<'blueprints', typeof blueprintResource> = {
  item: blueprintResource,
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
};

export const cloudifyRoutes: Route<CloudifyServices>[] = [
  tableRoute(`${API}/blueprints`, 'List blueprints', BLUEPRINTS),
  route('GET', ONE, 'Read a blueprint', {
    reply: blueprintResource,
    include: true,
    handle: async (call: Call<CloudifyServices>) => presentBlueprint(await visibleBlueprint(call, call.param('id'))),
  }),
  route('PUT', ONE, "Upload a blueprint's archive, or have the server fetch it", {
    query: uploadParameters,
    takes: { 'application/octet-stream': null, 'multipart/form-data': uploadForm },
    reply: uploadedResource,
    statuses: [201],
    handle: upload,
  }),
  route('DELETE', ONE, 'Delete a blueprint that no deployment uses', {
    reply: blueprintResource,
    handle: async (call: Call<CloudifyServices>) =>
      presentBlueprint(
        await call.services.blueprints.delete(call.tenant, (await visibleBlueprint(call, call.param('id'))).id),
      ),
  }),
  route('PATCH', `${ONE}/set-visibility`, 'Change who sees a blueprint', {
    body: z.object({ visibility: visibility.unwrap().unwrap() }),
    reply: blueprintResource,
    async handle(call: Call<CloudifyServices>, read) {
      const asked = await read.body();
      const row = await visibleBlueprint(call, call.param('id'));
      demandOwnership(call, row.created_by, 'change who sees it');
      await call.services.blueprints.stored.setPrivate(row, asked.visibility === 'private');
      return presentBlueprint({ ...row, private: Number(asked.visibility === 'private') });
    },
  }),
  route('GET', `${ONE}/archive`, 'Download a blueprint, as a tar.gz', {
    reply: 'application/octet-stream',
    handle: download,
  }),
  tableRoute(`${API}/nodes`, 'List nodes', {
    query: z.object({ _evaluate_functions: flag }),
    item: nodeDetail,
    table: 'nodes',
    columns: {
      id: 'node',
      node_id: 'node',
      deployment_id: 'deployment',
      blueprint_id: 'blueprint',
      driver: 'driver',
    },
    derived: [
      'type',
      'host_id',
      'installed',
      'number_of_instances',
      'planned_number_of_instances',
      'deploy_number_of_instances',
      'visibility',
      'created_by',
    ],
    search: 'node',
    present: (rows, call, query) => presentNodes(rows, call, query._evaluate_functions),
  }),
  route('GET', `${API}/deployments/:deployment/outputs`, "Evaluate a blueprint's outputs", {
    reply: outputsResource,
    handle: outputsOf,
  }),
  route('GET', `${API}/config`, "Read the limits of a blueprint's archive", {
    reply: z.object({ blueprint_folder_max_size_mb: limit, blueprint_folder_max_files: limit }),
    handle: () => CLIENT_LIMITS,
  }),
];
