import { type DeploymentRef, deploymentKey, namesIn, type SeriesRef, seriesKey } from '../model/sample.js';
import { intern } from '../util/intern.js';
import { LargeMap } from '../util/large-map.js';
import type { StoredSeries } from './history-file.js';

/** The ids of the embedded history's series, by deployment and node. */
export class SeriesIndex {
  private readonly deployments = new Map<string, Map<string, LargeMap<string, number>>>();
  highestId = 0;
  /** Ids are used again, so that arrays by id stay as small as the set of series. */
  private readonly freeIds: number[] = [];

  constructor(stored: readonly StoredSeries[]) {
    for (const series of stored) this.put(series, series.id);
    const taken = new Set(stored.map(({ id }) => id));
    for (let id = this.highestId; id > 0; id--) if (!taken.has(id)) this.freeIds.push(id);
  }

  get size(): number {
    return this.highestId - this.freeIds.length;
  }

  find(ref: SeriesRef): number | undefined {
    return this.deployments.get(deploymentKey(ref))?.get(ref.node)?.get(seriesKey(ref));
  }

  add(ref: SeriesRef): number {
    return this.put(ref, this.freeIds.pop() ?? this.highestId + 1);
  }

  *of({ tenant, deployment }: DeploymentRef, node: string | undefined): Generator<StoredSeries> {
    const nodes = this.deployments.get(deploymentKey({ tenant, deployment }));
    for (const members of (node === undefined ? nodes?.values() : [nodes?.get(node)]) ?? [])
      for (const [key, id] of members ?? []) yield { id, tenant, deployment, ...namesIn(key) };
  }

  delete(series: StoredSeries): void {
    const nodes = this.deployments.get(deploymentKey(series));
    const members = nodes?.get(series.node);
    if (members?.delete(seriesKey(series))) this.freeIds.push(series.id);
    if (members?.isEmpty) nodes?.delete(series.node);
    if (nodes?.size === 0) this.deployments.delete(deploymentKey(series));
  }

  private put(ref: SeriesRef, id: number): number {
    const nodes = this.deployments.get(deploymentKey(ref)) ?? new Map<string, LargeMap<string, number>>();
    this.deployments.set(deploymentKey(ref), nodes);
    const key = intern(seriesKey(ref));
    const members = nodes.get(ref.node);
    if (members) members.set(key, id);
    else nodes.set(intern(ref.node), new LargeMap<string, number>().set(key, id));
    this.highestId = Math.max(this.highestId, id);
    return id;
  }
}
