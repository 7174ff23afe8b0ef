import * as z from 'zod';
import type { OverBudget } from '../../model/observation.js';
import { NOTES } from '../../model/policy-notes.js';
import { fallback, guard, lostAfter, positive, reading, share, timezone } from '../../model/policy-parts.js';
import { duration, mapping } from '../../model/schema-parts.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import type { Assessment, Tracking } from '../assessment.js';
import type { MetricDefinition } from '../definition.js';
import { describeOverBudget } from '../over-budget.js';
import { assessTracking, type Tracker, trackingReasons } from '../tracking.js';
import { AFTER_RESIZE, rounded, totalOf } from '../wording.js';
import { Forecasts } from './forecasts.js';
import { LEARNING_STEP } from './patterns.js';
import { type AdaptiveRole, adaptiveSizing, idleDemand } from './sizing.js';

declare module '../../model/rule.js' {
  interface Roles {
    adaptive: AdaptiveRole;
  }
}

/** Beyond any price that a ledger can show, and still safe to multiply by. */
const ANY_PRICE = 1e12;
const PRICE_FORMS = 'must be a number from 1, or "any"';

const schema = mapping({
  type: z.literal('adaptive'),
  ...reading,
  capacity: positive,
  max_unserved: share.refine((text) => Number.parseFloat(text) > 0, 'must be more than 0%').default('0.1%'),
  max_price: z
    .union([z.number().min(1, PRICE_FORMS), z.string().regex(/^any$/, PRICE_FORMS)], { error: PRICE_FORMS })
    .optional(),
  timezone: timezone.optional(),
  time_statistic: z.enum(['throughput', 'cpuPercentage']).optional(),
  boot: duration.default(180),
  lost_after: lostAfter,
  fallback,
  when: guard,
});

function roleOf({ capacity, max_unserved, max_price, boot, timezone = 'UTC' }: z.output<typeof schema>): AdaptiveRole {
  const budget = Number.parseFloat(max_unserved) / 100;
  // By default, serving one more budget's worth of the load may cost as much as the whole load does.
  const price = typeof max_price === 'string' ? ANY_PRICE : Math.min(ANY_PRICE, max_price ?? 1 / budget);
  return { kind: 'adaptive', capacity, budget, price, boot, timezone };
}

function describeForecast({ rule, observation: { outlook }, value = 0, tracking }: Assessment<AdaptiveRole>): string {
  const present = `${rule.metric} is ${rounded(value)}`;
  if (!outlook || !tracking) return `${present}, and there is no forecast yet`;
  const { forecast, headroom, boot } = outlook;
  const ahead = boot > 0 ? ` for a boot time of ${formatDuration(boot)}` : '';
  return `${present}; the forecast${ahead} is ${rounded(forecast)}, which with headroom of ${rounded(headroom)} needs ${plural(tracking.needed, 'instance')} of ${rule.role.capacity}`;
}

export const adaptiveDefinition: MetricDefinition<typeof schema, AdaptiveRole> = {
  type: 'adaptive',
  decides: 'count',
  forecasts: true,
  learner: () => new Forecasts(),
  schema,
  notes: {
    adaptive: {
      keys: {
        type: 'adaptive forecasts the load, and holds the least capacity that keeps unserved load within a budget.',
        ...NOTES.reading,
        capacity: 'The load that one instance serves.',
        max_unserved: 'The share of the load that may go unserved.',
        max_price:
          'The most instance-hours that it holds to serve one more instance-hour of load, or "any". Default: 1 divided by max_unserved, so 1000 at 0.1%.',
        timezone: 'The IANA time zone whose clocks the daily and weekly patterns follow. Default: UTC.',
        time_statistic: 'For a counter. Default: the metric is the load itself.',
        boot: 'Stands for the boot time until one has been measured.',
        lost_after: NOTES.lostAfter,
        fallback: NOTES.fallback,
        when: NOTES.when,
      },
    },
  },
  starter: {
    text: `demand:
  type: adaptive # learns the boot time, the trend, and the daily and weekly pattern
  metric: load # such as requests a second, as the load balancer counts them
  scope: node
  capacity: 100 # what one instance serves, from a load test
  max_unserved: 0.1%`,
    sample: { metric: 'load', value: 250 },
  },
  template: { name: 'load', lines: ['metric: $METRIC', 'capacity: 100 # what one instance serves'] },
  moves: () => true,
  rule: (policy) => ({
    statistic: { instances: { kind: 'sum' }, time: { kind: policy.time_statistic ?? 'current' } },
    statisticName: policy.time_statistic ? `sum of ${policy.time_statistic}` : 'sum',
    window: LEARNING_STEP,
    role: roleOf(policy),
  }),
  assess(rule, observation, previous, context) {
    const tracker: Tracker = {
      sizing: observation.outlook && adaptiveSizing(rule.role, observation.outlook),
      idle: (demand) => idleDemand(demand, rule.role, observation, previous?.tracking?.idleSince, context),
    };
    return assessTracking(rule, tracker, observation, previous, context);
  },
  reasons({ tracking, observation }, count) {
    const codes = trackingReasons(tracking as Tracking, count, 'forecast');
    return observation.outlook?.overBudget ? [...codes, 'over_budget'] : codes;
  },
  describe(code, assessment) {
    if (code === 'forecast') return describeForecast(assessment);
    if (code === 'over_budget') return describeOverBudget(assessment.observation.outlook?.overBudget as OverBudget);
    return code === 'resized' ? AFTER_RESIZE : 'scale-in waits until it has seen a few minutes of load';
  },
  explain({ rule: { role }, observation: { outlook } }) {
    if (!outlook) return {};
    const { forecast: load, headroom, boot, bootMeasured, learned, fromHistory, overBudget = null } = outlook;
    const sizing = { load, headroom, capacity: role.capacity, over_budget: overBudget };
    const forecast = { ...sizing, boot, boot_measured: bootMeasured, learned, learned_from_history: fromHistory };
    return { forecast };
  },
  load: ({ rule, tracking }, serving) => ({
    title: `${totalOf(rule)}, against the ${rule.role.capacity} that each ready instance serves`,
    value: tracking?.load ?? null,
    capacity: serving * rule.role.capacity,
  }),
  series: (_rule, outlook) => ({ forecast: outlook?.forecast, headroom: outlook?.headroom }),
  tunables: () => [],
  // A capacity in percent of CPU says nothing of the load.
  capacity: ({ metric, capacity }) => (metric === 'cpu' ? undefined : capacity),
};
