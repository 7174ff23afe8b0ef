import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import { hasStatus, setsCount, statusKeyOf } from '../model/driver-spec.js';
import { inForce, withCount } from '../model/node-state.js';
import { type DeploymentRecord, type NodeRecord, workflowName } from '../model/records.js';
import { ruleSetsOf } from '../model/rule-set.js';
import { asRecorded, withNewShadow } from '../model/shadow.js';
import type { DeploymentChange } from '../store/change.js';
import type { Fence } from '../store/leases.js';
import { type Finding, TidemarkError } from '../util/errors.js';
import { own } from '../util/text.js';
import { shadowBegan } from '../workflow/adoption.js';
import type { PolicyAction } from './door.js';

function whyUnwatchable(driver: NodeSpec['driver']): string | undefined {
  if (!setsCount(driver))
    return `a shadow needs a driver that reads a target's count, and the ${driver.type} driver makes its own instances`;
  if (hasStatus(driver)) return undefined;
  const key = statusKeyOf(driver);
  return `a shadow must read the target's count, which the ${driver.type} driver cannot${key ? ` without ${key}` : ''}`;
}

/** The nodes that a shadow cannot have. One that the document drops counts while it has instances, which nobody could then remove. */
export async function shadowErrors(
  change: DeploymentChange,
  { nodes }: DeploymentSpec,
  stored: NodeRecord[],
): Promise<Finding[]> {
  const errors = Object.entries(nodes).flatMap(([node, { driver }]): Finding[] => {
    const message = whyUnwatchable(driver);
    return message ? [{ path: ['nodes', node, 'driver', 'type'], message }] : [];
  });
  for (const { node, spec } of stored)
    if (!own(nodes, node) && !setsCount(spec.driver) && (await change.instances(node)).length > 0)
      errors.push({
        path: ['nodes'],
        message: `node "${node}" still has instances; remove it before the shadow begins`,
      });
  return errors;
}

/** An execution holds the deployment as it was when it began, so none may be under way when that turns into a shadow or back. */
export async function demandRest(change: DeploymentChange): Promise<void> {
  const [running] = await change.executions.active();
  if (running)
    throw new TidemarkError(
      'existing_running_execution_error',
      `execution ${running.id} (${workflowName(running)}) is ${running.status}; wait for it or cancel it`,
    );
}

/** After an apply to a shadow. Where the deployment was live, each installed node's shadow begins. Returns the warnings. */
export async function keepInShadow(
  change: DeploymentChange,
  before: DeploymentRecord,
  asked?: boolean,
): Promise<Finding[]> {
  const stays = `it stays a shadow, and changes nothing, until "tidemark take-over ${before.deployment}"`;
  if (before.spec.shadow) return asked ? [] : [{ path: ['deployment'], message: stays }];
  await demandRest(change);
  const warnings: Finding[] = [];
  for (const record of await change.nodes()) {
    const { node, state } = record;
    if (state.installedAt === undefined || !own(change.deployment.spec.nodes, node)) continue;
    await change.saveNode({ ...record, state: withNewShadow(state, change.now) });
    await change.addEvents(shadowBegan(node, state.count));
    const pin = inForce(state.pin, change.now) ? ', and its pin ends' : '';
    const message = `Tidemark no longer scales it${pin}. It stays at ${state.count} until another scaler or "tidemark take-over" changes that`;
    warnings.push({ path: ['nodes', node], message });
  }
  return warnings;
}

/** Moves a shadow's own count, unless the lease has moved or the shadow has changed since the decision. */
export async function moveShadow(
  change: DeploymentChange,
  { seen, decision }: PolicyAction,
  fence: Fence | undefined,
): Promise<undefined> {
  if (!(await change.holdsLease(fence))) return;
  const record = await change.unchangedNode(seen);
  const shadow = record?.state.shadow;
  if (!shadow) return;
  const { node, spec, state } = record;
  const { from, to } = decision;
  const [rules] = ruleSetsOf(node, spec, change.deployment.spec.groups);
  const { lastChange } = withCount(shadow, to, rules, change.now);
  await change.saveNode({ ...record, state: { ...state, shadow: { ...shadow, count: to, lastChange } } });
  await change.addDecision(asRecorded(decision, shadow));
  const message = `the shadow would take ${node} from ${from} to ${to}; the real count is ${state.count}`;
  await change.addEvents({ type: 'shadow_decision', node, message });
}
