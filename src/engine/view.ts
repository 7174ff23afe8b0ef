import { InstanceGraph } from '../model/instance-graph.js';
import {
  type DeploymentRecord,
  type InstanceRecord,
  isCounted,
  type NodeRecord,
  type Topology,
} from '../model/records.js';
import type { Member } from '../policy/events/judge.js';

/** A topology, indexed once for all of its policies. */
export interface View {
  deployment: DeploymentRecord;
  records: ReadonlyMap<string, NodeRecord>;
  graph: InstanceGraph;
}

const DOWN = ['stopping', 'stopped', 'deleting', 'deleted', 'failed'];

const views = new WeakMap<Topology, View>();

/** Do not alter its graph, which all who have this topology share. */
export function viewOf(topology: Topology): View {
  const known = views.get(topology);
  if (known) return known;
  const records = new Map(topology.nodes.map((record) => [record.node, record]));
  const view = { deployment: topology.deployment, records, graph: new InstanceGraph(topology) };
  views.set(topology, view);
  return view;
}

export function isDown({ state }: InstanceRecord): boolean {
  return DOWN.includes(state);
}

/** The instances of those of `nodes` that are installed. */
export function membersOf({ records, graph }: View, nodes: readonly string[]): Map<string, Member> {
  const members = new Map<string, Member>();
  for (const { node, spec, state, heldBy } of nodes.flatMap((name) => records.get(name) ?? [])) {
    if (state.installedAt === undefined) continue;
    for (const record of graph.instancesOf(node)) {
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
