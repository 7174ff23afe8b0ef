import type * as z from 'zod';
import type { NodeSpec } from '../../model/deployment-spec.js';
import { hasStatus, setsCount, statusKeyOf } from '../../model/driver-spec.js';
import { own } from '../../util/text.js';
import type { CheckedNode } from '../definition.js';
import type { schema } from './schema.js';

const NAME_OF_AVERAGE = /cpu|util|percent|average|latency|(^|[^a-z])(avg|mean|pct|ratio|mem|memory)([^a-z]|$)/i;
const NAME_OF_TOTAL = /(^|[^a-z])(sum|total)([^a-z]|$)/i;

/** A warning where a target's node-level metric looks like an average, going by its query or else its name. */
export function averageTakenForTotal(metric: string, { queries = {} }: NodeSpec): string | undefined {
  const query = own(queries, metric)?.query ?? '';
  if (/\bsum\b/i.test(query) && !/\b(avg|mean)\b/i.test(query)) return undefined;
  if (!/\b(avg|mean)\b/i.test(query) && (!NAME_OF_AVERAGE.test(metric) || NAME_OF_TOTAL.test(metric))) return undefined;
  return `${metric} looks like an average, but is taken for the node's total and divided by the count, which scales in under load; give "aggregate: average", or "aggregate: total" if it is one`;
}

export function check(policy: z.output<typeof schema>, { name, node, refuse, warn }: CheckedNode): void {
  if (policy.aggregate && policy.scope === 'instance') warn(['aggregate'], 'has no effect with "scope: instance"');
  for (const direction of ['out', 'in'] as const) {
    const { limit, rates, select } = policy[direction];
    if (rates && limit !== undefined)
      refuse([direction, 'rates'], 'does not go with "limit"; make that one of the rates');
    if (!rates && select && select !== 'none') warn([direction, 'select'], 'has no effect without "rates"');
  }
  for (const key of ['idle_after', 'idle_load'] as const)
    if (policy[key] !== undefined && (node.instances.min > 0 || policy.scope === 'instance'))
      warn([key], 'has no effect without "min: 0" and a node-level metric');
  const { driver } = node;
  if (policy.aggregate === 'average' && setsCount(driver) && !hasStatus(driver) && node.warmup === 0) {
    const key = statusKeyOf(driver);
    const message = `the target of node "${name}" lists no instances, so those that are still starting are ordered again, up to its max; give it ${key ? `a "${key}" with "ready", or ` : ''}a "warmup" that covers their boot`;
    warn(['aggregate'], message);
  }
  const nodeLevel = policy.scope ? policy.scope === 'node' : own(node.queries ?? {}, policy.metric) !== undefined;
  const message = nodeLevel && !policy.aggregate ? averageTakenForTotal(policy.metric, node) : undefined;
  if (message) warn(['metric'], message);
}
