import type * as z from 'zod';
import type { RuleObservation } from '../../model/observation.js';
import { type Pace, type Rule, staged, toStep } from '../../model/rule.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import type { Assessment, AssessmentContext, Tracking } from '../assessment.js';
import type { MetricDefinition } from '../definition.js';
import { assessTracking, trackingReasons } from '../tracking.js';
import { AFTER_RESIZE, rounded, totalOf, withSettling } from '../wording.js';
import { averageTakenForTotal, check } from './checks.js';
import { type Idle, withIdling } from './idle.js';
import { type Rates, withRates } from './rates.js';
import { notes, schema } from './schema.js';
import { type TargetRole, targetSizing } from './sizing.js';

declare module '../../model/rule.js' {
  interface Roles {
    target: TargetRole;
  }
}

/** By default a target policy may double the count in a period, or add 4 where that is more. */
const DEFAULT_GROWTH = [4, '100%'];

type PaceSpec = z.output<typeof schema>['out'];

function toPace({ stability, limit, per, rates }: PaceSpec, byDefault: (number | string)[]): Pace {
  return { stability, limits: rates ? [] : (limit === undefined ? byDefault : [limit]).map(toStep), per };
}

function toRates({ rates = [], select = 'most' }: PaceSpec): Rates {
  return { rates: rates.map(({ limit, per }) => ({ step: toStep(limit), per })), select };
}

function toIdle({ idle_after: after, idle_load: load }: z.output<typeof schema>): Idle | undefined {
  return (after ?? load) === undefined ? undefined : { after: after ?? 0, load: load ?? 0 };
}

function assess(
  rule: Rule<TargetRole>,
  observation: RuleObservation,
  previous: Assessment | undefined,
  context: AssessmentContext,
): Assessment {
  const { pace, rates, idle, spare, minAwake } = rule.role;
  // A node wakes with its spares, which would otherwise wait for the cooldown.
  const least = Math.max(minAwake, context.count === 0 ? spare + 1 : 0);
  const tracker = { sizing: targetSizing(rule.role), pace, perInstance: true, least };
  const tracked = assessTracking(rule, tracker, observation, previous, context);
  const paced = rates ? withRates(tracked, rates, least, previous?.tracking, context) : tracked;
  const assessment = idle
    ? withIdling(paced, idle, { spare, least: Math.max(1, minAwake) }, previous?.tracking, context)
    : paced;
  if (context.count > 0) return assessment;
  return { ...assessment, tracking: { ...(assessment.tracking as Tracking), isEmpty: true } };
}

function describeLoad(assessment: Assessment, { load = 0, sizes, isEmpty }: Tracking): string {
  const { observation, value = 0 } = assessment;
  if (isEmpty) return sizes ? `${rounded(value)}` : `${rounded(load)} in total`;
  // Said aloud, an average that is taken for a total is plain to see.
  const total = observation.scope === 'node' && !sizes ? `${rounded(load)} in total, or ` : '';
  return `${total}${rounded(value)} an instance${withSettling(assessment)}`;
}

function describeNeed(assessment: Assessment<TargetRole>, tracking: Tracking): string {
  const { role, metric, window } = assessment.rule;
  const spare = role.spare > 0 ? ` (${role.spare} of them spare)` : '';
  const awake = role.minAwake > 1 && tracking.needed === role.minAwake ? ', which is its min_awake' : '';
  const idle =
    role.idle && (tracking.idleSince !== undefined || tracking.needed === 0)
      ? `; the node is idle after ${formatDuration(role.idle.after)} at ${role.idle.load} or less`
      : '';
  return `${metric} over ${formatDuration(window)} is ${describeLoad(assessment, tracking)}; the target of ${role.target} ± ${rounded(role.tolerance * 100)}% needs ${plural(tracking.needed, 'instance')}${spare}${awake}${idle}`;
}

function describePace({ rule: { role }, proposal = 0 }: Assessment<TargetRole>, tracking: Tracking): string {
  const direction = tracking.needed > proposal ? 'out' : 'in';
  const { stability, per } = role.pace[direction];
  if (tracking.restraint === 'rate' && role.rates?.[direction].select === 'none') return `it never scales ${direction}`;
  if (tracking.restraint === 'rate')
    return `the limit on scale-${direction} allows only ${proposal} within ${formatDuration(tracking.per ?? per)}`;
  return `within the last ${formatDuration(stability)} it needed ${direction === 'in' ? 'as many' : 'as few'} as ${proposal}`;
}

export const targetDefinition: MetricDefinition<typeof schema, TargetRole> = {
  type: 'target',
  decides: 'count',
  thresholdKeys: ['target'],
  schema,
  notes,
  starter: {
    text: `cpu:
  type: target # the count moves in proportion: 4 instances at 90 become 6
  metric: cpu
  target: 60
  tolerance: 10% # from 54 to 66, nothing changes
  window: 1m
  in: { stability: 5m } # waits out a lull`,
    sample: { instance: 'web_1', metric: 'cpu', value: 90 },
  },
  template: { name: 'load', lines: ['metric: $METRIC', 'target: 60 # for each instance', 'window: 1m'] },
  moves: (policy, direction) => policy[direction].select !== 'none' || toIdle(policy) !== undefined,
  check,
  rule(policy) {
    const { target, aggregate, window, missing, spare = 0, min_awake: minAwake = 0 } = policy;
    const pace = { out: toPace(policy.out, DEFAULT_GROWTH), in: toPace(policy.in, []) };
    const hasRates = [policy.out, policy.in].some(({ rates, select }) => rates ?? select);
    const rates = hasRates ? { out: toRates(policy.out), in: toRates(policy.in) } : undefined;
    const tolerance = Number.parseFloat(policy.tolerance) / 100;
    return {
      ...staged('average', policy.time_statistic),
      window,
      missing,
      isAverage: aggregate === 'average',
      role: { kind: 'target', target, tolerance, spare, minAwake, aggregate, pace, rates, idle: toIdle(policy) },
    };
  },
  guards: (policy) => [
    ['out.when', policy.out.when, 'out'],
    ['in.when', policy.in.when, 'in'],
  ],
  assess,
  reasons: ({ tracking }, count) => trackingReasons(tracking as Tracking, count),
  describe(code, assessment) {
    if (code === 'resized') return AFTER_RESIZE;
    const isPaced = code === 'stabilizing' || code === 'rate_limited';
    return (isPaced ? describePace : describeNeed)(assessment, assessment.tracking as Tracking);
  },
  load: ({ rule, tracking }, serving) => ({
    title: `${totalOf(rule)}, against the target of ${rule.role.target} for each ready instance`,
    value: tracking?.load ?? null,
    capacity: serving * rule.role.target,
  }),
  explain: ({ rule: { role } }) => ({ target: { value: role.target, tolerance: role.tolerance } }),
  series: ({ role }) => ({ target: role.target }),
  tunables: (policy) => [
    [['target'], 'level', policy.target],
    [['tolerance'], 'tolerance', policy.tolerance],
    [['window'], 'window', policy.window],
    [['out', 'stability'], 'wait', policy.out.stability],
    [['in', 'stability'], 'wait', policy.in.stability],
  ],
  nodeMetricWarning: ({ role, metric }, node) => (role.aggregate ? undefined : averageTakenForTotal(metric, node)),
};
