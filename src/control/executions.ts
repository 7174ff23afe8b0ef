import { isSupervised, listedForHeal, setsCount } from '../model/driver-spec.js';
import { InstanceGraph } from '../model/instance-graph.js';
import { countAfter, highestCount } from '../model/node-state.js';
import { type ExecutionRecord, isActive, type NodeRecord, type ReasonText, workflowName } from '../model/records.js';
import { describeKept, keptOf, protectedNames } from '../model/removal.js';
import type { Direction } from '../model/rule.js';
import { clampCount, ruleSetsOf } from '../model/rule-set.js';
import { checkInstallable, workflowsOf } from '../model/workflows.js';
import { blockers } from '../policy/decide.js';
import { describeReasons } from '../policy/describe.js';
import type { DeploymentChange } from '../store/change.js';
import { TidemarkError } from '../util/errors.js';
import type { JsonObject } from '../util/json.js';
import { didYouMean, listNames, own, quote } from '../util/text.js';
import { resolveChoice, scaleByHand } from './controls.js';
import { type Admission, admit, admitScale } from './door.js';
import { type ParametersOf, readParameters, withDefaults } from './workflow-parameters.js';

interface WorkflowAdmission extends Admission {
  allowCustomParameters?: boolean;
  /** Why a policy asks for it. A policy is held to pins, pauses, cooldowns and back-off, as a person is not. */
  reasons?: ReasonText[];
}

function refuse(message: string): never {
  throw new TidemarkError('illegal_action_error', message);
}

/** @param codes Only these stand in the way. Default: all. */
function checkPolicyMayAct(
  change: DeploymentChange,
  node: NodeRecord,
  direction: Direction | undefined,
  codes?: string[],
): void {
  const [rules] = ruleSetsOf(node.node, node.spec, change.deployment.spec.groups);
  const found = blockers(rules, { node: node.state, heldBy: node.heldBy }, direction, change.now).filter(
    ({ code }) => codes?.includes(code) ?? true,
  );
  if (found.length > 0)
    refuse(
      `${node.node}: ${describeReasons(found, change.now)
        .map(({ message }) => message)
        .join('; ')}`,
    );
}

/** Else a trigger would start one empty execution after another. */
async function checkAnyMayGo(change: DeploymentChange, node: NodeRecord): Promise<void> {
  const isProtected = protectedNames(await change.nodes(), change.now);
  const kept = isProtected.size > 0 && keptOf(node, await change.graph(), new Map(), isProtected, change.now);
  if (kept && kept.least >= node.state.count) refuse(`${node.node}: ${describeKept(kept)}`);
}

async function startScale(
  change: DeploymentChange,
  parameters: ParametersOf<'scale'>,
  admission: WorkflowAdmission,
): Promise<ExecutionRecord> {
  const { scalable_entity_name, node_id, delta, scale_compute, ...choice } = parameters;
  const graph = new InstanceGraph({ nodes: await change.nodes(), instances: [] });
  const entity = (scalable_entity_name ?? node_id) as string;
  const host =
    scale_compute && !graph.isGroup(entity)
      ? graph.nodeLineage(entity).find((node) => graph.template(node)?.is_host)
      : undefined;
  if (admission.by !== 'policy')
    return scaleByHand(change, host ?? entity, (state) => countAfter(state, delta), { ...choice, delta }, admission);

  const node = await change.node(host ?? entity);
  const { count: from, uncertain } = node.state;
  // While the target may have more than the count says, a policy has no grounds to ask for fewer.
  const to = clampCount(
    highestCount(node.state) > from ? countAfter(node.state, Math.max(0, delta)) : from + delta,
    node.spec.instances,
  );
  checkPolicyMayAct(change, node, delta > 0 || to > from ? 'out' : 'in');
  if (!node.spec.elastic) refuse(`node "${node.node}" has elastic: false, so its count is fixed`);
  if (to === from && !uncertain)
    refuse(`${node.node} is already at ${delta === 0 ? from : `the ${delta > 0 ? 'maximum' : 'minimum'} of ${from}`}`);
  if (to < from) await checkAnyMayGo(change, node);
  return admitScale(
    change,
    node,
    {
      from,
      to,
      ...(setsCount(node.spec.driver) && { expected: from }),
      reasons: admission.reasons ?? [],
      ...(await resolveChoice(change, node, from, to, choice)),
    },
    admission,
  );
}

