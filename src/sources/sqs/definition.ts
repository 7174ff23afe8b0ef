import * as z from 'zod';
import { AWS_NOTES, awsAccess, awsPower, checkAwsAccess } from '../../model/aws-access.js';
import { isHttpUrl } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { POLL_NOTES, type QuerySource, queueInterval } from '../definition.js';

const shape = {
  sqs: orSecret(
    z
      .string()
      .refine((text) => isHttpUrl(text) || /^[\w-]{1,80}(\.fifo)?$/.test(text), "must be a queue's URL or name"),
  ),
  ...awsAccess,
  interval: queueInterval,
};

export type SqsSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export const sqs: QuerySource<typeof shape> = {
  key: 'sqs',
  scope: 'node',
  shape,
  notes: { sqs: "An SQS queue's URL, or its name.", ...AWS_NOTES, interval: POLL_NOTES.interval },
  check: checkAwsAccess,
  queue: () => ['active'],
  shown: ['region', 'role_arn'],
  // The queue's URL only names it, and is never connected to.
  addresses: (spec) => [spec.endpoint],
  power: awsPower,
  load: () => import('./read.js'),
};
