import {
  type GuardSpec,
  type Limits,
  type MetricPolicySpec,
  type TargetPolicySpec,
  type ThresholdPolicySpec,
  thresholdOf,
} from './policy-spec.js';
import { parseInstancesStatistic, parseStatistic, parseTimeStatistic, type Statistic } from './statistic.js';

export type Direction = 'out' | 'in';
type Step = { kind: 'instances' | 'percent'; amount: number };

export interface Limit {
  threshold: number;
  inclusive: boolean;
}

export interface Band extends Limit {
  step: Step;
}

export interface Side extends Band {
  stability: number;
  /** Further out, in order. */
  bands: Band[];
}

/** How quickly a count may move in one direction. */
export interface Pace {
  stability: number;
  /** The largest of these holds for each `per` seconds. With none there is no limit. */
  limits: Step[];
  per: number;
}

export type GuardRole = {
  kind: 'guard';
  policy: string;
  directions: Direction[];
  side: 'high' | 'low';
  limit: Limit;
  openWithoutData: boolean;
};
export type AdaptiveRole = { kind: 'adaptive'; capacity: number; budget: number; boot: number };
export type TargetRole = {
  kind: 'target';
  target: number;
  tolerance: number;
  aggregate: TargetPolicySpec['aggregate'];
  pace: Record<Direction, Pace>;
};

/** One window over one metric, and what it is for: a policy or a policy's guard, with its shorthand resolved. */
export interface Rule {
  /** `group.policy`, and for a guard its key after that. */
  name: string;
  /** Changes whenever the policy does, so that an edited policy starts its timers again. */
  fingerprint: string;
  /** The nodes or scaling groups that supply the values. */
  members: string[];
  metric: string;
  scope: ThresholdPolicySpec['scope'];
  statistic: Statistic;
  statisticName: string;
  window: number;
  staleAfter: number | undefined;
  lostAfter: number;
  missing: ThresholdPolicySpec['missing'];
  fallback: ThresholdPolicySpec['fallback'];
  role: { kind: 'threshold'; avoidsFlapping: boolean } | TargetRole | AdaptiveRole | GuardRole;
  high: Side | undefined;
  low: Side | undefined;
}

/** An adaptive policy reads the load, and learns, once in this many seconds. */
export const LEARNING_STEP = 15;
/** By default a target policy may double the count in a period, or add 4 where that is more. */
const DEFAULT_GROWTH = [4, '100%'];

export function stepSize(step: Step, count: number): number {
  // 29% of 100 is 28.999999999999996 in floating point.
  return step.kind === 'instances' ? step.amount : Math.max(1, Math.floor((count * step.amount) / 100 + 1e-9));
}

function toStep(step: number | string): Step {
  return typeof step === 'number'
    ? { kind: 'instances', amount: step }
    : { kind: 'percent', amount: Number.parseFloat(step) };
}

function toLimit(limits: Limits): Limit {
  return { threshold: thresholdOf(limits), inclusive: (limits.above ?? limits.below) === undefined };
}

function toBand(band: Limits & ({ add: number | string } | { remove: number | string })): Band {
  return { ...toLimit(band), step: toStep('add' in band ? band.add : band.remove) };
}

function toSide(side: ThresholdPolicySpec['high' | 'low'], stability: number): Side | undefined {
  return side && { ...toBand(side), stability: side.stability ?? stability, bands: side.steps?.map(toBand) ?? [] };
}

function toPace({ stability, limit, per }: TargetPolicySpec['out'], byDefault: (number | string)[]): Pace {
  return { stability, limits: (limit === undefined ? byDefault : [limit]).map(toStep), per };
}

type Measure = Pick<Rule, 'statistic' | 'statisticName'>;

function named(statisticName = 'averageOfAverages'): Measure {
  return { statistic: parseStatistic(statisticName) as Statistic, statisticName };
}

function staged(across = 'average', over = 'average'): Measure {
  const statistic = { instances: parseInstancesStatistic(across), time: parseTimeStatistic(over) } as Statistic;
  return { statistic, statisticName: `${across} of ${over}` };
}

type Particulars = Measure & Pick<Rule, 'window' | 'role'> & Partial<Rule>;

function particularsOf(policy: MetricPolicySpec): Particulars {
  if (policy.type === 'adaptive') {
    const { capacity, max_unserved, boot, time_statistic: over } = policy;
    return {
      statistic: { instances: { kind: 'sum' }, time: { kind: over ?? 'current' } },
      statisticName: over ? `sum of ${over}` : 'sum',
      window: LEARNING_STEP,
      role: { kind: 'adaptive', capacity, budget: Number.parseFloat(max_unserved) / 100, boot },
    };
  }
  const { window, missing, time_statistic: over } = policy;
  if (policy.type === 'target') {
    const pace = { out: toPace(policy.out, DEFAULT_GROWTH), in: toPace(policy.in, []) };
    const tolerance = Number.parseFloat(policy.tolerance) / 100;
    return {
      ...staged('average', over),
      window,
      missing,
      role: { kind: 'target', target: policy.target, tolerance, aggregate: policy.aggregate, pace },
    };
  }
  const { instances_statistic: across, stability } = policy;
  return {
    ...((across ?? over) ? staged(across, over) : named(policy.statistic)),
    window,
    missing,
    role: { kind: 'threshold', avoidsFlapping: policy.low?.avoid_flapping ?? false },
    high: toSide(policy.high, stability),
    low: toSide(policy.low, stability),
  };
}

function guardsOf(policy: MetricPolicySpec): [key: string, GuardSpec | undefined, Direction[]][] {
  const both: ReturnType<typeof guardsOf> = [['when', policy.when, ['out', 'in']]];
  if (policy.type === 'threshold')
    return [...both, ['high.when', policy.high?.when, ['out']], ['low.when', policy.low?.when, ['in']]];
  return policy.type === 'target'
    ? [...both, ['out.when', policy.out.when, ['out']], ['in.when', policy.in.when, ['in']]]
    : both;
}

/** The policy's own rule, and then one for each of its guards. */
export function rulesOf(name: string, policy: MetricPolicySpec, members: string[]): Rule[] {
  const toRule = (ruleName: string, spec: MetricPolicySpec | GuardSpec, particulars: Particulars): Rule => ({
    name: ruleName,
    fingerprint: JSON.stringify([ruleName, spec, members]),
    members,
    metric: spec.metric,
    scope: spec.scope,
    statistic: particulars.statistic,
    statisticName: particulars.statisticName,
    window: particulars.window,
    staleAfter: spec.stale_after,
    lostAfter: policy.lost_after,
    missing: particulars.missing ?? 'hold',
    fallback: spec === policy ? policy.fallback : undefined,
    role: particulars.role,
    high: particulars.high,
    low: particulars.low,
  });
  const guards = guardsOf(policy).flatMap(([key, guard, directions]) => {
    if (!guard) return [];
    const side = (guard.above ?? guard.at_least) === undefined ? 'low' : 'high';
    return toRule(`${name}.${key}`, guard, {
      ...named(guard.statistic),
      window: guard.window,
      // Toward scale-in, silence opens a guard on the terms on which it counts as 0 for a policy.
      missing: guard.missing === 'open' ? 'zero' : 'hold',
      role: {
        kind: 'guard',
        policy: name,
        directions,
        side,
        limit: toLimit(guard),
        openWithoutData: guard.missing === 'open',
      },
    });
  });
  return [toRule(name, policy, particularsOf(policy)), ...guards];
}
