import type { Groups } from '../../model/group-spec.js';
import { rulesOf } from '../../model/rule-set.js';
import { decides } from '../../policy/list.js';
import { isJsonObject } from '../../util/json.js';

/** `rate` where policies take it for a counter, and `level` where they take its values as they are. */
export type MetricUse = 'rate' | 'level' | 'both';

interface Reading {
  /** Undefined for a sign of life, whose values do not matter. */
  use: MetricUse | undefined;
  /** Whether all that read it have `scope: node`. */
  ofNode: boolean;
}

export type MetricsRead = ReadonlyMap<string, Reading>;

const RATE = /throughput|cpuPercentage/i;
/** The keys of a policy under which a guard may lie. */
const GUARD_HOLDERS = ['when', 'high', 'low', 'out', 'in'];

/** Nobody alters a spec. */
const remembered = new WeakMap<Groups, MetricsRead>();

/** The metrics that a deployment's policies and their guards read. */
export function metricsRead(groups: Groups): MetricsRead {
  const known = remembered.get(groups);
  if (known) return known;
  const uses = new Map<string, Reading>();
  const visit = (part: unknown, isSignOfLife = false): void => {
    if (!isJsonObject(part)) return;
    for (const key of GUARD_HOLDERS) visit(part[key]);
    if (typeof part.metric !== 'string') return;
    const before = uses.get(part.metric);
    const own = RATE.test(String(part.statistic ?? part.time_statistic)) ? 'rate' : 'level';
    const joint = (before?.use ?? own) === own ? own : 'both';
    uses.set(part.metric, {
      use: isSignOfLife ? before?.use : joint,
      ofNode: part.scope === 'node' && (before?.ofNode ?? true),
    });
  };
  for (const { policies } of Object.values(groups))
    for (const policy of Object.values(policies)) {
      visit(policy, decides(policy, 'repairs'));
      const inputs = decides(policy, 'count') ? rulesOf('', policy, [])[0]?.inputs : undefined;
      for (const { metric, scope, isCounter } of Object.values(inputs ?? {}))
        visit({ metric, scope, statistic: isCounter && 'throughput' });
    }
  remembered.set(groups, uses);
  return uses;
}
