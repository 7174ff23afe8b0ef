import { PLACEHOLDER } from '../../drivers/list.js';
import { toName, unusedName } from '../../import/writing.js';
import type { EventPolicySpec, TriggerSpec } from '../../model/blueprint-spec.js';
import { type DeploymentSpec, type NodeSpec, templateOf } from '../../model/deployment-spec.js';
import type { GroupSpec } from '../../model/group-spec.js';
import { LIMITS } from '../../model/limits.js';
import { workflowsOf } from '../../model/workflows.js';
import { mapValues } from '../../util/collections.js';
import { durationText } from '../../util/duration.js';
import { formatProblem, type KeyPath, type Problem } from '../../util/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../../util/json.js';
import { listNames, own, quote } from '../../util/text.js';
import { type Blueprint, instantiate } from '../blueprint/read.js';
import { DIFFERENCES, isUpper, judgementOf, type MetricPolicy, metricIn } from './convert-policies.js';
import { type Converted, cooldownText, finishConversion } from './converted.js';

interface ConvertedGroup {
  members: string[];
  cooldown: GroupSpec['cooldown'];
  dry_run: boolean;
  policies: JsonObject;
}

type Note = (path: KeyPath, message: string) => void;

class BlueprintConverter {
  private readonly groups: Record<string, ConvertedGroup> = {};
  /** The scale_limit of each node's policies, by direction. */
  private readonly limits = { min: new Map<string, number>(), max: new Map<string, number>() };

  constructor(
    private readonly spec: DeploymentSpec,
    private readonly warn: Note,
    private readonly skip: Note,
  ) {}

  document(): JsonObject {
    const { deployment, description, groups } = this.spec;
    for (const [name, group] of Object.entries(groups)) {
      const { scales, cooldown, dry_run, policies, event_policies = {} } = group;
      const members = scales === undefined ? group.members : [scales];
      if (scales !== undefined) this.noteMove(['groups', name, 'scales'], group.members, scales);
      const add = (converted: ConvertedGroup): void => {
        this.groups[unusedName(toName(name, 'group'), this.groups)] = converted;
      };
      if (Object.keys(policies).length > 0)
        add({ members, cooldown, dry_run, policies: JSON.parse(JSON.stringify(policies)) });
      const byNode = new Map<string, ConvertedGroup>();
      for (const [key, policy] of Object.entries(event_policies))
        this.convertPolicy(['groups', name, 'policies', key], group, policy, byNode);
      for (const converted of byNode.values()) add(converted);
    }
    const written = mapValues(this.groups, ({ members, cooldown, dry_run, policies }) => ({
      members,
      cooldown: cooldownText(cooldown.after_out, cooldown.after_in),
      ...(dry_run && { dry_run }),
      policies,
    }));
    return {
      deployment,
      ...(description && { description }),
      nodes: this.nodes(),
      ...(Object.keys(written).length > 0 && { groups: written }),
    };
  }

  private convertPolicy(
    path: KeyPath,
    { members, dry_run }: GroupSpec,
    policy: EventPolicySpec,
    byNode: Map<string, ConvertedGroup>,
  ): void {
    const drop = (cause: string): void => this.skip(path, `dropped: ${cause}`);
    const groupFor = (node: string): ConvertedGroup => {
      const cooldown = { after_out: 0, after_in: 0 };
      const group = byNode.get(node) ?? { members: [node], cooldown, dry_run, policies: {} };
      byNode.set(node, group);
      return group;
    };
    if (policy.triggers.length === 0) drop('it has no trigger that can run');
    for (const trigger of policy.triggers) {
      if (policy.type === 'host_failure') {
        if (trigger.workflow !== 'heal') drop(`it runs ${quote(trigger.workflow)}, not the heal workflow`);
        else
          for (const node of members)
            this.addHealing(path, groupFor(node), policy.service, policy.interval_between_workflows);
        continue;
      }
      const scaling = this.scalingOf(trigger, members);
      if (typeof scaling === 'string') drop(scaling);
      else if (scaling.delta > 0 !== isUpper(policy))
        drop('a policy adds instances only above a threshold, and removes them only below one');
      else {
        for (const node of scaling.nodes) {
          this.addPolicy(path, groupFor(node), policy, scaling.delta);
          this.noteMove(path, members, node);
        }
      }
    }
  }

