import { decides, definitionOf, type PolicySpec } from '../policy/list.js';
import { addTo, fitted } from '../util/collections.js';
import type { TriggerSpec } from './blueprint-spec.js';
import type { NodeSpec } from './deployment-spec.js';
import { isMissing } from './driver-spec.js';
import { type GroupSpec, type Groups, scaledBy, scalingPoliciesOf } from './group-spec.js';
import type { GuardSpec, Reading } from './policy-parts.js';
import { named, type Particulars, type Rule, toLimit } from './rule.js';

/** Bounds that hold at set times. Its name is `group.policy`. */
export type Schedule = PolicySpec<'bounds'> & { name: string };

/** The policies that decide together for one node. */
export interface RuleSet {
  /** Names the group where this is a dry run, which decides alone and never acts. */
  dryRunGroup: string | undefined;
  /** The type of the node's driver, where its plug-in is not loaded. */
  missingDriver?: string;
  min: number;
  max: number;
  warmup: number;
  cooldowns: Record<string, GroupSpec['cooldown']>;
  rules: Rule[];
  schedules: Schedule[];
}

/** Each is read as its policy's own metric is. */
function withInputRules(rule: Rule, { inputs, boot }: Particulars): Rule {
  if (!inputs) return rule;
  const rules = Object.entries(inputs).map(([key, input]) => [key, { ...rule, ...input }]);
  // The metrics may have come from the node, which the policy's own text does not show.
  const fingerprint = JSON.stringify([rule.fingerprint, rule.metric, inputs]);
  return { ...rule, fingerprint, boot, inputs: Object.fromEntries(rules) };
}

/**
 * The policy's own rule, and then one for each of its guards.
 * @param node The one that it scales, whose queries may say what it reads.
 */
export function rulesOf(name: string, policy: PolicySpec<'count'>, members: string[], node?: NodeSpec): Rule[] {
  const toRule = (ruleName: string, spec: Reading | GuardSpec, particulars: Particulars): Rule => ({
    name: ruleName,
    fingerprint: JSON.stringify([ruleName, spec, members]),
    members,
    metric: particulars.metric ?? (spec.metric as string),
    scope: spec.scope,
    statistic: particulars.statistic,
    statisticName: particulars.statisticName,
    window: particulars.window,
    staleAfter: spec.stale_after,
    lostAfter: policy.lost_after,
    missing: particulars.missing ?? 'hold',
    fallback: spec === policy ? policy.fallback : undefined,
    isAverage: particulars.isAverage ?? false,
    role: particulars.role,
    high: particulars.high,
    low: particulars.low,
  });
  const definition = definitionOf(policy);
  const guarded = [['when', policy.when, 'out', 'in'] as const, ...(definition.guards?.(policy) ?? [])];
  const guards = guarded.flatMap(([key, guard, ...directions]) => {
    if (!guard) return [];
    const side = (guard.above ?? guard.at_least) === undefined ? 'low' : 'high';
    return toRule(`${name}.${key}`, guard, {
      ...named(guard.statistic),
      window: guard.window,
      // Toward scale-in, silence opens a guard on the terms on which it counts as 0 for a policy.
      missing: guard.missing === 'open' ? 'zero' : 'hold',
      role: {
        kind: 'guard',
        policy: name,
        directions,
        side,
        limit: toLimit(guard),
        openWithoutData: guard.missing === 'open',
      },
    });
  });
  const particulars = definition.rule(policy, node);
  return [withInputRules(toRule(name, policy, particulars), particulars), ...guards];
}

/** The node or scaling group that a trigger's parameters name, under any version's key. */
export function entityOf({ parameters }: TriggerSpec): string | undefined {
  const entity = parameters.scalable_entity_name ?? parameters.node_id;
  return typeof entity === 'string' ? entity : undefined;
}

type NamedGroup = [name: string, group: GroupSpec];

/** By node, in the order in which the groups were written. */
interface GroupIndex {
  scaling: Map<string, NamedGroup[]>;
  triggering: Map<string, NamedGroup[]>;
}

/** Nobody alters a spec, so its groups are indexed once, and not searched again for each node. */
const indexes = new WeakMap<Groups, GroupIndex>();

function triggeredBy({ members, dry_run, event_policies = {} }: GroupSpec): string[] {
  const triggers = Object.values(event_policies).flatMap((policy) => policy.triggers);
  return dry_run || triggers.length === 0 ? [] : [...members, ...triggers.flatMap((each) => entityOf(each) ?? [])];
}

function indexOf(groups: Groups): GroupIndex {
  let index = indexes.get(groups);
  if (index) return index;
  index = { scaling: new Map(), triggering: new Map() };
  for (const entry of Object.entries(groups)) {
    for (const node of new Set(scaledBy(entry[1]))) addTo(index.scaling, node, entry);
    for (const node of new Set(triggeredBy(entry[1]))) addTo(index.triggering, node, entry);
  }
  indexes.set(groups, index);
  return index;
}

/** The groups whose policies decide the node's count, dry runs among them. */
export function groupsScaling(nodeName: string, groups: Groups): readonly NamedGroup[] {
  return indexOf(groups).scaling.get(nodeName) ?? [];
}

/** The live groups as one set, always first, and then each dry-run group as a set of its own. */
export function ruleSetsOf(nodeName: string, node: NodeSpec, groups: Groups): [RuleSet, ...RuleSet[]] {
  const attached = groupsScaling(nodeName, groups);
  const triggering = indexOf(groups).triggering.get(nodeName) ?? [];
  const toSet = (members: NamedGroup[], dryRunGroup?: string): RuleSet => ({
    dryRunGroup,
    missingDriver: isMissing(node.driver) ? node.driver.type : undefined,
    min: node.instances.min,
    max: node.instances.max,
    warmup: node.warmup,
    cooldowns: Object.fromEntries(
      [...members, ...(dryRunGroup === undefined ? triggering : [])].map(([groupName, group]) => [
        groupName,
        group.cooldown,
      ]),
    ),
    rules: fitted(
      members.flatMap(([groupName, group]) =>
        scalingPoliciesOf(group).flatMap(([name, policy]) =>
          decides(policy, 'bounds')
            ? []
            : rulesOf(
                `${groupName}.${name}`,
                policy,
                group.scales === undefined ? [nodeName] : [...new Set(group.members)],
                node,
              ),
        ),
      ),
    ),
    schedules: members.flatMap(([groupName, group]) =>
      scalingPoliciesOf(group).flatMap(([name, policy]) =>
        decides(policy, 'bounds') ? { ...policy, name: `${groupName}.${name}` } : [],
      ),
    ),
  });
  return [
    toSet(attached.filter(([, group]) => !group.dry_run)),
    ...attached.filter(([, group]) => group.dry_run).map((entry) => toSet([entry], entry[0])),
  ];
}

export function hasPolicies({ rules, schedules }: RuleSet): boolean {
  return rules.length + schedules.length > 0;
}

/** A node whose every group is a dry run is only watched: not even its bounds move it. */
export function isOnlyDryRun([live, ...dryRuns]: [RuleSet, ...RuleSet[]]): boolean {
  return !hasPolicies(live) && dryRuns.length > 0;
}

export function clampCount(count: number, { min, max }: { min: number; max: number }): number {
  return Math.min(max, Math.max(min, count));
}
