import * as z from 'zod';
import { pause, resume, scaleByHand } from '../../control/controls.js';
import { mapping, positiveDuration } from '../../model/schema-parts.js';
import { explainNode, instanceLog } from '../actions/nodes.js';
import { type Reader, route } from '../declare.js';
import { shortText } from '../fields.js';
import { presentExecution } from '../present.js';
import { texts } from '../resource-parts.js';
import { type ExecutionResource, executionResource, explanationResource } from '../resources.js';
import { API, type Call, type Route } from '../route.js';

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
    const request = { ...given, by, queue: true };
    const execution = await scaleByHand(change, param('node'), () => count, { include_instances: remove }, request);
    return presentExecution(execution, change.deployment.blueprint);
  });
}

/** Pausing and resuming work on one node, or on all of a deployment's. */
function overrideRoutes(base: string, what: string, nodeOf: (call: Call) => string | undefined): Route[] {
  const reply = z.object({ node_ids: texts });
  return [
    route('POST', `${base}/pause`, `Stop policies from acting on ${what}`, {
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
    route('POST', `${base}/resume`, `Lift the pauses and pins of ${what}`, {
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
  route('GET', `${DEPLOYMENT}/instances/:instance/log`, "Read the end of a process's output", {
    reply: z.object({ text: z.string() }),
    handle: (call) => instanceLog(call, call.param('instance')),
  }),
  route('PUT', `${NODE}/instances`, "Set a node's count, within its min and max", {
    body: setInstancesBody,
    reply: executionResource,
    handle: setInstances,
  }),
  route('GET', `${NODE}/explain`, 'Say why a node is or is not scaling now', {
    reply: explanationResource,
    handle: (call) => explainNode(call, call.param('node')),
  }),
  ...overrideRoutes(DEPLOYMENT, 'a deployment', () => undefined),
  ...overrideRoutes(NODE, 'a node', (call) => call.param('node')),
];
