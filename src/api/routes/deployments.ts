import { isAbsolute } from 'node:path';
import * as z from 'zod';
import { type Applied, type ApplyRequest, applyDocument } from '../../control/apply.js';
import { deleteDeployment } from '../../control/executions.js';
import { previewDocument } from '../../control/preview.js';
import { documentSchema } from '../../model/deployment-spec.js';
import { groupBy } from '../../util/collections.js';
import { badParameter, TidemarkError } from '../../util/errors.js';
import { pacer } from '../../util/turns.js';
import { fileQuery, readLocated } from '../body.js';
import { type Reader, route, type TableDeclaration, tableRoute } from '../declare.js';
import { flag } from '../fields.js';
import { noteUnread } from '../parameter-notes.js';
import { demandDocument } from '../preconditions.js';
import { presentDeployment, presentExecution, presentInstance, presentNode } from '../present.js';
import {
  appliedResource,
  type DeploymentResource,
  type DeploymentStatusResource,
  deploymentDetail,
  deploymentResource,
  deploymentStatusResource,
  diffResource,
} from '../resources.js';
import { refuseRiskySlips } from '../risky-slips.js';
import { API, type Call, type Route, type Services } from '../route.js';
import { TopologyView, topologyOf } from '../topology-view.js';
import { vettingFor } from '../vetting.js';
import { nextVisibility, visibilityFields } from '../visibility.js';

const applyQuery = z.object({
  ...fileQuery.shape,
  base_dir: z
    .string()
    .refine(isAbsolute, 'must be an absolute path')
    .optional()
    .describe("The folder on the server that the document's commands run in"),
  shadow: flag.describe('Watch the targets and write nothing, until it is taken over'),
  ...visibilityFields,
});

const removeQuery = z.object({
  force: flag.describe('Forget what is installed, and leave it running'),
  ignore_live_nodes: flag.describe("What Cloudify's older clients call force"),
});
const visibilityBody = z.object(visibilityFields);

export async function viewOf(call: Call): Promise<TopologyView> {
  return TopologyView.of(call, await topologyOf(call, call.deployment()));
}

async function documentIn(call: Call, query: z.output<typeof applyQuery>): Promise<ApplyRequest> {
  return {
    input: await readLocated(call.http),
    baseDir: query.base_dir,
    by: call.by,
    shadow: query.shadow,
    vet: await vettingFor(call, query),
  };
}

/** Another way to create a deployment: from a JSON body, at the address that takes documents. */
export interface Creation<Given, Body extends z.ZodType> {
  /** These end the sentences "Apply a document (YAML), or" and "send a document ..., or". */
  summary: string;
  hint: string;
  body: Body;
  create(call: Call<Given>, body: z.output<Body>): Promise<Applied>;
}

export function applyRoute<Given extends Services, Body extends z.ZodType>(json: Creation<Given, Body>): Route<Given> {
  const applyBody = async (call: Call<Given>, read: Reader<Body, typeof applyQuery>): Promise<Applied> => {
    const { http, services, deployment } = call;
    if (/yaml$/i.test(http.request.type))
      return applyDocument(services.store, deployment(), await documentIn(call, read.query()), services.clock.now());
    if (read.query().shadow) badParameter('only a document can be a shadow; send it as application/yaml');
    if (/json$/i.test(http.request.type)) {
      // What the query says is about a document. A JSON body has keys of its own.
      refuseRiskySlips('query', { ...http.query }, { query: {}, body: visibilityFields });
      noteUnread(http, http.query);
      return json.create(call, await read.body());
    }
    throw new TidemarkError(
      'unsupported_content_type_error',
      `send a document with Content-Type: application/yaml, or ${json.hint}`,
    );
  };
  return route('PUT', ONE, `Apply a document (YAML), or ${json.summary}`, {
    query: applyQuery,
    body: json.body,
    takes: { 'application/yaml': documentSchema },
    reply: appliedResource,
    statuses: [200, 201],
    tagged: true,
    conditional: true,
    async handle(call: Call<Given>, read) {
      const { outcome, executions, warnings, deployment } = await applyBody(call, read);
      call.http.status = outcome === 'created' ? 201 : 200;
      return {
        ...(await viewOf(call)).deployment(),
        outcome,
        executions: executions.map((execution) => presentExecution(execution, deployment.blueprint)),
        warnings,
      };
    },
  });
}

