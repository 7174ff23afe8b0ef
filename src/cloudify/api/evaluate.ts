import type { Call } from '../../api/route.js';
import { topologyOf } from '../../api/topology-view.js';
import { mayRead } from '../../api/visibility.js';
import { InstanceGraph } from '../../model/instance-graph.js';
import type { DeploymentRecord } from '../../model/records.js';
import { TidemarkError } from '../../util/errors.js';
import type { Json, JsonObject } from '../../util/json.js';
import { pacer } from '../../util/turns.js';
import { evaluateEach, type FunctionScope } from '../intrinsics.js';
import type { OutputsResource } from './resources.js';

/** Fills in the functions, such as `get_attribute`, in a node's properties or an output. */
export function evaluate(
  call: Call,
  values: JsonObject,
  { deployment, graph, self }: Pick<FunctionScope, 'graph' | 'self'> & { deployment: DeploymentRecord },
): Promise<JsonObject> {
  const { secrets } = call.services;
  // A secret is shown only where both the caller and the deployment's author may read it.
  const secret = async (key: string): Promise<string> => {
    try {
      const shown = mayRead(call, await secrets.describe(deployment.tenant, key));
      return shown ? await secrets.readerFor(deployment)(key) : '***';
    } catch (error) {
      if (!(error instanceof TidemarkError)) throw error;
      if (error.code === 'forbidden_error') return '***';
      const absent = error.code === 'not_found_error';
      throw absent ? new TidemarkError('functions_evaluation_error', `get_secret: ${error.message}`) : error;
    }
  };
  return evaluateEach(values, { graph, secret, self });
}

export async function outputsOf(call: Call): Promise<OutputsResource> {
  const topology = await topologyOf(call, call.deployment());
  const { deployment } = topology;
  const scope = { deployment, graph: await InstanceGraph.inTurns(topology) };
  const pace = pacer();
  const entries: [string, Json][] = [];
  for (const [name, { value }] of Object.entries(deployment.spec.blueprint?.outputs ?? {})) {
    const output = await evaluate(call, { [name]: value }, scope).catch((error: unknown) => {
      if (!(error instanceof TidemarkError && error.code === 'functions_evaluation_error')) throw error;
      throw new TidemarkError('deployment_outputs_evaluation_error', `outputs.${name}: ${error.message}`);
    });
    entries.push(...Object.entries(output));
    await pace();
  }
  return { deployment_id: deployment.deployment, outputs: Object.fromEntries(entries) };
}
