import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { rulesOf } from '../../model/rule-set.js';
import { decides } from '../../policy/list.js';
import { isJsonObject } from '../../util/json.js';
import { atOnce } from '../../util/slices.js';
import type { Steps } from '../formats/steps.js';

/** `rate` where policies take it for a counter, and `level` where they take its values as they are. */
export type MetricUse = 'rate' | 'level' | 'both';

interface Reading {
  /** Undefined for a sign of life, whose values do not matter. */
  use: MetricUse | undefined;
  /** The members of the groups that read it in each way. */
  readers: Record<'rate' | 'level', Set<string>>;
  /** Whether all that read it have `scope: node`. */
  ofNode: boolean;
  /** Whether all that read its values have `missing: zero`. */
  silenceIsZero: boolean;
}

export type MetricsRead = ReadonlyMap<string, Reading>;

const RATE = /throughput|cpuPercentage/i;
/** The keys of a policy under which a guard may lie. */
const GUARD_HOLDERS = ['when', 'high', 'low', 'out', 'in'];
const POLICIES_PER_STEP = 500;

/** Nobody alters a spec. */
const remembered = new WeakMap<DeploymentSpec, MetricsRead>();

/** The metrics that a deployment's policies and their guards read, and those that say which instances are busy. */
export function metricsRead(spec: DeploymentSpec): MetricsRead {
  return remembered.get(spec) ?? atOnce(findMetricsRead(spec));
}

/** The same in steps, after which `metricsRead` answers at once. */
export function* findMetricsRead(spec: DeploymentSpec): Steps<MetricsRead> {
  const known = remembered.get(spec);
  if (known) return known;
  const uses = new Map<string, Reading>();
  const visit = (part: unknown, members: readonly string[], isSignOfLife = false): void => {
    if (!isJsonObject(part)) return;
    for (const key of GUARD_HOLDERS) visit(part[key], members);
    if (typeof part.metric !== 'string') return;
    const before = uses.get(part.metric);
    const own = RATE.test(String(part.statistic ?? part.time_statistic)) ? 'rate' : 'level';
    const joint = (before?.use ?? own) === own ? own : 'both';
    const readers = before?.readers ?? { rate: new Set<string>(), level: new Set<string>() };
    if (!isSignOfLife) for (const member of members) readers[own].add(member);
    uses.set(part.metric, {
      readers,
      use: isSignOfLife ? before?.use : joint,
      ofNode: part.scope === 'node' && (before?.ofNode ?? true),
      silenceIsZero: (isSignOfLife || part.missing === 'zero') && (before?.silenceIsZero ?? true),
    });
  };
  let visited = 0;
  for (const { policies, members } of Object.values(spec.groups))
    for (const policy of Object.values(policies)) {
      if (++visited % POLICIES_PER_STEP === 0) yield;
      visit(policy, members, decides(policy, 'repairs'));
      const inputs = decides(policy, 'count') ? rulesOf('', policy, [])[0]?.inputs : undefined;
      for (const { metric, scope, isCounter } of Object.values(inputs ?? {}))
        visit({ metric, scope, statistic: isCounter && 'throughput' }, members);
    }
  for (const [node, { scale_in }] of Object.entries(spec.nodes)) visit({ metric: scale_in?.busy }, [node]);
  remembered.set(spec, uses);
  return uses;
}
