import type { Finding, KeyPath } from '../util/errors.js';
import { own } from '../util/text.js';
import type { DeploymentSpec, NodeSpec } from './deployment-spec.js';
import { hasStatus, setsCount, statusKeyOf } from './driver-spec.js';
import { scaledBy, scalingPoliciesOf } from './group-spec.js';
import type { ScalingPolicySpec } from './policy-spec.js';
import { groupsScaling } from './rule-set.js';

const NAME_OF_AVERAGE = /cpu|util|percent|average|latency|(^|[^a-z])(avg|mean|pct|ratio|mem|memory)([^a-z]|$)/i;
const NAME_OF_TOTAL = /(^|[^a-z])(sum|total)([^a-z]|$)/i;

/** A warning where a target's node-level metric looks like an average, going by its query or else its name. */
export function averageTakenForTotal(metric: string, { queries = {} }: NodeSpec): string | undefined {
  const query = own(queries, metric)?.query ?? '';
  if (/\bsum\b/i.test(query) && !/\b(avg|mean)\b/i.test(query)) return undefined;
  if (!/\b(avg|mean)\b/i.test(query) && (!NAME_OF_AVERAGE.test(metric) || NAME_OF_TOTAL.test(metric))) return undefined;
  return `${metric} looks like an average, but is taken for the node's total and divided by the count, which scales in under load; give "aggregate: average", or "aggregate: total" if it is one`;
}

function canLower(policy: ScalingPolicySpec): boolean {
  return policy.type === 'threshold'
    ? policy.low !== undefined
    : policy.type !== 'schedule' || policy.max !== undefined;
}

/** With schedules alone, the count returns to the node's minimum. Beside a metric's policy, it is for that to lower it. */
function neverLowered(spec: DeploymentSpec, name: string): boolean {
  const policies = groupsScaling(name, spec.groups).flatMap(([, group]) =>
    group.dry_run ? [] : scalingPoliciesOf(group).map(([, policy]) => policy),
  );
  return policies.some(({ type }) => type !== 'schedule') && !policies.some(canLower);
}

/** The rules that hold a policy against the nodes that it scales. */
export function checkPolicies(
  spec: DeploymentSpec,
  { errors, warnings }: Record<'errors' | 'warnings', Finding[]>,
): void {
  const stuck = new Map<string, boolean>();
  const check = (path: KeyPath, policy: ScalingPolicySpec, name: string, node: NodeSpec): void => {
    const { min, max } = node.instances;
    if (policy.type === 'schedule') {
      if ((policy.min ?? 0) <= min) return;
      if (!stuck.has(name)) stuck.set(name, neverLowered(spec, name));
      const message = `nothing will ever lower the count of node "${name}" after this window; give a policy a "low", or add a schedule with a "max"`;
      if (stuck.get(name)) warnings.push({ path: [...path, 'min'], message });
      return;
    }
    if (policy.fallback && policy.fallback.count > max) {
      const message = `${policy.fallback.count} is above the maximum of ${max} instances of node "${name}"`;
      errors.push({ path: [...path, 'fallback', 'count'], message });
    }
    if (policy.type !== 'target') return;
    if (policy.aggregate && policy.scope === 'instance')
      warnings.push({ path: [...path, 'aggregate'], message: 'has no effect with "scope: instance"' });
    const { driver } = node;
    if (policy.aggregate === 'average' && setsCount(driver) && !hasStatus(driver) && node.warmup === 0) {
      const key = statusKeyOf(driver);
      const message = `the target of node "${name}" lists no instances, so those that are still starting are ordered again, up to its max; give it ${key ? `a "${key}" with "ready", or ` : ''}a "warmup" that covers their boot`;
      warnings.push({ path: [...path, 'aggregate'], message });
    }
    const nodeLevel = policy.scope ? policy.scope === 'node' : own(node.queries ?? {}, policy.metric) !== undefined;
    const message = nodeLevel && !policy.aggregate ? averageTakenForTotal(policy.metric, node) : undefined;
    if (message) warnings.push({ path: [...path, 'metric'], message });
  };
  for (const [groupName, group] of Object.entries(spec.groups))
    for (const [policyName, policy] of scalingPoliciesOf(group))
      for (const name of scaledBy(group)) {
        const node = own(spec.nodes, name);
        if (node) check(['groups', groupName, 'policies', policyName], policy, name, node);
      }
}
