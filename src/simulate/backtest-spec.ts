import type { DeploymentSpec } from '../model/deployment-spec.js';
import { type GroupSpec, scaledBy, scalingPoliciesOf } from '../model/group-spec.js';
import { rulesOf } from '../model/rule-set.js';
import { decides } from '../policy/list.js';
import { badParameter } from '../util/errors.js';
import { didYouMean, listNames, own, quote } from '../util/text.js';
import { LOOP_METRICS } from './closed-loop.js';

const OFFERED = `a backtest supplies only ${LOOP_METRICS.join(', ')}`;

export function scaledNodes({ groups }: DeploymentSpec): string[] {
  return [...new Set(Object.values(groups).flatMap(scaledBy))];
}

/** The node's groups that a backtest runs: the live ones, or the dry runs where it has no other. */
export function testedGroups({ groups }: DeploymentSpec, node: string): [string, GroupSpec][] {
  const attached = Object.entries(groups).filter(([, group]) => scaledBy(group).includes(node));
  const live = attached.filter(([, group]) => !group.dry_run);
  return live.length > 0 ? live : attached;
}

function refuseWithoutData(name: string, group: GroupSpec, node: string): void {
  const rules = scalingPoliciesOf(group).flatMap(([key, policy]) =>
    decides(policy, 'bounds') ? [] : rulesOf(`${name}.${key}`, policy, [node]),
  );
  for (const { name: policy, metric, scope, isAverage, inputs } of rules) {
    if (inputs) badParameter(`policy ${policy} reads a queue, which only a backtest with --job-time has`);
    if (metric === 'load' && isAverage)
      badParameter(`policy ${policy} takes load for an average, and a backtest supplies the total; read cpu to try it`);
    if (!LOOP_METRICS.includes(metric))
      badParameter(`policy ${policy} reads the metric ${quote(metric)}, and would have no data: ${OFFERED}`);
    if (scope !== undefined && scope !== (metric === 'load' ? 'node' : 'instance'))
      badParameter(
        `policy ${policy} reads ${metric} with scope ${scope}, and would have no data: ${OFFERED}, of which load is the node's and the others are each instance's`,
      );
  }
}

function refuseOtherMembers(name: string, group: GroupSpec, node: string): void {
  if (group.scales !== undefined && group.members.some((member) => member !== node))
    badParameter(
      `group ${name} reads the metrics of ${listNames(group.members)}, and would have no data: ${OFFERED}, of ${node}`,
    );
}

/**
 * The document as a backtest of the node runs it. Refuses policies that would see nothing and so never act.
 * @param queued Whether the load waits in a queue, which has metrics of its own.
 */
export function testedSpec(
  spec: DeploymentSpec,
  node: string,
  queued = false,
): { spec: DeploymentSpec; warnings: string[] } {
  if (!own(spec.nodes, node))
    badParameter(`there is no node ${quote(node)}${didYouMean(node, Object.keys(spec.nodes))}`);
  const tested = testedGroups(spec, node);
  if (tested.length === 0) badParameter(`node ${node} has no scaling policy to test`);
  for (const [name, group] of tested) {
    if (!queued) refuseWithoutData(name, group, node);
    refuseOtherMembers(name, group, node);
  }
  const warnings = Object.entries(spec.groups)
    .filter(([, group]) => group.dry_run && scaledBy(group).includes(node))
    .map(([name]) =>
      tested.some(([each]) => each === name)
        ? `group ${name} is a dry run, and acts here as if live, since ${node} has no live group`
        : `group ${name} is a dry run, and is left out, since ${node} has a live group`,
    );
  const live = Object.fromEntries(tested.map(([name, group]) => [name, { ...group, dry_run: false }]));
  return { spec: { ...spec, groups: { ...spec.groups, ...live } }, warnings };
}
