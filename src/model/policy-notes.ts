import { type Notes, oneKeyOf } from './notes.js';
import { STATISTIC_NAMES, TIME_STATISTIC_NAMES } from './statistic.js';

const PERCENT = String.raw`\(\s*\d+(\.\d+)?\s*\)`;
export const EITHER_STAGE = `average|minimum|maximum|median|percentile${PERCENT}`;

export const STEP = 'a number, or a share of the count such as 25%, rounded toward 0 and at least 1';

/** Descriptions of the keys that several types of policy share. */
export const NOTES = {
  statistic: {
    description: 'How values are reduced, as <instances>Of<Times> or <instances>Throughput.',
    default: 'averageOfAverages',
    examples: STATISTIC_NAMES,
    pattern: `^(${EITHER_STAGE}|percentile|sum)(Of)?(Average|Minimum|Maximum|Median|Percentile|Throughput|CpuPercentage)s?(${PERCENT})?$`,
  },
  timeStatistic: {
    description: "How each instance's window is reduced to one value. throughput is a counter's increase a second.",
    examples: TIME_STATISTIC_NAMES,
    pattern: `^(${EITHER_STAGE}|throughput|cpuPercentage)$`,
  },
  reading: {
    metric: "The metric's name, as agents send it.",
    scope: 'Whose samples count. Default: instance once an instance has sent the metric, else node.',
    stale_after: "How long after its last delivery an instance stops counting. Default: learned from the agent's pace.",
  },
  reserve: {
    spare: { description: 'Idle instances to keep, beyond those that the load needs.', default: 0 },
    min_awake: { description: 'The least count while there is any load.', default: 1 },
  },
  window: 'The stretch of time that a value is taken over.',
  lostAfter: 'How long a blind instance holds back scale-in.',
  fallback: 'A count to go up to while the policy has no data.',
  when: 'A condition on another metric, without which this does not act.',
  upper: { above: 'Holds where the value is more than this.', at_least: 'Holds where the value is this or more.' },
  lower: { below: 'Holds where the value is less than this.', at_most: 'Holds where the value is this or less.' },
};

/** Of a group, and of the mappings that several types of policy share. */
export const GROUP_NOTES: Notes = {
  groups_file: { keys: { groups: { description: 'By name, the policy groups to attach.', minProperties: 1 } } },
  groups: {
    keys: {
      members: 'The nodes that it scales. Each is judged on its own samples.',
      scales: 'The node or scaling group that holds the members, and whose count they decide. Default: each member.',
      cooldown:
        'How long policies wait after a change. One duration sets both after_out and after_in. Default: none where every policy is a queue policy.',
      dry_run: 'Record decisions, and change nothing.',
      policies: { description: 'By name, its policies.', minProperties: 1 },
    },
  },
  cooldown: {
    keys: {
      after_out: 'The wait after a scale-out. It blocks both directions.',
      after_in: 'The wait after a scale-in. It blocks both directions.',
    },
  },
  fallback: {
    keys: { count: 'The count to go to. A higher one stays.', after: 'How long the policy must have had no data.' },
  },
  when: {
    rule: oneKeyOf('above', 'at_least', 'below', 'at_most'),
    keys: {
      ...NOTES.reading,
      statistic: NOTES.statistic,
      window: NOTES.window,
      ...NOTES.upper,
      ...NOTES.lower,
      missing: 'What the condition is while its metric has no value.',
    },
  },
};
