import * as z from 'zod';
import type { Notes } from '../../model/notes.js';
import { NOTES } from '../../model/policy-notes.js';
import { fallback, guard, lostAfter, reading, reserve } from '../../model/policy-parts.js';
import { duration, mapping, metricName, positiveDuration } from '../../model/schema-parts.js';

export const schema = mapping({
  type: z.literal('queue'),
  max_wait: positiveDuration,
  metric: metricName.optional(),
  active: metricName.optional(),
  oldest: metricName.optional(),
  added: metricName.optional(),
  finished: metricName.optional(),
  ...reserve,
  idle_after: duration.optional(),
  boot: duration.optional(),
  scope: z.literal('node').default('node'),
  stale_after: reading.stale_after,
  lost_after: lostAfter,
  fallback,
  when: guard,
});

export type QueueSpec = z.output<typeof schema>;

export type QueueRole = {
  kind: 'queue';
  maxWait: number;
  spare: number;
  minAwake: number;
  idleAfter: number | undefined;
  /** Stands for the boot time until one has been measured. */
  boot: number;
  /** Whether the document promises a count of active jobs, so that the lack of one is a fault. */
  expectsActive: boolean;
  /** Whether a query gives the jobs that wait. A query says itself when it fails, and may answer without a total. */
  isPolled: boolean;
};

const byDefault = (figure: string): string => `Default: NAME.${figure}, beside NAME.waiting.`;

export const notes: Notes = {
  queue: {
    keys: {
      type: 'queue holds enough workers for the jobs that arrive, and to start each within max_wait.',
      max_wait: 'How long a job may wait for a worker. It aims to keep this for 19 jobs in 20.',
      metric: "A query that reads a queue, or a metric of the jobs that wait. Default: the node's one such query.",
      active: `The metric of the jobs that are being worked on. ${byDefault('active')}`,
      oldest: `The metric of the seconds that the oldest job has waited. ${byDefault('oldest')}`,
      added: `The running total of jobs that have arrived. ${byDefault('added')}`,
      finished: `The running total of jobs that are done, in place of "added". ${byDefault('finished')}`,
      ...NOTES.reserve,
      idle_after:
        'The time without jobs after which the last worker goes. Default: five boots, and never without a count of active jobs.',
      boot: 'Stands for the boot time until one has been measured. Default: max_wait, up to 1m.',
      scope: "A queue's metrics are the node's, and no instance's.",
      stale_after: NOTES.reading.stale_after,
      lost_after: 'How long a pushed running total that has stopped coming holds back scale-in.',
      fallback: NOTES.fallback,
      when: NOTES.when,
    },
  },
};
