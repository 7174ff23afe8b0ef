import { type Applied, newDeployment, sameContent, type Vetting } from '../../control/apply.js';
import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { InstanceGraph } from '../../model/instance-graph.js';
import { Layout } from '../../model/layout.js';
import type { DeploymentRecord, ExecutionRecord } from '../../model/records.js';
import type { DeploymentRef } from '../../model/sample.js';
import type { DeploymentChange } from '../../store/change.js';
import type { Store } from '../../store/store.js';
import { TidemarkError } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { listNames, own, quote } from '../../util/text.js';
import { pacer } from '../../util/turns.js';
import { type LabelPair, stampLabels } from '../labels.js';
import type { BlueprintLibrary } from './blueprint-library.js';
import { holdBlueprint } from './stored.js';

interface CreateRequest {
  blueprint: string;
  vet: Vetting;
  inputs: JsonObject;
  /** Beside those that the blueprint declares. */
  labels: LabelPair[];
  /** Whether a deployment that has this very blueprint and these inputs is no conflict. */
  existOk: boolean;
  by: string;
}

const WORKFLOW = 'create_deployment_environment';

function checkSame(deployment: DeploymentRecord, spec: DeploymentSpec, { blueprint, existOk }: CreateRequest): void {
  const conflict = (how: string): never => {
    throw new TidemarkError('conflict_error', `deployment ${quote(deployment.deployment)} already exists${how}`);
  };
  if (!existOk) conflict('');
  if (deployment.blueprint === undefined) conflict(', from a document');
  if (deployment.blueprint !== blueprint) conflict(", and its blueprint's files differ from these");
  const [before = {}, after = {}] = [deployment.spec.blueprint?.inputs, spec.blueprint?.inputs];
  const differing = Object.keys(after).filter((name) => !sameContent([own(before, name)], [after[name]]));
  if (differing.length > 0) conflict(`, with other inputs (${listNames(differing)})`);
}

async function layOut(change: DeploymentChange, by: string): Promise<ExecutionRecord> {
  const { spec, blueprint } = change.deployment;
  const nodes = Object.entries(spec.nodes).map(([node, nodeSpec]) => ({
    node,
    spec: nodeSpec,
    state: { count: nodeSpec.instances.initial },
  }));
  const graph = new InstanceGraph({ nodes, instances: [] });
  const countOf = (node: string): number => graph.spec(node)?.instances.initial ?? 0;
  const layout = new Layout(graph, countOf, change.ref, change.now);
  const pace = pacer();
  for (const node of graph.childNodes(undefined)) {
    layout.add(node, undefined, countOf(node));
    await pace();
  }
  for (const node of nodes) await change.saveNode(node);
  await change.addInstances(layout.added);

  // Cloudify's clients look for this execution, and wait for it to end.
  const execution = await change.executions.add(
    {
      workflow: 'custom',
      parameters: {},
      request: { workflow: WORKFLOW, parameters: {} },
      nodes: [],
      timeout: 0,
      createdBy: by,
      dryRun: false,
    },
    'terminated',
    change.now,
  );
  const message = `${by} created the deployment from blueprint ${blueprint}`;
  await change.addEvents({ type: 'workflow_succeeded', executionId: execution.id, workflow: WORKFLOW, message });
  return execution;
}

/** Makes a deployment from an uploaded blueprint, with every instance laid out and none installed, in one transaction. */
export async function createDeployment(
  { store, blueprints }: { store: Store; blueprints: BlueprintLibrary },
  ref: DeploymentRef,
  request: CreateRequest,
  now: number,
): Promise<Applied> {
  const source = await blueprints.stored.get(ref.tenant, request.blueprint);
  const { spec, labels, warnings } = await blueprints.instantiate(source, ref.deployment, request.inputs);

  const create = async (change: DeploymentChange): Promise<Applied> => {
    await request.vet(change, { spec, baseDir: undefined });
    const { deployment } = change;
    if (deployment.revision === 1)
      return { outcome: 'created', deployment, executions: [await layOut(change, request.by)], warnings };
    checkSame(deployment, spec, request);
    return { outcome: 'unchanged', deployment, executions: [], warnings };
  };
  const initial = {
    ...newDeployment(ref, spec, request.by, now),
    blueprint: source.id,
    labels: stampLabels([...labels, ...request.labels], request.by, now),
  };
  return store.change(ref, create, initial, (db) => holdBlueprint(db, source));
}
