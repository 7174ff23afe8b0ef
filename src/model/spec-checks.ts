import { DRIVERS } from '../drivers/list.js';
import { decides, definitionOf } from '../policy/list.js';
import { formatDuration } from '../util/duration.js';
import { type Finding, type KeyPath, MOST_PROBLEMS } from '../util/errors.js';
import { didYouMean, own } from '../util/text.js';
import { pacer } from '../util/turns.js';
import { type DeploymentSpec, isLaidOut, type NodeSpec } from './deployment-spec.js';
import { setsCount } from './driver-spec.js';
import { warnOfFormulas } from './formulas.js';
import { type GroupSpec, scaledBy, scalingPoliciesOf } from './group-spec.js';
import { LIMITS } from './limits.js';
import { checkPolicies } from './policy-checks.js';
import type { ScalingPolicySpec } from './policy-spec.js';
import { groupsScaling } from './rule-set.js';
import { fleetSourcesOf, instanceSourcesOf, queriedMetrics } from './source-spec.js';

interface Findings {
  errors: Finding[];
  warnings: Finding[];
}

function nodeAt(spec: DeploymentSpec, path: KeyPath, name: string, { errors }: Findings): NodeSpec | undefined {
  const node = own(spec.nodes, name);
  if (!node && errors.length < MOST_PROBLEMS)
    errors.push({ path, message: `there is no node "${name}"${didYouMean(name, Object.keys(spec.nodes))}` });
  return node;
}

function checkScalable(path: KeyPath, name: string, node: NodeSpec, { errors, warnings }: Findings): void {
  if (!node.elastic) {
    errors.push({ path, message: `node "${name}" has elastic: false, so no policy may scale it` });
  } else if (node.instances.min === node.instances.max) {
    warnings.push({ path, message: `node "${name}" has min = max = ${node.instances.max}, so it cannot scale` });
  }
}

function holdersOf(spec: DeploymentSpec, name: string): string[] {
  const holders: string[] = [];
  for (let holder = own(spec.nodes, name)?.parent; holder !== undefined; holder = own(spec.nodes, holder)?.parent)
    holders.push(holder);
  return holders;
}

function* checkGroup(spec: DeploymentSpec, groupPath: KeyPath, group: GroupSpec, findings: Findings): Generator<void> {
  const { scales, members, policies } = group;
  const scaling = scaledBy(group).length > 0;
  const repairers = new Set(
    Object.values(policies).flatMap((policy) => (decides(policy, 'repairs') ? definitionOf(policy) : [])),
  );
  const scalesPath = [...groupPath, 'scales'];
  const holder = scales === undefined ? undefined : nodeAt(spec, scalesPath, scales, findings);
  if (scales !== undefined && holder) {
    if (scaling) checkScalable(scalesPath, scales, holder, findings);
    else findings.warnings.push({ path: scalesPath, message: 'has no effect without a scaling policy' });
  }
  for (const [index, member] of members.entries()) {
    yield;
    const path = [...groupPath, 'members', index];
    const node = nodeAt(spec, path, member, findings);
    if (!node) continue;
    if (scaling && scales === undefined) checkScalable(path, member, node, findings);
    const holders = holdersOf(spec, member);
    if (scales !== undefined && holder && scales !== member && !holders.includes(scales)) {
      const hint = holders.length > 0 ? `it is held by ${holders.join(', ')}` : 'nothing does';
      findings.errors.push({ path: scalesPath, message: `"${scales}" does not hold the member "${member}"; ${hint}` });
    }
    for (const definition of repairers) {
      const message = definition.refusalOf(member, node);
      if (message) findings.errors.push({ path, message });
    }
  }
}

/** Walks with a stack of its own, since a chain of nodes may be deeper than the call stack. */
function* checkDependencies(spec: DeploymentSpec, findings: Findings): Generator<void> {
  const reached = new Map<string, 'on_trail' | 'done'>();
  for (const start of Object.keys(spec.nodes)) {
    const trail = reached.has(start) ? [] : [{ name: start, next: 0 }];
    for (let last = trail.at(-1); last; last = trail.at(-1)) {
      const path = ['nodes', last.name, 'depends_on', last.next];
      const target = spec.nodes[last.name]?.depends_on?.[last.next++];
      reached.set(last.name, target === undefined ? 'done' : 'on_trail');
      yield;
      if (target === undefined) trail.pop();
      else if (reached.get(target) === 'on_trail') {
        const cycle = trail.slice(trail.findIndex(({ name }) => name === target)).map(({ name }) => name);
        findings.errors.push({ path, message: `the dependencies form a cycle: ${[...cycle, target].join(' -> ')}` });
        return;
      } else if (!reached.has(target) && nodeAt(spec, path, target, findings)) trail.push({ name: target, next: 0 });
    }
  }
}

function checkWakeUp(
  path: KeyPath,
  node: NodeSpec,
  policies: ScalingPolicySpec[],
  { errors, warnings }: Findings,
): void {
  const raising = policies.filter((policy) => definitionOf(policy).moves(policy, 'out'));
  if (raising.some((policy) => decides(policy, 'bounds'))) return;
  const wakers = raising.filter((policy) => decides(policy, 'count')).filter(({ scope }) => scope !== 'instance');
  if (wakers.length === 0) {
    errors.push({
      path,
      message:
        'min: 0 needs a policy that scales out on a node-level metric, or a schedule, since nothing else can wake the node',
    });
  } else if (!wakers.some(({ scope, metric = '' }) => scope === 'node' || queriedMetrics(node).has(metric))) {
    warnings.push({
      path,
      message: 'the last instance is kept until a node-level metric reports; mark its policy with "scope: node"',
    });
  }
}

