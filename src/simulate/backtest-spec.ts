import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import { type GroupSpec, scaledBy } from '../model/group-spec.js';
import type { Rule } from '../model/rule.js';
import { ruleSetsOf, rulesOf } from '../model/rule-set.js';
import { decides } from '../policy/list.js';
import { badParameter } from '../util/errors.js';
import { didYouMean, listNames, own, quote } from '../util/text.js';
import { mapMetrics } from './metrics/infer.js';
import type { Meanings, MetricMapping } from './metrics/mapping.js';

interface Tested {
  spec: DeploymentSpec;
  warnings: string[];
}

export function scaledNodes({ groups }: DeploymentSpec): string[] {
  return [...new Set(Object.values(groups).flatMap(scaledBy))];
}

/** The node's groups that a backtest runs: the live ones, or the dry runs where it has no other. */
export function testedGroups({ groups }: DeploymentSpec, node: string): [string, GroupSpec][] {
  const attached = Object.entries(groups).filter(([, group]) => scaledBy(group).includes(node));
  const live = attached.filter(([, group]) => !group.dry_run);
  return live.length > 0 ? live : attached;
}

export function liveRules({ nodes, groups }: DeploymentSpec, node: string): Rule[] {
  return ruleSetsOf(node, nodes[node] as NodeSpec, groups)[0].rules;
}

function repairWarnings({ groups }: DeploymentSpec, node: string): string[] {
  return Object.entries(groups).flatMap(([name, { members, policies }]) =>
    Object.entries(members.includes(node) ? policies : {})
      .filter(([, policy]) => decides(policy, 'repairs'))
      .map(([key]) => `policy ${name}.${key} is left out, since instances never fail in a backtest`),
  );
}

/** The document with the node's tested groups made live. */
export function testedSpec(spec: DeploymentSpec, node: string): Tested {
  if (!own(spec.nodes, node))
    badParameter(`there is no node ${quote(node)}${didYouMean(node, Object.keys(spec.nodes))}`);
  const tested = testedGroups(spec, node);
  if (tested.length === 0) badParameter(`node ${node} has no scaling policy to test`);
  for (const [name, { scales, members }] of tested)
    if (scales !== undefined && members.some((member) => member !== node))
      badParameter(
        `group ${name} reads the metrics of ${listNames(members)}, and would have no data: a backtest simulates only ${node}`,
      );
  const dryRuns = Object.entries(spec.groups)
    .filter(([, group]) => group.dry_run && scaledBy(group).includes(node))
    .map(([name]) =>
      tested.some(([each]) => each === name)
        ? `group ${name} is a dry run, and acts here as if live, since ${node} has no live group`
        : `group ${name} is a dry run, and is left out, since ${node} has a live group`,
    );
  const live = Object.fromEntries(tested.map(([name, group]) => [name, { ...group, dry_run: false }]));
  return {
    spec: { ...spec, groups: { ...spec.groups, ...live } },
    warnings: [...dryRuns, ...repairWarnings(spec, node)],
  };
}

function withoutKey<Holder extends object>(holder: Holder, [key = '', ...inner]: string[]): Holder {
  return { ...holder, [key]: inner.length > 0 ? withoutKey(Reflect.get(holder, key) as object, inner) : undefined };
}

function withoutReaders(group: GroupSpec, isIgnored: (rule: Rule) => boolean): GroupSpec {
  const policies = Object.entries(group.policies).flatMap(([name, policy]): [string, typeof policy][] => {
    if (!decides(policy, 'count')) return [[name, policy]];
    // A guard's rule is named by its keys within the policy.
    const [main, ...guards] = rulesOf('', policy, []) as [Rule, ...Rule[]];
    const paths = guards.filter(isIgnored).map((guard) => guard.name.split('.').slice(1));
    return isIgnored(main) ? [] : [[name, paths.reduce(withoutKey, policy)]];
  });
  return { ...group, policies: Object.fromEntries(policies) };
}

/** The document as the closed loop runs it, without what reads an ignored metric, and what its metrics are. */
export function loopSpec(
  document: DeploymentSpec,
  node: string,
  stated: Meanings = new Map(),
): Tested & { metrics: MetricMapping[] } {
  const { spec: whole, warnings } = testedSpec(document, node);
  const rules = liveRules(whole, node);
  const queue = rules.find(({ inputs }) => inputs);
  if (queue) badParameter(`policy ${queue.name} reads a queue, which only a backtest with --job-time has`);
  const isIgnored = ({ metric }: Rule): boolean => stated.get(metric)?.kind === 'ignore';
  const kept = testedGroups(whole, node).map(([name, group]) => [name, withoutReaders(group, isIgnored)]);
  const spec = { ...whole, groups: { ...whole.groups, ...Object.fromEntries(kept) } };
  if (!kept.some(([name]) => scaledBy(spec.groups[name as string]).length > 0))
    badParameter(`every policy of ${node} reads a metric that is ignored, so nothing is left to test`);
  const read = [...liveRules(spec, node), ...rules.filter(isIgnored)];
  return { spec, warnings, metrics: mapMetrics(read, spec.nodes[node] as NodeSpec, stated) };
}