async function remove(
  { http, services, deployment }: Call,
  read: Reader<unknown, typeof removeQuery>,
): Promise<DeploymentResource> {
  const { force, ignore_live_nodes } = read.query();
  const record = await services.store.longChange(deployment(), async (change) => {
    demandDocument(http, change.deployment);
    await deleteDeployment(change, force || ignore_live_nodes);
    return change.deployment;
  });
  await services.deleteLogs(record);
  return presentDeployment(record);
}

async function setVisibility(call: Call, read: Reader<typeof visibilityBody>): Promise<DeploymentResource> {
  const asked = await read.body();
  return call.services.store.change(call.deployment(), async (change) => {
    demandDocument(call.http, change.deployment);
    await change.saveVisibility(nextVisibility(call, change.deployment, asked, false));
    return presentDeployment(change.deployment);
  });
}

async function status(call: Call): Promise<DeploymentStatusResource> {
  const { services, deployment } = call;
  const { nodes, instances } = await topologyOf(call, deployment());
  const explanations = new Map((await services.explain(deployment())).map((each) => [each.node_id, each]));
  const byNode = groupBy(instances, ({ node }) => node);
  const shown: DeploymentStatusResource['nodes'] = [];
  const pace = pacer();
  for (const node of nodes) {
    shown.push({
      ...presentNode(node, services.clock.now()),
      instances: (byNode.get(node.node) ?? []).map(presentInstance),
      explanation: explanations.get(node.node) ?? null,
    });
    await pace();
  }
  return { id: deployment().deployment, nodes: shown };
}

const ONE = `${API}/deployments/:deployment`;

export const DEPLOYMENTS: TableDeclaration<'deployments', typeof deploymentDetail> = {
  item: deploymentDetail,
  table: 'deployments',
  columns: {
    id: 'deployment',
    deployment_id: 'deployment',
    blueprint_id: 'blueprint',
    created_at: 'created_at',
    updated_at: 'updated_at',
    created_by: 'created_by',
  },
  derived: ['description', 'visibility'],
  search: 'deployment',
  present: (rows, call) => TopologyView.each(call, rows, (view) => view.deployment()),
};

export const deploymentRoutes: Route[] = [
  tableRoute(`${API}/deployments`, 'List deployments', DEPLOYMENTS),
  route('GET', ONE, 'Read a deployment', {
    reply: deploymentDetail,
    include: true,
    tagged: true,
    handle: async (call) => (await viewOf(call)).deployment(),
  }),
  route('POST', `${ONE}/diff`, 'Say what applying a document would change, and change nothing', {
    query: applyQuery,
    takes: { 'application/yaml': documentSchema, 'application/json': documentSchema },
    reply: diffResource,
    conditional: true,
    async handle(call, read) {
      const { store, clock } = call.services;
      return {
        id: call.param('deployment'),
        ...(await previewDocument(store, call.deployment(), await documentIn(call, read.query()), clock.now())),
      };
    },
  }),
  route('DELETE', ONE, 'Forget a deployment that is uninstalled', {
    query: removeQuery,
    reply: deploymentResource,
    conditional: true,
    handle: remove,
  }),
  route('PATCH', `${ONE}/set-visibility`, 'Change who sees a deployment', {
    body: visibilityBody,
    reply: deploymentResource,
    tagged: true,
    conditional: true,
    handle: setVisibility,
  }),
  route('GET', `${ONE}/status`, "Read a deployment's nodes, with instances and explanations", {
    reply: deploymentStatusResource,
    handle: status,
  }),
  route('GET', `${ONE}/webhook-secret`, "Read the default key that signs a deployment's webhooks", {
    reply: z.object({ value: z.string() }),
    handle: async (call) => ({ value: (await topologyOf(call, call.deployment())).deployment.webhookSecret }),
  }),
];
