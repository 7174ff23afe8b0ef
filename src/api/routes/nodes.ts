import * as z from 'zod';
import { pause, resume, scaleByHand } from '../../control/controls.js';
import { isSupervised } from '../../model/driver-spec.js';
import type { Explanation } from '../../model/explanation.js';
import { mapping, positiveDuration } from '../../model/schema-parts.js';
import { noSuchNode } from '../../store/change.js';
import { toNode } from '../../store/rows.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { type Reader, route, tableRoute } from '../declare.js';
import { flag, shortText } from '../fields.js';
import { presentExecution } from '../present.js';
import { texts } from '../resource-parts.js';
import { type ExecutionResource, executionResource, explanationResource, nodeDetail } from '../resources.js';
import { API, type Call, type Route } from '../route.js';
import { TopologyView, topologyOf } from '../topology-view.js';

const intent = {
  for: positiveDuration.optional().describe('How long the pin or pause lasts'),
  reason: shortText.optional(),
};
const setInstancesBody = mapping({
  count: z.int(),
  ...intent,
  remove: z.array(z.string()).optional().describe('Instances to remove first'),
});
const pauseBody = mapping({ only: z.enum(['in', 'out']).optional(), ...intent });

async function setInstances(
  { services, by, deployment, param }: Call,
  read: Reader<typeof setInstancesBody>,
): Promise<ExecutionResource> {
  const { count, remove, ...given } = await read.body();
  return services.store.change(deployment(), async (change) => {
    const execution = await scaleByHand(
      change,
      param('node'),
      () => count,
      { include_instances: remove },
      { ...given, by, queue: true },
    );
    return presentExecution(execution, change.deployment.blueprint);
  });
}

async function explainNode(call: Call): Promise<Explanation> {
  const { services, deployment, param } = call;
  const topology = await topologyOf(call, deployment());
  if (!topology.nodes.some(({ node }) => node === param('node'))) throw noSuchNode(topology.deployment, param('node'));
  const explanation = (await services.explain(deployment())).find(({ node_id }) => node_id === param('node'));
  if (!explanation)
    throw new TidemarkError(
      'service_unavailable_error',
      'nobody is evaluating this node at the moment; try again in a few seconds',
    );
  return explanation;
}

const listNodes = tableRoute(
  { path: `${API}/nodes`, summary: 'List nodes', query: z.object({ _evaluate_functions: flag }), item: nodeDetail },
  {
    table: 'nodes',
    columns: { id: 'node', node_id: 'node', deployment_id: 'deployment', blueprint_id: 'blueprint', driver: 'driver' },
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
    present: (rows, call, query) =>
      TopologyView.each(call, rows, (view, row) => view.node(toNode(row), query._evaluate_functions)),
  },
);

async function instanceLog(call: Call): Promise<{ text: string }> {
  const { services, deployment, param } = call;
  const { nodes } = await topologyOf(call, deployment());
  const instance = param('instance');
  // A removed instance's log stays, so the name need only be one that a node could have had.
  const node = nodes.find((candidate) => instance.replace(/_\d+$/, '_n') === `${candidate.node}_n`);
  if (!node) throw new TidemarkError('not_found_error', `there is no instance ${quote(instance)}`);
  if (!isSupervised(node.spec.driver))
    throw new TidemarkError(
      'illegal_action_error',
      "only the process driver keeps logs; a script's output, and a dead container's, is in the events",
    );
  // Read first, so that the masker knows every value that the text can hold.
  const text = services.readLog({ ...deployment(), instance });
  return { text: (await services.secrets.maskerFor(deployment())).mask(text) };
}

/** Pausing and resuming work on one node, or on all of a deployment's. */
function overrideRoutes(base: string, what: string, nodeOf: (call: Call) => string | undefined): Route[] {
  const reply = z.object({ node_ids: texts });
  return [
    route({
      method: 'POST',
      path: `${base}/pause`,
      summary: `Stop policies from acting on ${what}`,
      body: pauseBody,
      reply,
      async handle(call, read) {
        const { only, ...given } = await read.body();
        return {
          node_ids: await call.services.store.change(call.deployment(), (change) =>
            pause(change, nodeOf(call), only, { ...given, by: call.by }),
          ),
        };
      },
    }),
    route({
      method: 'POST',
      path: `${base}/resume`,
      summary: `Lift the pauses and pins of ${what}`,
      reply,
      handle: async (call) => ({
        node_ids: await call.services.store.change(call.deployment(), (change) =>
          resume(change, nodeOf(call), call.by),
        ),
      }),
    }),
  ];
}

const DEPLOYMENT = `${API}/deployments/:deployment`;
const NODE = `${DEPLOYMENT}/nodes/:node`;

export const nodeRoutes: Route[] = [
  listNodes,
  route({
    method: 'GET',
    path: `${DEPLOYMENT}/instances/:instance/log`,
    summary: "Read the end of a process's output",
    reply: z.object({ text: z.string() }),
    handle: instanceLog,
  }),
  route({
    method: 'PUT',
    path: `${NODE}/instances`,
    summary: "Set a node's count, within its min and max",
    body: setInstancesBody,
    reply: executionResource,
    handle: setInstances,
  }),
  route({
    method: 'GET',
    path: `${NODE}/explain`,
    summary: 'Say why a node is or is not scaling now',
    reply: explanationResource,
    handle: explainNode,
  }),
  ...overrideRoutes(DEPLOYMENT, 'a deployment', () => undefined),
  ...overrideRoutes(NODE, 'a node', (call) => call.param('node')),
];
