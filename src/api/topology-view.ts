import { InstanceGraph } from '../model/instance-graph.js';
import { LinkTargets } from '../model/link-targets.js';
import type { ExecutionRecord, InstanceRecord, NodeRecord, Topology } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import { type Row, toInstance } from '../store/rows.js';
import { noSuchDeployment } from '../store/store.js';
import { pacer } from '../util/turns.js';
import { presentDeployment, presentInstance, visibilityName } from './present.js';
import type * as Api from './resources.js';
import type { Call } from './route.js';

export async function topologyOf({ services }: Call, ref: DeploymentRef): Promise<Topology> {
  const [topology] = await services.catalog.current([ref]);
  if (!topology) throw noSuchDeployment(ref);
  return topology;
}

/** Shows the parts of one deployment with the fields that depend on the rest of it. */
export class TopologyView {
  private builtGraph: Promise<InstanceGraph> | undefined;
  private readonly links = new LinkTargets((targets, { type }) =>
    targets.map(({ instance, node }) => ({ type, target_id: instance, target_name: node })),
  );

  private constructor(
    readonly topology: Topology,
    private readonly running: ExecutionRecord[],
  ) {}

  get graph(): Promise<InstanceGraph> {
    this.builtGraph ??= InstanceGraph.inTurns(this.topology);
    return this.builtGraph;
  }

  static async of(call: Call, topology: Topology): Promise<TopologyView> {
    const ids = new Set(topology.nodes.flatMap(({ heldBy }) => heldBy ?? []));
    return new TopologyView(topology, await call.services.store.executions([...ids]));
  }

  /** Shows each row through its deployment's view. Those of a deployment that has just gone are left out. */
  static async each<Row extends { deployment: string }, Item>(
    call: Call,
    rows: Row[],
    show: (view: TopologyView, row: Row) => Item | Promise<Item>,
  ): Promise<Item[]> {
    const views = new Map<string, TopologyView>();
    for (const topology of await call.services.catalog.current(
      rows.map(({ deployment }) => ({ tenant: call.tenant, deployment })),
    ))
      views.set(topology.deployment.deployment, await TopologyView.of(call, topology));
    const items: Item[] = [];
    const pace = pacer();
    for (const row of rows) {
      await pace();
      const view = views.get(row.deployment);
      if (view) items.push(await show(view, row));
    }
    return items;
  }

  deployment(): Api.DeploymentDetail {
    const groups = this.topology.nodes.flatMap((record): [string, Api.ScalingGroupResource][] => {
      const { driver, instances } = record.spec;
      if (driver.type !== 'group') return [];
      const properties = {
        min_instances: instances.min,
        max_instances: instances.max,
        default_instances: instances.initial,
        current_instances: record.state.count,
        planned_instances: this.planned(record),
      };
      return [[record.node, { members: driver.members, properties }]];
    });
    return { ...presentDeployment(this.topology.deployment), scaling_groups: Object.fromEntries(groups) };
  }

  async instance(record: InstanceRecord): Promise<Api.InstanceDetail> {
    const graph = await this.graph;
    const holders = graph.lineage(record).slice(1);
    const links = this.links.of(graph, record);
    const container = holders.findIndex(({ node }) => !graph.isGroup(node));
    return {
      ...presentInstance(record),
      host_id: graph.host(record)?.instance ?? null,
      // Joined when it is read. A list may present every instance only to sort them, or leave this field out.
      get relationships() {
        return ([] as Api.InstanceDetail['relationships']).concat(...links);
      },
      scaling_groups: holders
        .slice(0, container < 0 ? undefined : container)
        .map(({ node, instance }) => ({ name: node, id: instance })),
      visibility: visibilityName(this.topology.deployment),
      created_by: this.topology.deployment.createdBy,
    };
  }

  /** The count that a running scale aims at. */
  planned({ node, state, heldBy }: NodeRecord): number {
    const execution = this.running.find(({ id }) => id === heldBy);
    return execution?.workflow === 'scale' && execution.parameters.node === node
      ? execution.parameters.to
      : state.count;
  }
}

export function presentInstances(rows: Row<'instances'>[], call: Call): Promise<Api.InstanceDetail[]> {
  return TopologyView.each(call, rows, (view, row) => view.instance(toInstance(row)));
}
