import type { InstanceCounts } from '../model/explanation.js';
import { OWN_METRIC_PREFIX, type Sample } from '../model/sample.js';
import { makerOf } from '../policy/list.js';
import type { WatchedNode } from './watched-node.js';

/* What the engine sees and does goes into history as node-level samples, so that charts need no other source. */

export const CHART_SECONDS = 10;

export function ownSample(
  { record: { tenant, deployment, node } }: WatchedNode,
  name: string,
  value: number,
  time: number,
): Sample {
  return { tenant, deployment, node, instance: undefined, metric: OWN_METRIC_PREFIX + name, time, value };
}

/** Where a target does not say which are ready, all are taken to be. */
export function servingOf({ ready, desired }: InstanceCounts): number {
  return ready ?? desired;
}

/** The count, and each policy's statistic and what it is held against. A policy without a value leaves a gap. */
export function chartSamples(node: WatchedNode, now: number): Sample[] {
  const { count, shadow } = node.record.state;
  const samples: Sample[] = [];
  const add = (name: string, value: number | undefined): void => {
    if (value !== undefined && Number.isFinite(value)) samples.push(ownSample(node, name, value, now));
  };
  add('instances', count);
  add('shadow_instances', shadow?.count);
  for (const { state } of node.evaluation.latest.values())
    for (const assessment of state.assessments) {
      const { rule, value, observation } = assessment;
      const maker = makerOf(rule);
      const levels = maker?.series(rule, observation.outlook) ?? {};
      add(`policy.${rule.name}.value`, value);
      for (const part in levels) add(`policy.${rule.name}.${part}`, levels[part]);
      const load = maker?.load?.(assessment, servingOf(node.instances.counts()));
      if (!load) continue;
      add(`policy.${rule.name}.load`, load.value ?? undefined);
      add(`policy.${rule.name}.capacity`, load.capacity);
    }
  return samples;
}
