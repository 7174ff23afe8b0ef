import type { NodeSpec } from '../../model/deployment-spec.js';
import type { Input } from '../../model/rule.js';
import { queriedMetrics } from '../../model/source-spec.js';
import { listNames } from '../../util/text.js';
import type { CheckedNode } from '../definition.js';
import type { QueueSpec } from './schema.js';

/* Which metrics describe a policy's queue. */

const WAITING = '.waiting';
const FIGURES = ['active', 'oldest', 'added', 'finished'] as const;
export type Figure = (typeof FIGURES)[number];

function queriedBy(node: NodeSpec | undefined): string[] {
  return node ? [...queriedMetrics(node).keys()] : [];
}

/** The queried metrics that a policy without `metric` could mean. */
function candidatesIn(queried: string[]): string[] {
  const named = queried.filter((metric) => metric.endsWith(WAITING));
  return named.length > 0 ? named : queried;
}

export function metricsOf(
  policy: QueueSpec,
  node: NodeSpec | undefined,
): { metric: string; inputs: Partial<Record<Figure, Input>>; expectsActive: boolean } {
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
  return { metric, inputs, expectsActive: policy.active !== undefined || queried.includes(`${stem}.active`) };
}

export function check(policy: QueueSpec, { name, node, isHolder, refuse, warn }: CheckedNode): void {
  if (isHolder) refuse(['type'], 'a queue policy scales the workers themselves, and does not go with "scales"');
  const candidates = candidatesIn(queriedBy(node));
  if (policy.metric === undefined && candidates.length !== 1) {
    const cause =
      candidates.length === 0
        ? `node "${name}" has no query, so name the pushed metric of the jobs that wait`
        : `node "${name}" has several queries, so name one of ${listNames(candidates)}`;
    refuse([], `needs "metric": ${cause}`);
    return;
  }
  const { metric, inputs } = metricsOf(policy, node);
  for (const figure of FIGURES)
    if (policy[figure] === metric) refuse([figure], `${metric} is already the metric of the jobs that wait`);
  if (!inputs.active && node.instances.min === 0 && policy.idle_after === undefined && !policy.spare)
    warn(
      [],
      `nothing says how many jobs of ${metric} are active, so the last worker stays; give "active", or an "idle_after" that is longer than any job`,
    );
}
