import { lookback, RECALL_SECONDS } from '../engine/refill.js';
import { type EventPolicies, logicOf } from '../engine/watched-policy.js';
import { InstanceGraph } from '../model/instance-graph.js';
import type { Topology } from '../model/records.js';
import { withInputs } from '../model/rule.js';
import { ruleSetsOf } from '../model/rule-set.js';
import { type DeploymentRef, deploymentKey, type SeriesRef } from '../model/sample.js';
import { suppliersOf, triggerRulesOf } from '../model/trigger-rules.js';
import type { TriggerPolicy } from '../policy/trigger-policy.js';
import type { Catalog } from '../store/catalog.js';
import { PARTITIONS } from '../store/leases.js';
import { partitionOf } from './membership.js';

/** Which of a deployment's samples its owner needs. */
export interface Interest extends DeploymentRef {
  partition: number;
  /** False once the deployment has changed. */
  valid: boolean;
  /** By node, the metrics that a policy reads. */
  metrics: Map<string, Set<string>>;
  /** One for each heal or event policy. */
  selectors: Pick<TriggerPolicy, 'reads'>[];
  /** The instances that have refused to stop. Any sample of theirs is a sign of life. */
  refusers: Set<string>;
  /** Seconds of samples that a new owner needs. */
  keep: number;
}

/** Longer windows get the rest from history. */
const LONGEST_KEEP = 3600;

function interestOf(ref: DeploymentRef, topology: Topology, eventPolicies: EventPolicies): Interest {
  const { deployment, nodes } = topology;
  const graph = new InstanceGraph({ nodes, instances: [] });
  const metrics = new Map(nodes.map(({ node }) => [node, new Set<string>()]));
  const selectors = triggerRulesOf(deployment.spec.groups, graph).map((rule) => logicOf(rule, eventPolicies, 0));
  let keep = selectors.length > 0 ? RECALL_SECONDS : 0;
  for (const { node, spec } of nodes) {
    const rules = ruleSetsOf(node, spec, deployment.spec.groups).flatMap((set) => set.rules);
    for (const { members, metric } of withInputs(rules))
      for (const supplier of members.flatMap((member) => suppliersOf(graph, member)))
        metrics.get(supplier)?.add(metric);
    if (spec.scale_in?.busy) metrics.get(node)?.add(spec.scale_in.busy);
    keep = Math.min(LONGEST_KEEP, Math.max(keep, lookback(rules, spec.warmup), spec.scale_in?.stale_after ?? 0));
  }
  const refusers = new Set(topology.instances.flatMap(({ instance, refusal }) => (refusal ? instance : [])));
  const { tenant, deployment: name } = ref;
  return { tenant, deployment: name, partition: partitionOf(ref), valid: true, metrics, selectors, refusers, keep };
}

export function isWanted(series: SeriesRef, { metrics, selectors, refusers }: Interest): boolean {
  if (series.instance !== undefined && refusers.has(series.instance)) return true;
  return metrics.get(series.node)?.has(series.metric) || selectors.some((selector) => selector.reads(series));
}

/** Follows the interest of every deployment, whichever replica owns it. */
export class Interests {
  private readonly partitions = Array.from({ length: PARTITIONS }, () => new Map<string, Interest>());

  constructor(catalog: Pick<Catalog, 'subscribe'>, eventPolicies: EventPolicies) {
    catalog.subscribe((ref, topology) => {
      const interests = this.partitions[partitionOf(ref)] as Map<string, Interest>;
      const key = deploymentKey(ref);
      const before = interests.get(key);
      if (topology) interests.set(key, interestOf(ref, topology, eventPolicies));
      else interests.delete(key);
      if (before) before.valid = false;
    });
  }

  of(ref: DeploymentRef): Interest | undefined {
    return this.partitions[partitionOf(ref)]?.get(deploymentKey(ref));
  }

  in(partition: number): Interest[] {
    return [...(this.partitions[partition]?.values() ?? [])];
  }

  /** Seconds for which the partition's samples are kept. */
  keepFor(partition: number): number {
    return this.in(partition).reduce((longest, { keep }) => Math.max(longest, keep), 0);
  }
}