  private noteMove(path: KeyPath, members: string[], node: string): void {
    if (members.length === 1 && members[0] === node) return;
    this.warn(path, `it watched ${listNames(members)}; the samples must now be sent for ${node}, which it scales`);
  }

  private metricFor(path: KeyPath, pattern: string): string {
    const metric = metricIn(pattern);
    const naming = metric
      ? `is taken as the metric ${quote(metric)}, which must be its whole name`
      : 'names no single metric; replace "unknown"';
    this.warn(path, `the pattern ${quote(pattern)} ${naming}`);
    return metric ?? 'unknown';
  }

  private addHealing(path: KeyPath, { policies }: ConvertedGroup, patterns: string[], interval: number): void {
    this.warn(path, `approximated: ${DIFFERENCES.host_failure}`);
    for (const pattern of patterns) {
      policies[unusedName(toName(String(path.at(-1)), 'policy'), policies)] = {
        type: 'heal',
        metric: this.metricFor(path, pattern),
        after: '1m',
        cooldown: durationText(Math.max(0, interval)),
      };
    }
  }

  private addPolicy(path: KeyPath, group: ConvertedGroup, policy: MetricPolicy, delta: number): void {
    this.warn(path, `approximated: ${DIFFERENCES[policy.type]}`);
    const metric = this.metricFor(path, policy.type === 'scale' ? policy.service_selector : policy.service);
    const name = unusedName(toName(String(path.at(-1)), 'policy'), group.policies);
    group.policies[name] = { type: 'threshold', metric, ...judgementOf(policy, Math.abs(delta)) };
    const side = delta > 0 ? 'after_out' : 'after_in';
    group.cooldown[side] = Math.max(
      group.cooldown[side],
      policy.type === 'scale' ? policy.cooldown_time : policy.interval_between_workflows,
    );
    if (policy.type === 'scale') {
      // Of two policies in one direction, the one that goes further sets the bound.
      const [limits, furthest] = delta > 0 ? [this.limits.max, Math.max] : [this.limits.min, Math.min];
      const node = group.members[0] as string;
      limits.set(node, furthest(limits.get(node) ?? policy.scale_limit, policy.scale_limit));
    }
  }

  /** What a trigger scales, or why that cannot be said. */
  private scalingOf(
    { workflow, parameters }: TriggerSpec,
    members: string[],
  ): { nodes: string[]; delta: number } | string {
    const declared = own(workflowsOf(this.spec), workflow);
    if (declared?.implementation.kind !== 'built_in' || declared.implementation.name !== 'scale')
      return `it runs ${quote(workflow)}, not the scale workflow`;
    const given = (key: string): Json | undefined => own(parameters, key) ?? own(declared.parameters, key)?.default;
    const delta = Number(given('delta') ?? 1);
    if (!Number.isInteger(delta) || delta === 0) return 'its delta is not a fixed number of instances';
    const entity = given('scalable_entity_name') ?? given('node_id');
    const isReporter = isJsonObject(entity) && String(entity.get_property) === 'SELF,node_name';
    const named = typeof entity === 'string' && own(this.spec.nodes, entity) ? [entity] : undefined;
    const nodes = isReporter ? members : named;
    if (!nodes) return 'its trigger does not name a node or scaling group of the blueprint';
    const onHost = /^true$/i.test(String(given('scale_compute')));
    return { nodes: [...new Set(nodes.map((node) => (onHost ? (this.hostOf(node) ?? node) : node)))], delta };
  }

  private hostOf(name: string | undefined): string | undefined {
    const node = own(this.spec.nodes, name ?? '');
    return node && (templateOf(node)?.is_host ? name : this.hostOf(node.parent));
  }

