import type { NodeSpec } from '../../model/deployment-spec.js';
import type { QueueCounts } from '../../model/queue-counts.js';
import type { Rule } from '../../model/rule.js';
import { queriedMetrics, queueMetrics } from '../../model/source-spec.js';
import { badParameter } from '../../util/errors.js';
import { quote } from '../../util/text.js';

type Figure = keyof QueueCounts | 'jobs' | 'finished';

/** One metric that the policies read, as its source would give it. */
export interface Feed {
  metric: string;
  interval: number;
  read(counts: Required<QueueCounts>): number;
}

/** What each of the node's metrics is, by its query or by the policy that reads it. */
function figuresOf({ queries = {} }: NodeSpec, rules: readonly Rule[]): Map<string, [Figure, hasActive: boolean]> {
  const figures: ReturnType<typeof figuresOf> = new Map();
  for (const { metric, inputs } of rules) {
    if (inputs) figures.set(metric, ['waiting', true]);
    for (const [figure, input] of Object.entries(inputs ?? {})) figures.set(input.metric, [figure as Figure, true]);
  }
  for (const [name, query] of Object.entries(queries)) {
    const metrics = queueMetrics(name, query);
    for (const [figure, metric] of Object.entries(metrics ?? {}))
      figures.set(metric, [figure as Figure, metrics?.active !== undefined]);
  }
  return figures;
}

/** @param tick The interval of metrics that are pushed. */
export function feedsOf(node: NodeSpec, rules: readonly Rule[], tick: number): Feed[] {
  const figures = figuresOf(node, rules);
  const queried = queriedMetrics(node);
  const feeds = new Map<string, Feed>();
  for (const rule of rules) {
    for (const { metric, scope } of [rule, ...Object.values(rule.inputs ?? {})]) {
      const [figure, hasActive] = figures.get(metric) ?? [];
      if (!figure || scope === 'instance')
        badParameter(
          `policy ${rule.name} reads ${quote(metric)}${figure ? ' of each instance' : ''}, and would have no data: with --job-time, a backtest supplies only the node's metrics of a queue`,
        );
      const read = (counts: Required<QueueCounts>): number => {
        if (figure === 'jobs') return counts.waiting + (hasActive ? counts.active : 0);
        return figure === 'finished' ? counts.added - counts.waiting - counts.active : counts[figure];
      };
      feeds.set(metric, { metric, interval: queried.get(metric)?.interval ?? tick, read });
    }
  }
  return [...feeds.values()];
}
