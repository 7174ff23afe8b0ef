import type { MetricDefinition } from '../definition.js';
import { assess, type QueueAssessment } from './assess.js';
import { check } from './checks.js';
import { describe, gistOf, loadOf, reasonsOf } from './describe.js';
import { metricsOf } from './metrics.js';
import { notes, type QueueRole, schema } from './schema.js';

declare module '../../model/rule.js' {
  interface Roles {
    queue: QueueRole;
  }
}

/** The window is `max_wait`, within these. Polls must have been whole for that long before a scale-in. */
const SHORTEST_WINDOW = 5;
const LONGEST_WINDOW = 60;

export const queueDefinition: MetricDefinition<typeof schema, QueueRole> = {
  type: 'queue',
  decides: 'count',
  schema,
  notes,
  // It counts the workers that are on their way, and a burst cannot wait a minute for the next step.
  followsBursts: true,
  starter: {
    text: `jobs:
  type: queue # measures how fast jobs come, and what one worker gets done
  max_wait: 30s # how long a job may wait for a worker
  metric: jobs.waiting # push jobs.active and jobs.added too, or give the node a query that reads the queue`,
    sample: { metric: 'jobs.waiting', value: 12 },
  },
  template: { name: 'jobs', lines: ['metric: $METRIC # the jobs that wait', 'max_wait: 30s'], cooldown: '0s' },
  moves: () => true,
  check,
  rule(policy, node) {
    const { metric, inputs, expectsActive, isPolled } = metricsOf(policy, node);
    const { max_wait: maxWait, spare = 0, min_awake: minAwake = 1, idle_after: idleAfter } = policy;
    const window = Math.min(LONGEST_WINDOW, Math.max(SHORTEST_WINDOW, maxWait));
    const boot = policy.boot ?? Math.min(LONGEST_WINDOW, maxWait);
    return {
      metric,
      inputs,
      statistic: { instances: { kind: 'sum' }, time: { kind: 'latest' } },
      statisticName: 'latest',
      window,
      boot: Math.max(LONGEST_WINDOW, boot),
      role: { kind: 'queue', maxWait, spare, minAwake, idleAfter, boot, expectsActive, isPolled },
    };
  },
  assess,
  reasons: (assessment, count) => reasonsOf(assessment as QueueAssessment, count),
  describe: (code, assessment) => describe(code, assessment as QueueAssessment),
  gist: (code, assessment) => gistOf(code, assessment as QueueAssessment),
  load: (assessment) => loadOf(assessment as QueueAssessment),
  explain: () => ({}),
  series: () => ({}),
  tunables: () => [],
  maxWait: ({ role }) => role.maxWait,
};
