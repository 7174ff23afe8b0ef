import type { History } from '../history/history.js';
import { LIMITS } from '../model/limits.js';
import type { DeploymentRecord } from '../model/records.js';
import type { Rule } from '../model/rule.js';
import { OWN_METRIC_PREFIX } from '../model/sample.js';
import type { Refill } from '../series/member-windows.js';
import type { WatchedNode } from './watched-node.js';
import type { WatchedPolicy } from './watched-policy.js';

/** Diamond's stock interval: the slowest agent whose sample before the window is still looked for. */
const SLOWEST_INTERVAL = 300;

/** How long ago an instance may have last reported, for a new owner still to know that it did. */
export const RECALL_SECONDS = 900;
const RECALL_STEP = 60;

/** How far back a node's windows need samples. */
export function lookback(rules: readonly Rule[], warmup: number): number {
  return warmup + Math.max(0, ...rules.map(({ window, staleAfter }) => 2 * window + (staleAfter ?? SLOWEST_INTERVAL)));
}

/** Fills a node's windows from history, which knows no arrival times: each sample is taken to have come at its own. */
export async function refill(
  { node, warmup, windows, rules, metrics }: Refill,
  { tenant, deployment, createdAt }: DeploymentRecord,
  history: History,
  now: number,
): Promise<void> {
  for (const metric of metrics) {
    const from = Math.max(
      createdAt,
      now -
        lookback(
          rules.filter((rule) => rule.metric === metric),
          warmup,
        ),
    );
    for (const series of await history.query({
      tenant,
      deployment,
      node,
      metrics: [metric],
      from,
      to: now + LIMITS.clockLead,
    })) {
      for (const [time, value] of series.points) windows.add(series.instance, metric, time, value, Math.min(time, now));
    }
  }
}

/** Gives a node the values of its busy metric that are still fresh. */
export async function recallActivity({ record, instances }: WatchedNode, history: History, now: number): Promise<void> {
  const { tenant, deployment, node } = record;
  const { activity } = instances;
  if (!activity) return;
  const span = { from: now - activity.staleAfter, to: now + LIMITS.clockLead };
  for (const { instance, points } of await history.query({
    tenant,
    deployment,
    node,
    metrics: [activity.metric],
    ...span,
  })) {
    const [time, value] = points.at(-1) ?? [];
    if (instance !== undefined && time !== undefined)
      activity.add(instance, time, value as number, Math.min(time, now));
  }
  instances.recalled();
}

/** Tells a policy that watches for silence who reported before it began, so that it misses no death at a restart. */
export async function recall(
  policy: WatchedPolicy,
  { tenant, deployment, createdAt }: DeploymentRecord,
  history: History,
  now: number,
): Promise<void> {
  const { spec, members } = policy.rule;
  // A pattern may match any metric, and all of them in full could pass the limit on a query.
  const narrowed = 'metric' in spec ? { metrics: [spec.metric] } : { step: RECALL_STEP };
  const from = Math.max(createdAt, now - RECALL_SECONDS);
  for (const node of members) {
    for (const { instance, metric, points } of await history.query({
      tenant,
      deployment,
      node,
      from,
      to: now,
      ...narrowed,
    })) {
      const [start, value] = points.at(-1) ?? [];
      if (start === undefined || value === undefined || metric.startsWith(OWN_METRIC_PREFIX)) continue;
      const time = Math.min(now, start + (narrowed.step ?? 0));
      policy.take({ tenant, deployment, node, instance, metric, time, value }, time);
    }
  }
}
