import { installsInPlace } from '../model/blueprint-spec.js';
import { countsToward } from '../model/counting.js';
import { setsCount } from '../model/driver-spec.js';
import { inForce, type NodeState } from '../model/node-state.js';
import type { ExecutionRecord, NodeRecord, ScaleParameters } from '../model/records.js';
import type { Direction } from '../model/rule.js';
import type { DeploymentChange } from '../store/change.js';
import { formatDuration } from '../util/duration.js';
import { TidemarkError } from '../util/errors.js';
import { listNames, quote } from '../util/text.js';
import { type Admission, admitScale, expectedCount } from './door.js';

export interface Intent {
  by: string;
  /** Seconds for which the override lasts. */
  for?: number;
  reason?: string;
}

type InstanceChoice = Pick<
  ScaleParameters,
  'include_instances' | 'exclude_instances' | 'ignore_failure' | 'rollback_if_failed'
>;

function describeIntent({ for: length, reason }: Intent, verb: string): string {
  return `${length === undefined ? '' : `${verb} for ${formatDuration(length)}`}${reason ? `: ${reason}` : ''}`;
}

/** An instance that is named stands for the one of `node` that holds it. */
export async function resolveChoice(
  change: DeploymentChange,
  { node, spec, state }: NodeRecord,
  from: number,
  to: number,
  choice: InstanceChoice,
): Promise<InstanceChoice> {
  if (!choice.include_instances?.length && !choice.exclude_instances?.length) return choice;
  const fail = (message: string): never => {
    throw new TidemarkError('illegal_execution_parameters_error', message);
  };
  if (to >= from) fail('instances can be named only when scaling in');
  const graph = await change.graph();
  const counted = graph.instancesOf(node).filter((instance) => countsToward(spec, instance));
  const listed = [...(state.ready ?? []), ...(state.unready ?? [])];
  const holderOf = (name: string): string =>
    (listed.includes(name) ? name : undefined) ??
    graph
      .named([name])
      .flatMap((named) => graph.lineage(named))
      .find((holder) => counted.includes(holder))?.instance ??
    fail(
      `node "${node}" has no instance ${quote(name)}; it has ${listNames([...listed, ...counted.map(({ instance }) => instance)]) || 'none that Tidemark manages'}`,
    );
  const [included, excluded] = [choice.include_instances?.map(holderOf), choice.exclude_instances?.map(holderOf)];
  const both = included?.find((name) => excluded?.includes(name));
  if (both) fail(`${both} is both included and excluded`);
  const spared = graph.named(new Set(excluded));
  if (spared.some(({ parent }) => spared.filter((other) => other.parent === parent).length > to))
    fail(`too many instances are excluded to remove ${from - to}`);
  return { ...choice, include_instances: included, exclude_instances: excluded };
}

/**
 * A scale that a person or a script asks for. It ignores cooldown, back-off, pauses and pins.
 * @param target Given the node with the count that it will have by its turn.
 */
export async function scaleByHand(
  change: DeploymentChange,
  nodeName: string,
  target: (state: NodeState) => number,
  { delta, ...choice }: InstanceChoice & Pick<ScaleParameters, 'delta'>,
  intent: Intent & Admission,
): Promise<ExecutionRecord> {
  const node = await change.node(nodeName);
  if (!node.spec.elastic)
    throw new TidemarkError('illegal_action_error', `node "${nodeName}" has elastic: false, so its count is fixed`);
  const from = expectedCount(node, await change.executions.active([nodeName]));
  if (from === undefined)
    throw new TidemarkError(
      'illegal_action_error',
      `node "${nodeName}" is not installed; ${installsInPlace(change.deployment.spec) ? 'run the install workflow' : 'apply its document to install it'}`,
    );
  const to = target({ ...node.state, count: from });
  const pin = inForce(node.state.pin, change.now);
  // A pin says what the count is to be, whatever the target has.
  const relative = delta !== undefined && setsCount(node.spec.driver) && !pin;
  const resolved = await resolveChoice(change, node, from, to, choice);
  const message = `${intent.by} set the count to ${to}${describeIntent(intent, ', pinned')}`;
  const execution = await admitScale(
    change,
    node,
    { from, to, ...resolved, ...(relative && { delta }), reasons: [{ code: 'set_instances', message }] },
    intent,
  );

  // A pin in force stays until its time, at the new count.
  const { by, reason } = intent;
  const pinned = intent.for === undefined ? pin : { since: change.now, until: change.now + intent.for, by, reason };
  if (pinned && !execution.dryRun)
    await change.saveNode({ ...node, state: { ...node.state, pin: { ...pinned, count: to } } });
  return execution;
}

async function nodesOf(change: DeploymentChange, node: string | undefined): Promise<NodeRecord[]> {
  return node === undefined ? change.nodes() : [await change.node(node)];
}

/** Stops the policies of one node, or of all, in one direction or both. Returns the nodes' names. */
export async function pause(
  change: DeploymentChange,
  nodeName: string | undefined,
  only: Direction | undefined,
  intent: Intent,
): Promise<string[]> {
  const override = {
    by: intent.by,
    reason: intent.reason,
    since: change.now,
    until: intent.for === undefined ? undefined : change.now + intent.for,
  };
  const paused = only ? { [only]: override } : { out: override, in: override };
  const nodes = await nodesOf(change, nodeName);
  for (const node of nodes) {
    await change.saveNode({ ...node, state: { ...node.state, pause: { ...node.state.pause, ...paused } } });
    const message = `${intent.by} paused ${only ? `scale-${only}` : 'scaling'} of ${node.node}${describeIntent(intent, '')}`;
    await change.addEvents({ type: 'paused', node: node.node, message });
  }
  return nodes.map(({ node }) => node);
}

/** Lifts pauses and pins. Returns the names of the nodes that had one. */
export async function resume(change: DeploymentChange, nodeName: string | undefined, by: string): Promise<string[]> {
  const held = (await nodesOf(change, nodeName)).filter(({ state }) =>
    [state.pin, state.pause?.out, state.pause?.in].some((override) => inForce(override, change.now)),
  );
  for (const node of held) {
    await change.saveNode({ ...node, state: { ...node.state, pause: undefined, pin: undefined } });
    await change.addEvents({ type: 'resumed', node: node.node, message: `${by} resumed scaling of ${node.node}` });
  }
  return held.map(({ node }) => node);
}
