import * as z from 'zod';
import { AWS_NOTES, awsAccess, awsPower, checkAwsAccess } from '../../model/aws-access.js';
import { duration, plainText, scalarText } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import { interval, POLL_NOTES, type QuerySource, remoteName } from '../definition.js';

const MOST_DIMENSIONS = 30;
const LONGEST = 86_400;
const STATISTIC =
  /^(Average|Sum|Minimum|Maximum|SampleCount|IQM|(p|tm|wm|tc|ts)\d+(\.\d+)?|(TM|WM|TC|TS|PR)\([\d.%:]+\))$/;

const upToADay = duration.refine((seconds) => seconds <= LONGEST, 'must be at most 1d');

const shape = {
  cloudwatch: plainText.min(1).max(2048),
  metric: remoteName.optional(),
  dimensions: z
    .record(remoteName, scalarText)
    .refine((given) => Object.keys(given).length <= MOST_DIMENSIONS, `must be at most ${MOST_DIMENSIONS}`)
    .optional(),
  statistic: z
    .string()
    .regex(STATISTIC, 'must be Average, Sum, Minimum, Maximum, SampleCount, or one such as p99 or tm90')
    .optional(),
  period: upToADay
    .refine(
      (seconds) => [1, 5, 10, 20, 30].includes(seconds) || (seconds > 0 && seconds % 60 === 0),
      'must be 1s, 5s, 10s, 20s, 30s or whole minutes',
    )
    .default(60),
  delay: upToADay.default(60),
  max_age: upToADay.optional(),
  ...awsAccess,
  // Each call is charged for, and most metrics have one point a minute.
  interval: interval.unwrap().default(60),
};

export type CloudWatchSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export const cloudwatch: QuerySource<typeof shape> = {
  key: 'cloudwatch',
  scope: 'node',
  shape,
  notes: {
    cloudwatch: 'A CloudWatch namespace, such as AWS/EC2. Without "metric", an expression that gives one series.',
    metric: "The metric's name in that namespace.",
    dimensions: "All of the metric's dimensions, by name.",
    statistic: 'Such as Sum, Maximum or p99. Default: Average.',
    period: 'The time that one data point covers. Default: 1m.',
    delay: 'How long after its end a period is left to fill with late data. Default: 1m.',
    max_age: 'A point whose period ended longer ago is no data. Default: delay and three periods.',
    ...AWS_NOTES,
    interval: POLL_NOTES.interval,
  },
  check(spec, context) {
    const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
    checkAwsAccess(spec, context);
    if (spec.max_age !== undefined && spec.max_age < spec.delay + spec.period)
      refuse('max_age', 'must be at least delay and period together');
    if (spec.metric !== undefined) return;
    if (!spec.cloudwatch.includes('(')) refuse('metric', 'is required, unless cloudwatch is an expression');
    else
      for (const key of ['dimensions', 'statistic'] as const) if (spec[key] !== undefined) refuse(key, 'needs metric');
  },
  shown: ['cloudwatch', 'metric', 'statistic', 'region', 'role_arn'],
  addresses: (spec) => [spec.endpoint],
  power: awsPower,
  load: () => import('./read.js'),
};
