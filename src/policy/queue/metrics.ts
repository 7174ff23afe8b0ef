import type { NodeSpec } from '../../model/deployment-spec.js';
import type { Input } from '../../model/rule.js';
import { queriedMetrics } from '../../model/source-spec.js';
import type { QueueSpec } from './schema.js';

/* Which metrics describe a policy's queue. */

const WAITING = '.waiting';
export const FIGURES = ['active', 'oldest', 'added', 'finished'] as const;
export type Figure = (typeof FIGURES)[number];

function queriedBy(node: NodeSpec | undefined): string[] {
  return node ? [...queriedMetrics(node).keys()] : [];
}

/** The queried metrics that a policy without `metric` could mean. */
export function candidatesIn(queried: string[]): string[] {
  const named = queried.filter((metric) => metric.endsWith(WAITING));
  return named.length > 0 ? named : queried;
}

export function metricsOf(
  policy: QueueSpec,
  node: NodeSpec | undefined,
): { metric: string; inputs: Partial<Record<Figure, Input>>; expectsActive: boolean; isPolled: boolean } {
  const queried = queriedBy(node);
  const given = policy.metric ?? candidatesIn(queried)[0] ?? 'waiting';
  const metric = queried.includes(given + WAITING) ? given + WAITING : given;
  const stem = metric.endsWith(WAITING) ? metric.slice(0, -WAITING.length) : metric;
  const inputs: Partial<Record<Figure, Input>> = {};
  for (const figure of FIGURES) {
    const beside = `${stem}.${figure}`;
    // What is pushed shows only once it comes, so each figure is listened for.
    const name = policy[figure] ?? (queried.includes(beside) || !queried.includes(metric) ? beside : undefined);
    if (name !== undefined) inputs[figure] = { metric: name, isCounter: figure === 'added' || figure === 'finished' };
  }
  const expectsActive = policy.active !== undefined || queried.includes(`${stem}.active`);
  return { metric, inputs, expectsActive, isPolled: queried.includes(metric) };
}
