import { decides, definitionOf } from '../policy/list.js';
import type { Finding, KeyPath } from '../util/errors.js';
import { own } from '../util/text.js';
import type { DeploymentSpec, NodeSpec } from './deployment-spec.js';
import { scaledBy, scalingPoliciesOf } from './group-spec.js';
import type { ScalingPolicySpec } from './policy-spec.js';
import { groupsScaling } from './rule-set.js';

/** With schedules alone, the count returns to the node's minimum. Beside a metric's policy, it is for that to lower it. */
function neverLowered(spec: DeploymentSpec, name: string): boolean {
  const policies = groupsScaling(name, spec.groups).flatMap(([, group]) =>
    group.dry_run ? [] : scalingPoliciesOf(group).map(([, policy]) => policy),
  );
  return (
    policies.some((policy) => decides(policy, 'count')) &&
    !policies.some((policy) => definitionOf(policy).moves(policy, 'in'))
  );
}

/** The rules that hold a policy against the nodes that it scales. */
export function checkPolicies(
  spec: DeploymentSpec,
  { errors, warnings }: Record<'errors' | 'warnings', Finding[]>,
): void {
  const stuck = new Map<string, boolean>();
  const check = (path: KeyPath, policy: ScalingPolicySpec, name: string, node: NodeSpec, isHolder: boolean): void => {
    const { max } = node.instances;
    if (decides(policy, 'count') && policy.fallback && policy.fallback.count > max) {
      const message = `${policy.fallback.count} is above the maximum of ${max} instances of node "${name}"`;
      errors.push({ path: [...path, 'fallback', 'count'], message });
    }
    for (const key of ['spare', 'min_awake'] as const) {
      const count = (policy as Partial<Record<typeof key, number>>)[key] ?? 0;
      const message = `${count} is above the maximum of ${max} instances of node "${name}"`;
      if (count > max) errors.push({ path: [...path, key], message });
    }
    definitionOf(policy).check?.(policy, {
      name,
      node,
      now: Date.now() / 1000,
      isHolder,
      neverLowered() {
        if (!stuck.has(name)) stuck.set(name, neverLowered(spec, name));
        return stuck.get(name) === true;
      },
      refuse: (keys, message) => errors.push({ path: [...path, ...keys], message }),
      warn: (keys, message) => warnings.push({ path: [...path, ...keys], message }),
    });
  };
  for (const [groupName, group] of Object.entries(spec.groups))
    for (const [policyName, policy] of scalingPoliciesOf(group))
      for (const name of scaledBy(group)) {
        const node = own(spec.nodes, name);
        if (node)
          check(
            ['groups', groupName, 'policies', policyName],
            policy,
            name,
            node,
            group.members.some((member) => member !== name) && group.scales !== undefined,
          );
      }
}
