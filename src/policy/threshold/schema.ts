import * as z from 'zod';
import { type Notes, oneKeyOf, someKeyOf } from '../../model/notes.js';
import { EITHER_STAGE, NOTES, STEP } from '../../model/policy-notes.js';
import {
  fallback,
  guard,
  type Limits,
  lostAfter,
  lower,
  reading,
  statisticName,
  step,
  thresholdOf,
  timeStatistic,
  upper,
} from '../../model/policy-parts.js';
import { duration, mapping, positiveDuration } from '../../model/schema-parts.js';
import {
  INSTANCES_STATISTIC_NAMES,
  parseInstancesStatistic,
  parseStatistic,
  STATISTIC_NAMES,
} from '../../model/statistic.js';

const oneUpper = ({ above, at_least }: Limits): boolean => (above === undefined) !== (at_least === undefined);
const oneLower = ({ below, at_most }: Limits): boolean => (below === undefined) !== (at_most === undefined);
const ONE_UPPER = 'needs one of "above" and "at_least"';
const ONE_LOWER = 'needs one of "below" and "at_most"';

function checkBands(sign: 1 | -1): (side: Limits & { steps?: Limits[] }, context: z.RefinementCtx) => void {
  return (side, context) =>
    side.steps?.forEach((band, index) => {
      const before = thresholdOf(side.steps?.[index - 1] ?? side);
      if (sign * (thresholdOf(band) - before) > 0) return;
      const message = `each step must lie ${sign > 0 ? 'above' : 'below'} the threshold before it (${before})`;
      context.addIssue({ code: 'custom', path: ['steps', index], message });
    });
}

const high = mapping({
  ...upper,
  add: step.default(1),
  stability: duration.optional(),
  steps: z.array(mapping({ ...upper, add: step }).refine(oneUpper, ONE_UPPER)).optional(),
  when: guard,
})
  .refine(oneUpper, ONE_UPPER)
  .superRefine(checkBands(1));

const low = mapping({
  ...lower,
  remove: step.default(1),
  stability: duration.optional(),
  steps: z.array(mapping({ ...lower, remove: step }).refine(oneLower, ONE_LOWER)).optional(),
  avoid_flapping: z.boolean().optional(),
  when: guard,
})
  .refine(oneLower, ONE_LOWER)
  .superRefine(checkBands(-1));

export const schema = mapping({
  type: z.literal('threshold'),
  ...reading,
  statistic: statisticName(parseStatistic, STATISTIC_NAMES).optional(),
  instances_statistic: statisticName(parseInstancesStatistic, INSTANCES_STATISTIC_NAMES).optional(),
  time_statistic: timeStatistic,
  window: positiveDuration.default(300),
  stability: duration.default(0),
  lost_after: lostAfter,
  missing: z.enum(['hold', 'zero', 'breach']).default('hold'),
  fallback,
  high: high.optional(),
  low: low.optional(),
  when: guard,
}).superRefine((policy, context) => {
  const fail = (path: string[], message: string): void => context.addIssue({ code: 'custom', path, message });
  if (!policy.high && !policy.low) fail([], 'needs "high", "low" or both');
  if (policy.statistic && (policy.instances_statistic || policy.time_statistic)) {
    fail(['statistic'], 'give either "statistic", or "instances_statistic" and "time_statistic"');
  }
  if (policy.low?.avoid_flapping && !policy.high) fail(['low', 'avoid_flapping'], 'needs a "high" to keep clear of');
  if (!policy.high || !policy.low) return;
  const [top, bottom] = [thresholdOf(policy.high), thresholdOf(policy.low)];
  const bothInclusive = policy.high.above === undefined && policy.low.below === undefined;
  // A side without a threshold has its own error.
  if (bottom > top || (bottom === top && top !== undefined && bothInclusive)) {
    fail(['low'], `the low threshold (${bottom}) overlaps the high one (${top}), so one value could breach both`);
  }
});

const add = `Instances to add: ${STEP}.`;
const remove = `Instances to remove: ${STEP}.`;
const side = {
  stability: "How long it must breach. Default: the policy's.",
  steps: 'Further thresholds, each with a step of its own. The furthest that is breached counts.',
  when: NOTES.when,
};

export const notes: Notes = {
  threshold: {
    rule: {
      ...someKeyOf('high', 'low'),
      not: { required: ['statistic'], ...someKeyOf('instances_statistic', 'time_statistic') },
    },
    keys: {
      type: 'threshold adds instances past a high value, and removes them past a low one.',
      ...NOTES.reading,
      statistic: NOTES.statistic,
      instances_statistic: {
        description: "How the instances' values are reduced to one.",
        examples: INSTANCES_STATISTIC_NAMES,
        pattern: `^(${EITHER_STAGE}|sum)$`,
      },
      time_statistic: NOTES.timeStatistic,
      window: NOTES.window,
      stability: 'How long a side must breach before it acts.',
      lost_after: NOTES.lostAfter,
      missing:
        'What silence means. hold does nothing; zero counts a window of silence as 0 for low; breach scales out when all are blind.',
      fallback: NOTES.fallback,
      high: 'When to scale out.',
      low: 'When to scale in.',
      when: NOTES.when,
    },
  },
  high: { rule: oneKeyOf('above', 'at_least'), keys: { ...NOTES.upper, add, ...side } },
  low: {
    rule: oneKeyOf('below', 'at_most'),
    keys: {
      ...NOTES.lower,
      remove,
      ...side,
      avoid_flapping: 'Skip a scale-in after which the same load would breach high.',
    },
  },
  steps: {
    rule: oneKeyOf('above', 'at_least', 'below', 'at_most'),
    keys: { ...NOTES.upper, ...NOTES.lower, add, remove },
  },
};
