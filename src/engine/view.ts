import { listedForHeal, setsCount } from '../model/driver-spec.js';
import { InstanceGraph } from '../model/instance-graph.js';
import {
  type DeploymentRecord,
  type InstanceRecord,
  isCounted,
  type NodeRecord,
  type Topology,
} from '../model/records.js';
import type { Member } from '../policy/trigger-policy.js';

/** A topology, indexed once for all of its policies. */
export interface View {
  deployment: DeploymentRecord;
  records: ReadonlyMap<string, NodeRecord>;
  states: ReadonlyMap<string, NodeRecord['state']>;
  graph: InstanceGraph;
}

const DOWN = ['stopping', 'stopped', 'deleting', 'deleted', 'failed'];

/** Yields after each instance, of which there may be 100,000. */
export function* viewOf({ deployment, nodes, instances }: Topology): Generator<void, View> {
  const graph = new InstanceGraph({ nodes, instances: [] });
  for (const instance of instances) yield graph.put(instance);
  const records = new Map(nodes.map((record) => [record.node, record]));
  return { deployment, records, states: new Map(nodes.map(({ node, state }) => [node, state])), graph };
}

export function isDown({ state, drain }: InstanceRecord): boolean {
  return drain !== undefined || DOWN.includes(state);
}

/** Those that a count driver's target lists, and those that a heal has taken off its list, whose cooldown must last. */
function membersOfTarget(record: NodeRecord, bornAt: number): Member[] {
  const { node: nodeName, spec, state, heldBy } = record;
  // The samples of one whose host name is still unknown cannot be matched, so its silence says nothing.
  const listed = new Set(listedForHeal(record).filter((name) => !state.addresses || name in state.addresses));
  return [...new Set([...listed, ...Object.keys(state.heals ?? {})])].map((instance) => {
    const lastHeal = state.heals?.[instance];
    const member = { instance, nodeName, host: instance, bornAt, warmup: spec.warmup, held: heldBy !== undefined };
    return listed.has(instance)
      ? { ...member, lastHeal, phase: 'up', listed: true, startedAt: undefined }
      : { ...member, lastHeal, phase: 'down', startedAt: lastHeal?.at };
  });
}

/** The instances of those of `nodes` that are installed. */
export function membersOf({ records, graph }: View, nodes: readonly string[]): Map<string, Member> {
  const members = new Map<string, Member>();
  for (const each of nodes.flatMap((name) => records.get(name) ?? [])) {
    const { node, spec, state, heldBy } = each;
    if (state.installedAt === undefined) continue;
    if (setsCount(spec.driver))
      for (const member of membersOfTarget(each, state.installedAt)) members.set(member.instance, member);
    for (const record of graph.instancesOf(node)) {
      if (record.drain) continue;
      const { instance, createdAt, startedAt } = record;
      const bornAt = Math.max(createdAt, state.installedAt);
      const lastHeal = state.heals?.[instance];
      members.set(instance, {
        instance,
        nodeName: node,
        host: graph.host(record)?.instance ?? instance,
        phase: isCounted(record) ? 'up' : isDown(record) ? 'down' : 'coming',
        bornAt,
        startedAt,
        warmup: spec.warmup,
        held: heldBy !== undefined,
        lastHeal: lastHeal && lastHeal.at >= bornAt ? lastHeal : undefined,
      });
    }
  }
  return members;
}