  /** Those whose count matters, or else the outermost ones. */
  private nodes(): JsonObject {
    const members = new Set(Object.values(this.groups).flatMap(({ members }) => members));
    const all = Object.entries(this.spec.nodes);
    const counted = all.filter(
      ([name, { driver, instances }]) =>
        members.has(name) ||
        driver.type === 'group' ||
        instances.initial !== 1 ||
        instances.min > 0 ||
        instances.max < LIMITS.instancesPerNode,
    );
    const kept = new Map(counted.length > 0 ? counted : all.filter(([, node]) => node.parent === undefined));
    const left = all.map(([name]) => name).filter((name) => !kept.has(name));
    if (left.length > 0)
      this.skip(['node_templates'], `without a count or policy of their own: ${listNames(left, 30)}`);
    this.skip(['node_templates'], 'properties, operations and relationships are not converted');
    return Object.fromEntries([...kept].map(([name, node]) => [name, this.node(name, node)]));
  }

  private node(name: string, { instances, driver, parent }: NodeSpec): JsonObject {
    const warn = (message: string): void =>
      this.warn([driver.type === 'group' ? 'groups' : 'node_templates', name], message);
    const policies = Object.values(this.groups)
      .filter(({ members }) => members.includes(name))
      .flatMap((group) => Object.values(group.policies).filter(isJsonObject));
    const isScaled = policies.some(({ type }) => type !== 'heal');
    const canWake = policies.some(({ scope, high }) => scope === 'node' && high !== undefined);
    if (driver.type === 'group') warn(`this scaling group of ${listNames(driver.members)} becomes one node`);
    if (parent !== undefined) warn(`its counts were for each instance of ${parent}, and are now totals`);
    if (instances.initial === 0 && !isScaled) {
      warn('it starts with no instance and nothing can wake it, so it is not elastic');
      return { instances: { initial: 0, min: 0, max: instances.max }, elastic: false, driver: { ...PLACEHOLDER } };
    }
    const floor = canWake ? 0 : 1;
    const lowest = Math.min(instances.max, Math.floor(this.limits.min.get(name) ?? 0));
    const min = Math.max(floor, instances.min, lowest);
    const initial = Math.max(min, instances.initial);
    const max = Math.max(initial, Math.min(instances.max, Math.ceil(this.limits.max.get(name) ?? instances.max)));
    if (min === 1 && instances.min === 0 && lowest === 0)
      warn('it keeps at least 1 instance, since nothing could wake it from 0');
    if (lowest > instances.initial)
      warn(`it started with ${instances.initial}, and now starts at ${initial}, where its scale_limit stops scale-in`);
    if (isScaled && max === LIMITS.instancesPerNode) warn(`it has no maximum, so max is the limit of ${max}; lower it`);
    return { instances: { initial, min, max }, driver: { ...PLACEHOLDER } };
  }
}

/** A blueprint's counts and scaling policies as a document. What needs an absent input is left out, with a warning. */
export function convertBlueprint(
  blueprint: Blueprint,
  file: string,
  deployment: string,
  inputs: JsonObject,
): Converted {
  const { spec, warnings } = instantiate(blueprint, deployment, inputs, { lenient: true });
  const { source } = blueprint.plan;
  const doubts: Problem[] = [];
  const skipped: Problem[] = [];
  const warn: Note = (path, message) => doubts.push(source.place({ path, message }));
  const skip: Note = (path, message) => skipped.push(source.place({ path, message }));
  const document = new BlueprintConverter(spec, warn, skip).document();
  // Absent scripts and plugins do not bear on scaling. What is left is about inputs and counts.
  const general = new Set(blueprint.warnings.map(formatProblem));
  const imports = [...source.skipped].map(([name, place]) => ({ ...place, message: `${name} is not fetched` }));
  return finishConversion({
    file,
    document,
    warnings: [...warnings.filter((warning) => !general.has(formatProblem(warning))), ...doubts],
    skipped: [...skipped, ...(spec.blueprint?.warnings ?? []), ...imports],
    place: ({ path, message }) =>
      source.place({ path: path[0] === 'nodes' ? ['node_templates', ...path.slice(1, 2)] : path, message }),
  });
}
