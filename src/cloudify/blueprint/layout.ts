import type { KeyPath } from '../../util/errors.js';
import { didYouMean, listNames, own, quote } from '../../util/text.js';
import type { Sections } from './dsl.js';
import { type PlacedValues, placeAll } from './properties.js';
import type { Report } from './report.js';
import type { Template } from './templates.js';

const SCALING = 'cloudify.policies.scaling';
const MOST_NESTING = 64;

export interface ScalingGroup {
  members: string[];
  counts: PlacedValues;
  path: KeyPath;
}

export interface BlueprintLayout {
  scalingGroups: Map<string, ScalingGroup>;
  /** Each group's nodes and scaling groups. A member that is a plain group is replaced by its own members. */
  members: Map<string, string[]>;
  parents: Map<string, string | undefined>;
}

/** Without recursion, since a chain of dependencies may be as long as the blueprint. */
function findCycle(names: Iterable<string>, next: (name: string) => readonly string[]): string[] | undefined {
  const cleared = new Set<string>();
  for (const start of names) {
    const trail = [{ name: start, left: [...next(start)] }];
    const onTrail = new Set([start]);
    for (let top = trail.at(-1); top; top = trail.at(-1)) {
      const name = top.left.pop();
      if (name === undefined) {
        cleared.add(top.name);
        onTrail.delete(top.name);
        trail.pop();
      } else if (onTrail.has(name)) {
        const walked = trail.map((entry) => entry.name);
        return [...walked.slice(walked.indexOf(name)), name];
      } else if (!cleared.has(name)) {
        onTrail.add(name);
        trail.push({ name, left: [...next(name)] });
      }
    }
  }
  return undefined;
}

function checkGroups({ groups }: Sections, templates: Map<string, Template>, report: Report): void {
  for (const [name, { members }] of Object.entries(groups)) {
    if (templates.has(name)) report.error(['groups', name], 'a group cannot have the name of a node');
    members.forEach((member, index) => {
      if (templates.has(member) || own(groups, member)) return;
      const hint = didYouMean(member, [...templates.keys(), ...Object.keys(groups)]);
      report.error(['groups', name, 'members', index], `there is no node or group ${quote(member)}${hint}`);
    });
  }
  report.endStage();
  const cycle = findCycle(Object.keys(groups), (name) => own(groups, name)?.members ?? []);
  if (cycle) report.fail(['groups', cycle[0] as string, 'members'], `groups hold each other: ${cycle.join(' -> ')}`);
}

function readScalingGroups({ groups, policies }: Sections, report: Report): Map<string, ScalingGroup> {
  const found = new Map<string, ScalingGroup>();
  for (const [name, { type, targets, properties }] of Object.entries(policies)) {
    if (type !== SCALING) report.error(['policies', name, 'type'], `must be ${SCALING}; other policies go in a group`);
    const path = ['policies', name, 'properties'];
    targets.forEach((target, index) => {
      const at = ['policies', name, 'targets', index];
      const members = own(groups, target)?.members;
      if (!members) report.error(at, `there is no group ${quote(target)}${didYouMean(target, Object.keys(groups))}`);
      else if (found.has(target)) report.error(at, `group ${quote(target)} has a scaling policy already`);
      else found.set(target, { members, counts: placeAll(properties, path), path });
    });
  }
  return found;
}

/** What holds a node or group, nearest first. */
function holders(name: string, holderOf: (name: string) => string | undefined, report: Report): string[] {
  const chain: string[] = [];
  for (let holder = holderOf(name); holder !== undefined; holder = holderOf(holder))
    if (chain.push(holder) > MOST_NESTING)
      report.fail(['node_templates', name], `passes the limit of ${MOST_NESTING} levels of nesting`);
  return chain;
}

