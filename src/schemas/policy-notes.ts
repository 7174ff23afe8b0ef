import { type Notes, oneKeyOf, someKeyOf } from '../model/notes.js';
import { INSTANCES_STATISTIC_NAMES, STATISTIC_NAMES, TIME_STATISTIC_NAMES } from '../model/statistic.js';

const PERCENT = String.raw`\(\s*\d+(\.\d+)?\s*\)`;
const EITHER_STAGE = `average|minimum|maximum|median|percentile${PERCENT}`;

const statistic = {
  description: 'How values are reduced, as <instances>Of<Times> or <instances>Throughput.',
  default: 'averageOfAverages',
  examples: STATISTIC_NAMES,
  pattern: `^(${EITHER_STAGE}|percentile|sum)(Of)?(Average|Minimum|Maximum|Median|Percentile|Throughput|CpuPercentage)s?(${PERCENT})?$`,
};
const timeStatistic = {
  description: "How each instance's window is reduced to one value. throughput is a counter's increase a second.",
  examples: TIME_STATISTIC_NAMES,
  pattern: `^(${EITHER_STAGE}|throughput|cpuPercentage)$`,
};

const reading = {
  metric: "The metric's name, as agents send it.",
  scope: 'Whose samples count. Default: instance once an instance has sent the metric, else node.',
  stale_after: "How long after its last delivery an instance stops counting. Default: learned from the agent's pace.",
};
const window = 'The stretch of time that a value is taken over.';
const lostAfter = 'How long a blind instance holds back scale-in.';
const fallback = 'A count to go up to while the policy has no data.';
const when = 'A condition on another metric, without which this does not act.';
const upper = { above: 'Holds where the value is more than this.', at_least: 'Holds where the value is this or more.' };
const lower = { below: 'Holds where the value is less than this.', at_most: 'Holds where the value is this or less.' };
const STEP = 'a number, or a share of the count such as 25%, rounded toward 0 and at least 1';
const add = `Instances to add: ${STEP}.`;
const remove = `Instances to remove: ${STEP}.`;
const side = {
  stability: "How long it must breach. Default: the policy's.",
  steps: 'Further thresholds, each with a step of its own. The furthest that is breached counts.',
  when,
};
const pace = {
  stability: 'How long the need must last.',
  limit: `The most that the count moves within "per": ${STEP}.`,
  per: 'The time that "limit" is for.',
  when,
};

export const POLICY_NOTES: Notes = {
  groups_file: { keys: { groups: { description: 'By name, the policy groups to attach.', minProperties: 1 } } },
  groups: {
    keys: {
      members: 'The nodes that it scales. Each is judged on its own samples.',
      scales: 'The node or scaling group that holds the members, and whose count they decide. Default: each member.',
      cooldown: 'How long policies wait after a change. One duration sets both after_out and after_in.',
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
  threshold: {
    rule: {
      ...someKeyOf('high', 'low'),
      not: { required: ['statistic'], ...someKeyOf('instances_statistic', 'time_statistic') },
    },
    keys: {
      type: 'threshold adds instances past a high value, and removes them past a low one.',
      ...reading,
      statistic,
      instances_statistic: {
        description: "How the instances' values are reduced to one.",
        examples: INSTANCES_STATISTIC_NAMES,
        pattern: `^(${EITHER_STAGE}|sum)$`,
      },
      time_statistic: timeStatistic,
      window,
      stability: 'How long a side must breach before it acts.',
      lost_after: lostAfter,
      missing:
        'What silence means. hold does nothing; zero counts a window of silence as 0 for low; breach scales out when all are blind.',
      fallback,
      high: 'When to scale out.',
      low: 'When to scale in.',
      when,
    },
  },
  high: { rule: oneKeyOf('above', 'at_least'), keys: { ...upper, add, ...side } },
  low: {
    rule: oneKeyOf('below', 'at_most'),
    keys: { ...lower, remove, ...side, avoid_flapping: 'Skip a scale-in after which the same load would breach high.' },
  },
  fallback: {
    keys: { count: 'The count to go to. A higher one stays.', after: 'How long the policy must have had no data.' },
  },
  steps: { rule: oneKeyOf('above', 'at_least', 'below', 'at_most'), keys: { ...upper, ...lower, add, remove } },
  when: {
    rule: oneKeyOf('above', 'at_least', 'below', 'at_most'),
    keys: {
      ...reading,
      statistic,
      window,
      ...upper,
      ...lower,
      missing: 'What the condition is while its metric has no value.',
    },
  },
  target: {
    keys: {
      type: 'target moves the count in proportion, to keep a metric near a value.',
      ...reading,
      target: "The metric's value for each instance. A node-level metric is shared among them.",
      aggregate: {
        description: "What a node-level metric is: the instances' total, or already their average.",
        default: 'total',
      },
      tolerance: 'Within this share of the target, nothing changes.',
      time_statistic: timeStatistic,
      window,
      lost_after: lostAfter,
      missing: 'What silence means. hold does nothing; zero counts a window of silence as 0.',
      fallback,
      out: 'The pace of scaling out.',
      in: 'The pace of scaling in.',
      when,
    },
  },
  out: { keys: pace },
  in: { keys: pace },
  adaptive: {
    keys: {
      type: 'adaptive forecasts the load, and holds the least capacity that keeps unserved load within a budget.',
      ...reading,
      capacity: 'The load that one instance serves.',
      max_unserved: 'The share of the load that may go unserved.',
      time_statistic: 'For a counter. Default: the metric is the load itself.',
      boot: 'Stands for the boot time until one has been measured.',
      lost_after: lostAfter,
      fallback,
      when,
    },
  },
  schedule: {
    rule: { allOf: [someKeyOf('min', 'max'), oneKeyOf('duration', 'end')] },
    keys: {
      type: 'schedule changes the bounds at set times.',
      timezone: { description: 'An IANA time zone.', examples: ['UTC', 'Europe/Berlin', 'America/New_York'] },
      start: {
        description: 'When a window opens, as a cron expression or a date.',
        examples: ['0 8 * * 1-5', '2026-12-24 18:00'],
      },
      end: {
        description: 'When a window that opens on a date closes. A date alone includes that day.',
        examples: ['2026-12-27 06:00'],
      },
      duration: 'How long a window stays open.',
      min: 'The lowest count while it is open.',
      max: 'The highest count while it is open.',
    },
  },
  heal: {
    keys: {
      type: 'heal builds an instance again when it stops sending a metric.',
      metric: 'The sign of life. Its values do not matter.',
      after: 'The silence that calls for a heal. Allow three reporting intervals.',
      grace: 'How long an instance is left alone after its warm-up.',
      cooldown: 'From the end of one heal to the start of the next.',
      max_silent: 'With a larger share silent, the monitoring is the likelier fault, and none is healed.',
    },
  },
};
