import { isLaidOut, relationshipsOf } from '../model/deployment-spec.js';
import { describeMissing, isMissing, setsCount, stopTimeOf } from '../model/driver-spec.js';
import { InstanceGraph } from '../model/instance-graph.js';
import {
  type DecisionRecord,
  type ExecutionRecord,
  type NodeRecord,
  type ScaleParameters,
  type Work,
  type WorkflowRequest,
  workflowName,
} from '../model/records.js';
import { clampCount } from '../model/rule-set.js';
import { runsOnLink } from '../model/workflows.js';
import type { DeploymentChange } from '../store/change.js';
import type { Fence } from '../store/leases.js';
import { addTo } from '../util/collections.js';
import { TidemarkError } from '../util/errors.js';

/*
 * The one door. Every execution is made here, whether a policy, an operator or the REST API asks,
 * so the bounds, one execution to a node, and dry run are each enforced once.
 */

export interface Admission {
  by: string;
  /** Whether to wait behind an execution that holds one of the nodes, or to be refused. */
  queue: boolean;
  dryRun?: boolean;
  timeout?: number;
  request?: WorkflowRequest;
  /** The count that a scale starts from. */
  from?: number;
}

/** Beside the nodes that were named, those that the work changes too or must wait for. */
async function nodesToHold(change: DeploymentChange, { workflow }: Work, named: NodeRecord[]): Promise<NodeRecord[]> {
  const held = new Set(named.map(({ node }) => node));
  if (workflow === 'install' && named.some(({ spec }) => spec.depends_on?.length)) {
    const all = await change.nodes();
    const uninstalled = new Set(all.filter(({ state }) => state.installedAt === undefined).map(({ node }) => node));
    for (const name of held)
      for (const other of change.deployment.spec.nodes[name]?.depends_on ?? [])
        if (uninstalled.has(other)) held.add(other);
    return all.filter(({ node }) => held.has(node));
  }
  if ((workflow !== 'scale' && workflow !== 'heal') || !named.some(({ spec }) => isLaidOut(spec))) return named;
  const nodes = await change.nodes();
  const graph = new InstanceGraph({ nodes, instances: [] });
  const changed = new Set([...held].flatMap((node) => graph.nodeSubtree(node)));
  // Were both ends of such a link scaled at once, the new instances would miss each other.
  for (const { node, spec } of nodes)
    for (const relationship of relationshipsOf(spec))
      if (runsOnLink(relationship) && (changed.has(node) || changed.has(relationship.target)))
        held.add(node).add(relationship.target);
  return nodes.filter(({ node }) => held.has(node) || changed.has(node));
}

/** Nodes that wait for each other each get their own time. A long stop does not use it up. */
function timeoutOf(work: Work, nodes: NodeRecord[], from = 0): number {
  const stops = work.workflow === 'scale' ? work.parameters.to < from : work.workflow !== 'install';
  const [first, waiting] = [false, true].map((waits) =>
    nodes
      .filter(({ spec }) => Boolean(spec.depends_on?.length) === waits)
      .map(({ spec }) => spec.timeout + (stops ? stopTimeOf(spec.driver) : 0)),
  ) as [number[], number[]];
  return waiting.reduce((sum, timeout) => sum + timeout, Math.max(0, ...first));
}

function refuseShadow({ deployment: { deployment, spec } }: DeploymentChange): void {
  if (spec.shadow)
    throw new TidemarkError(
      'illegal_action_error',
      `deployment "${deployment}" is a shadow, and changes nothing. To let it, run "tidemark take-over ${deployment}"`,
    );
}

export async function admit(
  change: DeploymentChange,
  work: Work,
  named: NodeRecord[],
  admission: Admission,
): Promise<ExecutionRecord> {
  if (await change.inMaintenance())
    throw new TidemarkError('maintenance_mode_active', 'maintenance mode is on, so no execution starts');
  // A shadow's install only reads, and its uninstall only stops that.
  if (work.workflow !== 'install' && work.workflow !== 'uninstall') refuseShadow(change);
  const nodes = await nodesToHold(change, work, named);
  const stranded = nodes.find(({ spec }) => isMissing(spec.driver));
  if (stranded)
    throw new TidemarkError(
      'illegal_action_error',
      `node "${stranded.node}": ${describeMissing(stranded.spec.driver.type)}. To forget the deployment and leave what it runs, use "tidemark deployments delete --force"`,
    );
  const names = nodes.map(({ node }) => node);
  const execution = {
    nodes: names,
    timeout: admission.timeout ?? timeoutOf(work, nodes, admission.from),
    request: admission.request,
    createdBy: admission.by,
    dryRun: admission.dryRun ?? false,
    ...work,
  };
  if (execution.dryRun) {
    const ended = await change.executions.add(execution, 'terminated', change.now);
    const message = `dry run: ${workflowName(execution)} of ${names.join(', ')} was accepted, and nothing was changed`;
    await change.addEvents({
      type: 'workflow_succeeded',
      executionId: ended.id,
      workflow: workflowName(execution),
      message,
    });
    return ended;
  }
  const ahead = (await change.executions.inLine(names)).at(0);
  if (ahead && !admission.queue) {
    const message = `execution ${ahead.id} (${workflowName(ahead)}) is ${ahead.status} on ${ahead.nodes.join(', ')}; wait for it, or ask to queue`;
    throw new TidemarkError('existing_running_execution_error', message);
  }
  return change.executions.add(execution, ahead ? 'queued' : 'pending', change.now);
}