async function startHeal(
  change: DeploymentChange,
  { node_instance_id: name, ...rest }: ParametersOf<'heal'>,
  admission: Admission,
): Promise<ExecutionRecord> {
  const listing = (await change.nodes()).find((node) => listedForHeal(node).includes(name));
  if (listing) {
    if (admission.by === 'policy') checkPolicyMayAct(change, listing, undefined, ['paused']);
    const parameters = { node: listing.node, instance: name, ...rest };
    return admit(change, { workflow: 'heal', parameters }, [listing], admission);
  }
  const graph = await change.graph();
  const sick = graph.instance(name);
  if (!sick)
    throw new TidemarkError(
      'illegal_execution_parameters_error',
      `there is no instance ${quote(name)}${didYouMean(
        name,
        graph.instances.slice(0, 1000).map(({ instance }) => instance),
      )}`,
    );
  if (sick.drain) refuse(`${name} is draining; to keep it, cancel execution ${sick.drain.execution}`);
  const root = graph.host(sick) ?? sick;
  const node = await change.node(root.node);
  if (node.state.installedAt === undefined) refuse(`node "${node.node}" is not installed`);
  if (admission.by === 'policy')
    for (const each of [node, await change.node(sick.node)]) checkPolicyMayAct(change, each, undefined, ['paused']);
  return admit(
    change,
    { workflow: 'heal', parameters: { node: root.node, instance: root.instance, ...rest } },
    [node],
    admission,
  );
}

/** Starts a workflow by its name, as `POST /executions` or a policy's trigger asks. */
export async function startWorkflow(
  change: DeploymentChange,
  name: string,
  given: Record<string, unknown>,
  asked: WorkflowAdmission,
): Promise<ExecutionRecord> {
  const { spec } = change.deployment;
  const workflows = workflowsOf(spec);
  const workflow = own(workflows, name);
  if (!workflow)
    throw new TidemarkError(
      'nonexistent_workflow_error',
      `there is no workflow ${quote(name)}${didYouMean(name, Object.keys(workflows))}`,
    );
  const { parameters, timeout } = withDefaults(workflow, given as JsonObject, asked.allowCustomParameters ?? false);
  const admission = { ...asked, timeout, request: { workflow: name, parameters } };
  const { implementation } = workflow;
  if (implementation.kind === 'unbound')
    throw new TidemarkError(
      'deployment_plugin_not_found',
      `workflow ${name} is ${workflow.mapping}, which is not here; write it as a JavaScript module, and bind it`,
    );
  const builtIn = implementation.kind === 'built_in' ? implementation.name : undefined;
  if (builtIn === 'scale') return startScale(change, readParameters(builtIn, parameters), admission);
  if (builtIn === 'heal') return startHeal(change, readParameters(builtIn, parameters), admission);

  const nodes = await change.nodes();
  // Nobody knows which nodes such a workflow will change.
  if (asked.by === 'policy') for (const node of nodes) checkPolicyMayAct(change, node, undefined, ['paused', 'pinned']);
  if (builtIn === 'uninstall')
    return admit(change, { workflow: builtIn, parameters: readParameters(builtIn, parameters) }, nodes, admission);
  if (builtIn === 'install' || builtIn === 'install_subset') checkInstallable(spec);
  const current = nodes.filter(({ node }) => own(spec.nodes, node));
  if (builtIn === 'install') return admit(change, { workflow: builtIn, parameters: {} }, current, admission);
  return admit(
    change,
    { workflow: 'custom', parameters: builtIn ? (readParameters(builtIn, parameters) as JsonObject) : parameters },
    current,
    admission,
  );
}

/** One that still waits ends at once. One that runs stops its commands and undoes what it added. */
export async function cancelExecution(change: DeploymentChange, id: string, by: string): Promise<void> {
  const execution = await change.executions.lock(id);
  if (!execution || !isActive(execution.status)) {
    throw new TidemarkError(
      'illegal_action_error',
      `execution ${id} has already ended${execution ? ` (${execution.status})` : ''}`,
    );
  }
  const waiting = execution.status === 'queued';
  await (waiting
    ? change.executions.end(id, 'cancelled', undefined, change.now)
    : change.executions.setStatus(id, 'cancelling'));
  const type = waiting ? 'workflow_cancelled' : 'cancel_requested';
  await change.addEvents({
    type,
    level: 'warning',
    executionId: id,
    workflow: workflowName(execution),
    message: `${by} cancelled the execution`,
  });
}

/** @param force Forgets what is still installed, and leaves it running. */
export async function deleteDeployment(change: DeploymentChange, force: boolean): Promise<void> {
  const inUse = (message: string): never => {
    throw new TidemarkError('dependent_exists_error', message);
  };
  const [running] = await change.executions.active();
  if (running)
    inUse(`execution ${running.id} (${workflowName(running)}) is ${running.status}; wait for it or cancel it`);
  const live: string[] = [];
  const doubted: string[] = [];
  for (const { node, spec, state } of await change.nodes()) {
    // Nobody else could find the processes of a forgotten node.
    if (force && !isSupervised(spec.driver)) continue;
    if (
      state.installedAt !== undefined ||
      (await change.instances(node)).some(({ state }) => state !== 'uninitialized' && state !== 'deleted')
    )
      live.push(node);
    else if (state.uncertain) doubted.push(node);
  }
  if (live.length > 0)
    inUse(`the deployment still has installed nodes (${listNames(live)}); run the uninstall workflow first`);
  if (doubted.length > 0)
    inUse(`a failed call may have left instances of ${listNames(doubted)} running; run the uninstall workflow first`);
  await change.deleteDeployment();
}