function checkSources(path: KeyPath, nodeName: string, node: NodeSpec, { errors }: Findings): void {
  const counted = setsCount(node.driver);
  for (const { source } of counted ? instanceSourcesOf(node) : [])
    errors.push({ path: [...path, source.key], message: 'polling needs a driver that manages instances' });
  for (const { source, spec } of fleetSourcesOf(node)) {
    const message = counted ? source.refusal(spec, node.driver.type) : 'needs a driver that sets a count';
    if (message) errors.push({ path: [...path, source.key], message });
  }
  if (!node.hosts || counted) return;
  if (Array.isArray(node.hosts)) {
    errors.push({
      path: [...path, 'hosts'],
      message: `patterns need a count driver; map each host to its instance, as in "my-host: ${nodeName}_1"`,
    });
    return;
  }
  for (const [host, instance] of Object.entries(node.hosts)) {
    if (instance.replace(/_[1-9]\d*$/, '_n') !== `${nodeName}_n`) {
      errors.push({ path: [...path, 'hosts', host], message: `instances of this node are named ${nodeName}_<n>` });
    }
  }
}

/** Agents may push the busy metric too, so these are only warnings. */
function checkBusy(path: KeyPath, node: NodeSpec, { warnings }: Findings): void {
  if (!node.scale_in) return;
  const { busy, stale_after } = node.scale_in;
  const ofFleet = fleetSourcesOf(node).filter(({ source, spec }) => source.metrics(spec).includes(busy));
  const polled = [...instanceSourcesOf(node), ...ofFleet];
  if (polled.length === 0) return;
  const giving = polled.filter(({ source, spec }) => source.metrics(spec, [busy])?.includes(busy) ?? true);
  const keys = (giving.length > 0 ? giving : polled).map(({ source }) => source.key).join(' and ');
  const interval = Math.min(...giving.map(({ spec }) => spec.interval));
  if (giving.length === 0)
    warnings.push({
      path: [...path, 'busy'],
      message: `${busy} is not among the metrics of ${keys}, so no instance is known to be idle unless it pushes that`,
    });
  else if (stale_after < 2 * interval)
    warnings.push({
      path,
      message: `a stale_after of ${formatDuration(stale_after)} is under two intervals of ${keys}, so ${busy} will often be unknown; give it at least ${formatDuration(2 * interval)}`,
    });
}

function checkDriver(path: KeyPath, node: NodeSpec, { errors, warnings }: Findings): void {
  for (const conflict of DRIVERS.get(node.driver.type)?.conflicts?.(node.driver, node) ?? [])
    (conflict.refused ? errors : warnings).push({ path: [...path, ...conflict.path], message: conflict.message });
}

function checkSize({ nodes, groups }: DeploymentSpec, { errors }: Findings): void {
  const limit = (path: KeyPath, count: number, most: number, what: string): void => {
    if (count > most) errors.push({ path, message: `${count} ${what} pass the limit of ${most}` });
  };
  const specs = Object.values(nodes);
  const initial = specs.reduce((sum, { driver, instances }) => sum + (setsCount(driver) ? 0 : instances.initial), 0);
  limit(['nodes'], specs.length, LIMITS.nodesPerDeployment, 'nodes');
  limit(['nodes'], initial, LIMITS.instancesPerDeployment, 'instances');
  const byNode = new Map<string, number>();
  for (const { members, policies } of Object.values(groups)) {
    const count = Object.keys(policies).length;
    for (const member of members) byNode.set(member, (byNode.get(member) ?? 0) + count);
  }
  const total = [...byNode.values()].reduce((sum, count) => sum + count, 0);
  limit(['groups'], total, LIMITS.policiesPerDeployment, 'policies, each counted once for each member,');
  for (const [node, count] of errors.length === 0 ? byNode : [])
    limit(['groups'], count, LIMITS.policiesPerNode, `policies on node "${node}"`);
}

/** Yields at each member, dependency and node. */
function* checkAll(spec: DeploymentSpec, findings: Findings): Generator<void> {
  checkSize(spec, findings);
  if (findings.errors.length > 0) return;
  for (const [name, group] of Object.entries(spec.groups)) yield* checkGroup(spec, ['groups', name], group, findings);
  yield checkPolicies(spec, findings);
  yield* warnOfFormulas(spec, findings.warnings);
  yield* checkDependencies(spec, findings);
  for (const [nodeName, node] of Object.entries(spec.nodes)) {
    checkDriver(['nodes', nodeName], node, findings);
    checkBusy(['nodes', nodeName, 'scale_in'], node, findings);
    yield checkSources(['nodes', nodeName], nodeName, node, findings);
    if (node.instances.min > 0 || !node.elastic || isLaidOut(node)) continue;
    const policies = groupsScaling(nodeName, spec.groups).flatMap(([, group]) =>
      scalingPoliciesOf(group).map(([, policy]) => policy),
    );
    checkWakeUp(['nodes', nodeName, 'instances', 'min'], node, policies, findings);
  }
}

/** The rules that span several parts of a deployment. It stops once it has as many errors as a refusal lists. */
export function checkSpec(spec: DeploymentSpec): Findings {
  const findings: Findings = { errors: [], warnings: [] };
  for (const _ of checkAll(spec, findings)) if (findings.errors.length >= MOST_PROBLEMS) break;
  return findings;
}

/** The same for a server, whose event loop goes round meanwhile. */
export async function checkSpecInTurns(spec: DeploymentSpec): Promise<Findings> {
  const findings: Findings = { errors: [], warnings: [] };
  const pace = pacer();
  for (const _ of checkAll(spec, findings)) {
    if (findings.errors.length >= MOST_PROBLEMS) break;
    await pace();
  }
  return findings;
}
