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
  const figures: [string, number | undefined][] = [
    ['instances', count],
    ['shadow_instances', shadow?.count],
  ];
  for (const { rule, value, observation } of node.assessments)
    for (const [part, level] of Object.entries({ value, ...makerOf(rule)?.series(rule, observation.outlook) }))
      figures.push([`policy.${rule.name}.${part}`, level]);
  return figures.flatMap(([name, value]) =>
    value === undefined || !Number.isFinite(value) ? [] : ownSample(node, name, value, now),
  );
}
