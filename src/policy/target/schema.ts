import * as z from 'zod';
import type { Notes } from '../../model/notes.js';
import { NOTES, STEP } from '../../model/policy-notes.js';
import {
  fallback,
  guard,
  lostAfter,
  positive,
  reading,
  reserve,
  share,
  step,
  timeStatistic,
} from '../../model/policy-parts.js';
import { duration, mapping, positiveDuration } from '../../model/schema-parts.js';

const MOST_RATES = 16;

const pace = {
  limit: step.optional(),
  per: positiveDuration.default(60),
  rates: z
    .array(mapping({ limit: step, per: positiveDuration }))
    .min(1)
    .max(MOST_RATES)
    .optional(),
  select: z.enum(['most', 'least', 'none']).optional(),
  when: guard,
};

export const schema = mapping({
  type: z.literal('target'),
  ...reading,
  target: positive,
  aggregate: z.enum(['total', 'average']).optional(),
  tolerance: share.default('10%'),
  ...reserve,
  idle_after: duration.optional(),
  idle_load: z.number().min(0).optional(),
  time_statistic: timeStatistic,
  window: positiveDuration.default(60),
  lost_after: lostAfter,
  missing: z.enum(['hold', 'zero']).default('hold'),
  fallback,
  out: mapping({ stability: duration.default(0), ...pace }).prefault({}),
  in: mapping({ stability: duration.default(300), ...pace }).prefault({}),
  when: guard,
});

const paceNotes = {
  stability: 'How long the need must last.',
  limit: `The most that the count moves within "per": ${STEP}.`,
  per: 'The time that "limit" is for.',
  rates: 'Several limits, each with its own period, in place of "limit" and "per".',
  select: {
    description: 'The rate that holds: the one that allows most, or least. With none, the count never moves this way.',
    default: 'most',
  },
  when: NOTES.when,
};

export const notes: Notes = {
  target: {
    keys: {
      type: 'target moves the count in proportion, to keep a metric near a value.',
      ...NOTES.reading,
      target: "The metric's value for each instance. A node-level metric is shared among them.",
      aggregate: {
        description: "What a node-level metric is: the instances' total, or already their average.",
        default: 'total',
      },
      tolerance: 'Within this share of the target, nothing changes.',
      ...NOTES.reserve,
      idle_after:
        'With min: 0 and a node-level metric, the time at "idle_load" after which the node goes to zero, whatever the pace.',
      idle_load: { description: 'The load up to which the node is idle. Only more wakes it.', default: 0 },
      time_statistic: NOTES.timeStatistic,
      window: NOTES.window,
      lost_after: NOTES.lostAfter,
      missing: 'What silence means. hold does nothing; zero counts a window of silence as 0.',
      fallback: NOTES.fallback,
      out: 'The pace of scaling out.',
      in: 'The pace of scaling in.',
      when: NOTES.when,
    },
  },
  out: { keys: paceNotes },
  in: { keys: paceNotes },
  rates: {
    keys: {
      limit: 'The most that the count moves: a number, or a share of the count, rounded up.',
      per: paceNotes.per,
    },
  },
};
