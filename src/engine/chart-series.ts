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
    for (const { rule, value, observation } of state.assessments) {
      const levels = makerOf(rule)?.series(rule, observation.outlook) ?? {};
      add(`policy.${rule.name}.value`, value);
      for (const part in levels) add(`policy.${rule.name}.${part}`, levels[part]);
    }
  return samples;
}
