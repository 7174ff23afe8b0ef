import { countByRecords } from '../model/counting.js';
import { isLaidOut } from '../model/deployment-spec.js';
import { setsCount } from '../model/driver-spec.js';
import { backoffFor, highestCount, type NodeState, withCount, withFailure } from '../model/node-state.js';
import type { InstanceRecord, NodeRecord } from '../model/records.js';
import { ruleSetsOf } from '../model/rule-set.js';
import type { DeploymentChange } from '../store/change.js';
import { own, plural } from '../util/text.js';
import type { NodeWork } from './goal.js';

export interface NodeOutcome {
  failure?: string;
  /** The count that was reached, where the instances' records cannot say. */
  count?: number;
  /** The count that the target had before, where it was read. */
  found?: number;
  /** For a failure: the seconds that the target asked to be left alone, and whether its count could not be read. */
  backoff?: { atLeast?: number; unread?: boolean };
  /** Set where a failure is no fault of the target's, and so starts no back-off. */
  blameless?: boolean;
  /** Set where a drain has kept the count and the cooldown up to date, since other executions ran beside it. */
  drained?: boolean;
}

/** By node. One that was never reached, because what it waited for failed, has none. */
export type Outcomes = Map<string, NodeOutcome>;

function countOf(
  { spec, state }: NodeRecord,
  kind: NodeWork['workflow'],
  instances: readonly InstanceRecord[],
): number {
  // Only a scale changes how many a blueprint's node has, installed or not.
  if (setsCount(spec.driver) || (isLaidOut(spec) && kind !== 'scale')) return state.count;
  return countByRecords(spec, instances);
}

function nextState(
  change: DeploymentChange,
  work: NodeWork,
  node: NodeRecord,
  count: number,
  { failure, found, backoff, blameless, drained }: NodeOutcome,
): NodeState {
  const { state } = node;
  const failed = failure !== undefined;
  if (work.workflow === 'install') {
    if (failed) return state;
    if (state.installedAt === undefined)
      return { ...state, count, installedAt: change.now, foundAtInstall: found || undefined };
    if (!setsCount(node.spec.driver) || count === state.count) return state;
  }
  // Even a failed uninstall takes the node from its policies, which would otherwise build it up again.
  // A count driver has no records of instances, so its state is all that says what may still be running.
  if (work.workflow === 'uninstall')
    return failed && setsCount(node.spec.driver)
      ? state
      : { count, pause: state.pause, tags: failed ? state.tags : undefined };
  const [rules] = ruleSetsOf(node.node, node.spec, change.deployment.spec.groups);
  const changed = drained ? state : withCount(state, count, rules, change.now);
  if (failed && blameless) return changed;
  // A drain that ends hours later says nothing about a scale-out that has failed meanwhile.
  if (!failed) {
    const out = drained ? backoffFor(state, 'out') : undefined;
    const lasts = out && change.now < out.until;
    return { ...changed, backoff: lasts ? { until: out.until, failures: out.failures, direction: 'out' } : undefined };
  }
  if (drained) return withFailure(state, change.now, 'in');
  const step = work.workflow === 'scale' ? (work.parameters.delta ?? work.parameters.to - state.count) : 0;
  // A call that only repeats the count follows from the change that left it in doubt.
  const direction = step === 0 ? state.backoff?.direction : step < 0 ? 'in' : 'out';
  const next = withFailure(changed, change.now, direction, backoff?.atLeast);
  return { ...next, backoff: next.backoff && { ...next.backoff, unread: backoff?.unread } };
}

/**
 * Stores each node's count, and its cooldown or back-off. Returns what went wrong.
 * @param cancelled An uninstall that ignores failures forgets what it could not remove, unless it was cancelled.
 */
export async function settle(
  change: DeploymentChange,
  executionId: string,
  work: NodeWork,
  outcomes: Outcomes,
  cancelled: boolean,
): Promise<string | undefined> {
  const forget = work.workflow === 'uninstall' && work.parameters.ignore_failure && !cancelled;
  for (const [name, outcome] of outcomes) {
    const node = await change.node(name);
    let instances = await change.instances(name);
    if (forget) {
      for (const { instance, state } of instances) {
        if (!isLaidOut(node.spec)) await change.deleteInstance(instance);
        else if (state !== 'deleted') await change.retireInstance(instance);
      }
      instances = [];
    }
    const count =
      forget && setsCount(node.spec.driver) ? 0 : (outcome.count ?? countOf(node, work.workflow, instances));
    if (forget && setsCount(node.spec.driver) && outcome.failure !== undefined) {
      const message = `${name} is forgotten, though its target may still have ${plural(highestCount(node.state), 'instance')}`;
      await change.addEvents({ type: 'target_abandoned', level: 'warning', node: name, executionId, message });
    }
    let state = nextState(change, work, node, count, forget ? {} : outcome);
    if (outcome.failure !== undefined && state.backoff && state.backoff !== node.state.backoff)
      state = { ...state, backoff: { ...state.backoff, execution: executionId, cancelled } };
    if (node.protections && work.workflow === 'uninstall' && state.installedAt === undefined)
      await change.saveProtections(name, []);
    const empty = state.installedAt === undefined && !state.uncertain && instances.length === 0;
    const gone = empty && !own(change.deployment.spec.nodes, name);
    const awaited = gone && (await change.executions.active([name])).some(({ id }) => id !== executionId);
    await (gone && !awaited ? change.deleteNode(name) : change.saveNode({ ...node, state }));
  }
  const failures = new Set([...outcomes.values()].flatMap(({ failure }) => failure ?? []));
  return forget || failures.size === 0 ? undefined : [...failures].join('; ');
}
