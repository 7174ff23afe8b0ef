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

/** The instances of those of `nodes` that are installed. */
export function membersOf({ records, graph }: View, nodes: readonly string[]): Map<string, Member> {
  const members = new Map<string, Member>();
  for (const { node, spec, state, heldBy } of nodes.flatMap((name) => records.get(name) ?? [])) {
    if (state.installedAt === undefined) continue;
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
