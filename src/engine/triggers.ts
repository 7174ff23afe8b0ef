import { startWorkflow } from '../control/executions.js';
import type { TriggerSpec } from '../model/blueprint-spec.js';
import { listedForHeal } from '../model/driver-spec.js';
import type { NodeRecord } from '../model/records.js';
import type { Direction } from '../model/rule.js';
import type { Firing } from '../policy/trigger-loop.js';
import type { DeploymentChange } from '../store/change.js';
import type { Fence } from '../store/leases.js';
import { TidemarkError } from '../util/errors.js';
import type { WatchedPolicy } from './watched-policy.js';

/**
 * Starts one trigger's workflow, and stores the policy's cooldown in the same transaction.
 * Throws where it is refused.
 * Undefined where the lease has moved, or the nodes have changed since the policy saw them.
 * @param first Whether none of the firing's triggers has run yet. The others follow that one unchecked.
 */
export async function admitTrigger(
  change: DeploymentChange,
  { rule, logic }: WatchedPolicy,
  { request, seen }: Firing<NodeRecord>,
  trigger: TriggerSpec,
  first: boolean,
  fence: Fence | undefined,
): Promise<{ id: string; direction: Direction | undefined } | undefined> {
  if (!(await change.holdsLease(fence))) return undefined;
  const records = new Map((await change.nodes()).map((record) => [record.node, record]));
  const states = new Map([...records].map(([name, { state }]) => [name, state]));
  if (first) {
    if (seen.some(({ node, version }) => records.get(node)?.version !== version)) return undefined;
    const restraint = logic.restraintOf?.(request, states, change.now);
    if (restraint) throw new TidemarkError('illegal_action_error', restraint);
  }
  const message = `${rule.name}: ${request.message}`;
  const execution = await startWorkflow(change, trigger.workflow, trigger.parameters, {
    by: 'policy',
    queue: false,
    dryRun: rule.dryRun,
    allowCustomParameters: trigger.allow_custom_parameters,
    reasons: [{ code: logic.reasonCode, message }],
  });
  if (first && !rule.dryRun) {
    const recorded = (await change.instances()).map(({ instance }) => instance);
    const names = new Set([...records.keys(), ...recorded, ...[...records.values()].flatMap(listedForHeal)]);
    for (const [name, state] of logic.afterFiring(request, states, (known) => names.has(known), change.now))
      await change.saveNode({ ...(await change.node(name)), state });
  }
  const { nodeName: node, member } = request.signal;
  const about = { node, instance: member?.instance, executionId: execution.id, workflow: trigger.workflow };
  const outcome = rule.dryRun
    ? `would start ${trigger.workflow}, but its group is a dry run`
    : `started ${trigger.workflow}`;
  await change.addEvents(
    ...(first ? [{ ...about, type: 'policy', message }] : []),
    { ...about, type: 'processing_trigger', message: `${rule.name}: running trigger ${trigger.name}` },
    { ...about, type: 'trigger_succeeded', message: `${rule.name}: trigger ${trigger.name} ${outcome}` },
  );
  if (execution.workflow !== 'scale') return { id: execution.id, direction: undefined };
  const { to, node: scaled } = execution.parameters;
  return { id: execution.id, direction: to > (states.get(scaled)?.count ?? 0) ? 'out' : 'in' };
}
