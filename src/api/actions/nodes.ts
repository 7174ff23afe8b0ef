import { isSupervised } from '../../model/driver-spec.js';
import type { Explanation } from '../../model/explanation.js';
import { noSuchNode } from '../../store/change.js';
import { TidemarkError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import type { Call } from '../route.js';
import { topologyOf } from '../topology-view.js';

export async function explainNode(call: Call, name: string): Promise<Explanation> {
  const { services, deployment } = call;
  const topology = await topologyOf(call, deployment());
  if (!topology.nodes.some(({ node }) => node === name)) throw noSuchNode(topology.deployment, name);
  const explanation = (await services.explain(deployment())).find(({ node_id }) => node_id === name);
  if (!explanation)
    throw new TidemarkError(
      'service_unavailable_error',
      'nobody is evaluating this node at the moment; try again in a few seconds',
    );
  return explanation;
}

export async function instanceLog(call: Call, instance: string): Promise<{ text: string }> {
  const { services, deployment } = call;
  const { nodes } = await topologyOf(call, deployment());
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
  return { text: await (await services.secrets.maskerFor(deployment())).maskInTurns(text) };
}