/** Finds the executions that hold a node, for those who ask it of each of thousands. */
export function byNode(executions: readonly ExecutionRecord[]): (node: string) => ExecutionRecord[] {
  const index = new Map<string, ExecutionRecord[]>();
  for (const execution of executions) for (const node of execution.nodes) addTo(index, node, execution);
  return (node) => index.get(node) ?? [];
}

/** A node's count once `active`, the executions that hold it, have run; undefined where it will not be installed. */
export function expectedCount(
  { node, spec, state }: NodeRecord,
  active: readonly ExecutionRecord[],
): number | undefined {
  let count = state.installedAt === undefined ? undefined : state.count;
  for (const execution of active) {
    if (execution.status === 'cancelling' || execution.draining) continue;
    if (execution.workflow === 'install') count ??= isLaidOut(spec) ? state.count : spec.instances.initial;
    else if (execution.workflow === 'uninstall') count = undefined;
    else if (execution.workflow === 'scale' && execution.parameters.node === node && count !== undefined)
      count = execution.parameters.to;
  }
  return count;
}

interface ScaleRequest extends Omit<ScaleParameters, 'node'>, Pick<DecisionRecord, 'from' | 'reasons' | 'values'> {
  /** When it was decided, where that was a moment ago. */
  time?: number;
}

/** Writes the decision and its execution together. */
export async function admitScale(
  change: DeploymentChange,
  node: NodeRecord,
  request: ScaleRequest,
  admission: Admission,
): Promise<ExecutionRecord> {
  refuseShadow(change);
  const { from, reasons, values, time = change.now, ...target } = request;
  const { min, max } = node.spec.instances;
  if (clampCount(target.to, node.spec.instances) !== target.to) {
    throw new TidemarkError(
      'bad_parameters_error',
      `a count of ${target.to} is outside min..max (${min}..${max}) of node "${node.node}"`,
    );
  }
  const execution = await admit(change, { workflow: 'scale', parameters: { node: node.node, ...target } }, [node], {
    ...admission,
    from,
  });
  await change.addDecision({
    node: node.node,
    time,
    from,
    to: target.to,
    dryRun: execution.dryRun,
    by: admission.by,
    reasons,
    values,
    executionId: execution.id,
  });
  return execution;
}

/** Has a node's new target read and taken over, or told the count where it cannot be read. */
export function admitTakeOver(
  change: DeploymentChange,
  node: NodeRecord,
  from: number,
  by: string,
): Promise<ExecutionRecord> {
  const reasons = [{ code: 'target_changed', message: `${node.node} has another target` }];
  const request = { from, to: clampCount(from, node.spec.instances), take_over: true, reasons };
  return admitScale(change, node, request, { by, queue: true });
}

export interface PolicyAction {
  /** The node as the policy saw it. */
  seen: NodeRecord;
  decision: DecisionRecord;
  removeFirst: string[];
}

/** Undefined where nothing is to run: the lease has moved, the node has changed since, or it is a dry run. */
export async function admitPolicyAction(
  change: DeploymentChange,
  { seen, decision, removeFirst }: PolicyAction,
  fence: Fence | undefined,
): Promise<ExecutionRecord | undefined> {
  if (!(await change.holdsLease(fence))) return undefined;
  if (decision.dryRun) {
    await change.addDecision(decision);
    return undefined;
  }
  const node = await change.unchangedNode(seen);
  if (!node || isMissing(node.spec.driver)) return undefined;
  const { from, to, reasons, values, time } = decision;
  const request = {
    from,
    to,
    reasons,
    values,
    time,
    ...(removeFirst.length > 0 && { include_instances: removeFirst }),
    ...(setsCount(node.spec.driver) ? { expected: from } : to > from && { keep_started: true }),
  };
  return admitScale(change, node, request, { by: decision.by, queue: false });
}