/** A scaling group comes between its members and what contains them, unless that is in the group too. */
function arrange(
  templates: Map<string, Template>,
  groups: Map<string, ScalingGroup>,
  report: Report,
): BlueprintLayout['parents'] {
  const groupOf = new Map<string, string>();
  for (const [name, { members }] of groups) {
    for (const member of members) {
      const other = groupOf.get(member);
      if (other)
        report.error(['groups', name, 'members'], `${quote(member)} is in scaling group ${quote(other)} already`);
      else groupOf.set(member, name);
    }
  }
  report.endStage();
  const containersOf = (node: string): string[] => holders(node, (name) => templates.get(name)?.container, report);
  const groupsOf = new Map(
    [...templates.keys()].map((node) => [node, holders(node, (name) => groupOf.get(name), report)]),
  );
  const isIn = (chain: string[], group: string): boolean => chain.some((node) => groupsOf.get(node)?.includes(group));

  const chains = new Map([...templates.keys()].map((node) => [node, containersOf(node)]));
  for (const [node, enclosing] of groupsOf) {
    const chain = containersOf(node);
    for (const group of enclosing.filter((name) => !isIn(chain, name))) {
      const known = chains.get(group) ?? [];
      const [deeper, other] = chain.length > known.length ? [chain, known] : [known, chain];
      if (other[0] !== undefined && !deeper.includes(other[0])) {
        const names = listNames([quote(other[0]), quote(deeper[0] as string)]);
        report.error(
          ['groups', group, 'members'],
          `its members are in different containers (${names}), so they cannot scale together`,
        );
      }
      chains.set(group, deeper);
    }
  }
  return new Map(
    [...templates.keys(), ...groups.keys()].map((name) => {
      const [group, chain] = [groupOf.get(name), chains.get(name) ?? []];
      return [name, group === undefined || isIn(chain, group) ? chain[0] : group];
    }),
  );
}

/** Takes a node of an absent plugin's type for a host, where it is the only such node around software that has no other. */
function guessHosts(templates: Map<string, Template>, report: Report): void {
  for (const [name, { type, operations }] of templates) {
    const runsOnHost = [...operations.values()].some((each) => each && each.executor !== 'central_deployment_agent');
    if (type.open || !runsOnHost) continue;
    const containers = holders(name, (node) => templates.get(node)?.container, report);
    const chain = containers.flatMap((node) => templates.get(node) ?? []);
    const [only, other] = chain.filter((holder) => holder.type.guessed);
    if (only && !other && ![templates.get(name), ...chain].some((holder) => holder?.isHost)) only.isHost = true;
  }
}

export function readLayout(sections: Sections, templates: Map<string, Template>, report: Report): BlueprintLayout {
  const targetsOf = (name: string): string[] => templates.get(name)?.relationships.map(({ target }) => target) ?? [];
  const cycle = findCycle(templates.keys(), targetsOf);
  if (cycle)
    report.fail(
      ['node_templates', cycle[0] as string, 'relationships'],
      `nodes depend on each other: ${cycle.join(' -> ')}`,
    );
  checkGroups(sections, templates, report);
  const scalingGroups = readScalingGroups(sections, report);
  const members = new Map<string, string[]>();
  for (const [name, group] of Object.entries(sections.groups)) {
    const reached = new Set(group.members);
    const isPlainGroup = (member: string): boolean => !templates.has(member) && !scalingGroups.has(member);
    for (const member of reached) {
      const inner = isPlainGroup(member) ? (own(sections.groups, member)?.members ?? []) : [];
      report.spend(['groups', name], inner.length);
      for (const each of inner) reached.add(each);
    }
    const kept = [...reached].filter((member) => !isPlainGroup(member));
    members.set(name, kept);
  }
  for (const [name, group] of scalingGroups) group.members = members.get(name) ?? [];
  const parents = arrange(templates, scalingGroups, report);
  const knot = findCycle(scalingGroups.keys(), (name) => [parents.get(name) ?? []].flat());
  const tangled = knot?.find((name) => scalingGroups.has(name));
  if (knot && tangled) report.error(['groups', tangled], `groups and containers hold each other: ${knot.join(' -> ')}`);
  guessHosts(templates, report);
  report.endStage();
  return { scalingGroups, members, parents };
}
