import * as z from 'zod';
import { NOTES } from '../../model/policy-notes.js';
import { fallback, guard, lostAfter, positive, reading, share } from '../../model/policy-parts.js';
import { duration, mapping } from '../../model/schema-parts.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import type { Assessment, Tracking } from '../assessment.js';
import type { MetricDefinition } from '../definition.js';
import { assessTracking, type Tracker, trackingReasons } from '../tracking.js';
import { AFTER_RESIZE, rounded } from '../wording.js';
import { Forecasts } from './forecasts.js';
import { LEARNING_STEP } from './patterns.js';
import { type AdaptiveRole, adaptiveSizing, idleDemand } from './sizing.js';

declare module '../../model/rule.js' {
  interface Roles {
    adaptive: AdaptiveRole;
  }
}

const schema = mapping({
  type: z.literal('adaptive'),
  ...reading,
  capacity: positive,
  max_unserved: share.refine((text) => Number.parseFloat(text) > 0, 'must be more than 0%').default('0.1%'),
  time_statistic: z.enum(['throughput', 'cpuPercentage']).optional(),
  boot: duration.default(180),
  lost_after: lostAfter,
  fallback,
  when: guard,
});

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
  rule: ({ capacity, max_unserved, boot, time_statistic: over }) => ({
    statistic: { instances: { kind: 'sum' }, time: { kind: over ?? 'current' } },
    statisticName: over ? `sum of ${over}` : 'sum',
    window: LEARNING_STEP,
    role: { kind: 'adaptive', capacity, budget: Number.parseFloat(max_unserved) / 100, boot },
  }),
  assess(rule, observation, previous, context) {
    const tracker: Tracker = {
      sizing: observation.outlook && adaptiveSizing(rule.role, observation.outlook),
      idle: (demand) => idleDemand(demand, rule.role, observation, previous?.tracking?.idleSince, context),
    };
    return assessTracking(rule, tracker, observation, previous, context);
  },
  reasons: ({ tracking }, count) => trackingReasons(tracking as Tracking, count, 'forecast'),
  describe(code, assessment) {
    if (code === 'forecast') return describeForecast(assessment);
    return code === 'resized' ? AFTER_RESIZE : 'scale-in waits until it has seen a few minutes of load';
  },
  explain({ rule: { role }, observation: { outlook } }) {
    if (!outlook) return {};
    const { forecast: load, headroom, boot, bootMeasured, learned, fromHistory, overBudget = null } = outlook;
    const sizing = { load, headroom, capacity: role.capacity, over_budget: overBudget };
    const forecast = { ...sizing, boot, boot_measured: bootMeasured, learned, learned_from_history: fromHistory };
    return { forecast };
  },
  series: (_rule, outlook) => ({ forecast: outlook?.forecast, headroom: outlook?.headroom }),
  tunables: () => [],
  // A capacity in percent of CPU says nothing of the load.
  capacity: ({ metric, capacity }) => (metric === 'cpu' ? undefined : capacity),
};
