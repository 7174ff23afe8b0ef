import { type Limits, type Reading, thresholdOf } from './policy-parts.js';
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
/**
 * By type. A definition adds the role of its rules here, with `declare module`. The package's users do not load those
 * additions, so no published type may depend on them.
 */
export interface Roles {
  guard: GuardRole;
}
export type Role = Roles[keyof Roles];

/** One window over one metric, and what it is for: a policy or a policy's guard, with its shorthand resolved. */
export interface Rule<Own = Role> {
  /** `group.policy`, and for a guard its key after that. */
  name: string;
  /** Changes whenever the policy does, so that an edited policy starts its timers again. */
  fingerprint: string;
  /** The nodes or scaling groups that supply the values. */
  members: string[];
  metric: string;
  scope: Reading['scope'];
  statistic: Statistic;
  statisticName: string;
  window: number;
  staleAfter: number | undefined;
  lostAfter: number;
  missing: 'hold' | 'zero' | 'breach';
  fallback: Reading['fallback'];
  /** Whether a node-level value is already the average of the instances. */
  isAverage: boolean;
  role: Own;
  high: Side | undefined;
  low: Side | undefined;
  /** The time to allow for an instance to start, where the window is no guide to that. */
  boot?: number;
  /** Further metrics that the policy reads, each by its own name for it. They get windows, and no assessment. */
  inputs?: Record<string, Rule>;
  /** Of an input: whether it is a running total. */
  isCounter?: boolean;
}

/** All the rules that need a window. */
export function withInputs(rules: readonly Rule[]): Rule[] {
  return rules.flatMap((rule) => (rule.inputs ? [rule, ...Object.values(rule.inputs)] : rule));
}

export function stepSize(step: Step, count: number): number {
  // 29% of 100 is 28.999999999999996 in floating point.
  return step.kind === 'instances' ? step.amount : Math.max(1, Math.floor((count * step.amount) / 100 + 1e-9));
}

export function toStep(step: number | string): Step {
  return typeof step === 'number'
    ? { kind: 'instances', amount: step }
    : { kind: 'percent', amount: Number.parseFloat(step) };
}

export function toLimit(limits: Limits): Limit {
  return { threshold: thresholdOf(limits), inclusive: (limits.above ?? limits.below) === undefined };
}

type Measure = Pick<Rule, 'statistic' | 'statisticName'>;

export function named(statisticName = 'averageOfAverages'): Measure {
  return { statistic: parseStatistic(statisticName) as Statistic, statisticName };
}

export function staged(across = 'average', over = 'average'): Measure {
  const statistic = { instances: parseInstancesStatistic(across), time: parseTimeStatistic(over) } as Statistic;
  return { statistic, statisticName: `${across} of ${over}` };
}

export type Input = Pick<Rule, 'metric' | 'isCounter'>;

/** The part of a rule that depends on its policy's type. */
export type Particulars<Own = Role> = Measure &
  Pick<Rule<Own>, 'window' | 'role'> &
  Partial<Pick<Rule, 'metric' | 'missing' | 'isAverage' | 'high' | 'low' | 'boot'>> & {
    inputs?: Partial<Record<string, Input>>;
  };

/** The mean of twenty-one 0.1s is 0.10000000000000002, which must not be "above 0.1". */
const ROUNDING_ERROR = 1e-13;

/** @param sign 1 for above, and -1 for below. */
export function exceeds({ threshold, inclusive }: Limit, sign: 1 | -1, value: number): boolean {
  const excess = sign * (value - threshold);
  return Math.abs(excess) <= Math.abs(threshold) * ROUNDING_ERROR ? inclusive : excess > 0;
}
