import type { Groups } from '../model/group-spec.js';
import { isJsonObject } from '../model/json.js';

/** `rate` where policies take it for a counter, and `level` where they take its values as they are. */
export type MetricUse = 'rate' | 'level' | 'both';
export type MetricsRead = ReadonlyMap<string, MetricUse>;

const RATE = /throughput|cpuPercentage/i;
/** The keys of a policy under which a guard may lie. */
const GUARD_HOLDERS = ['when', 'high', 'low', 'out', 'in'];

/** Nobody alters a spec. */
const remembered = new WeakMap<Groups, MetricsRead>();

/** The metrics that a deployment's scaling policies and their guards read. */
export function metricsRead(groups: Groups): MetricsRead {
  const known = remembered.get(groups);
  if (known) return known;
  const uses = new Map<string, MetricUse>();
  const visit = (part: unknown): void => {
    if (!isJsonObject(part) || part.type === 'heal') return;
    for (const key of GUARD_HOLDERS) visit(part[key]);
    if (typeof part.metric !== 'string') return;
    const use = RATE.test(String(part.statistic ?? part.time_statistic)) ? 'rate' : 'level';
    uses.set(part.metric, (uses.get(part.metric) ?? use) === use ? use : 'both');
  };
  for (const { policies } of Object.values(groups)) for (const policy of Object.values(policies)) visit(policy);
  remembered.set(groups, uses);
  return uses;
}
