import * as z from 'zod';
import { AWS_NOTES, awsAccess, awsAddress, awsPower, checkAwsAccess } from '../../model/aws-access.js';
import { ON_DELETE_NOTE, REQUEST_TIMEOUT_NOTE } from '../../model/driver-parts.js';
import { mapping, positiveDuration } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import type { CountDefinition } from '../definition.js';

const schema = mapping({
  type: z.literal('aws_asg'),
  name: z.string().regex(/^[ -9;-~]{1,255}$/, "must be a group's name, and not its ARN"),
  ...awsAccess,
  host_names: z.boolean().default(true),
  request_timeout: positiveDuration.default(30),
  status_interval: positiveDuration.default(15),
  on_delete: z.enum(['zero', 'keep']).default('keep'),
}).superRefine(checkAwsAccess);

export type GroupSpec = Revealed<z.output<typeof schema>>;

export const awsAsgDefinition: CountDefinition<typeof schema> = {
  type: 'aws_asg',
  scales: 'count',
  schema,
  notes: {
    aws_asg: {
      keys: {
        type: 'aws_asg sets the desired capacity of an EC2 Auto Scaling group.',
        name: "The group's name.",
        ...AWS_NOTES,
        host_names: "Ask EC2 for each instance's private DNS name and address, so that agents may report under them.",
        request_timeout: REQUEST_TIMEOUT_NOTE,
        status_interval: 'The time between reads of the count and the instances.',
        on_delete: ON_DELETE_NOTE,
      },
    },
  },
  starter: `type: aws_asg # sets the desired capacity of an Auto Scaling group; remove its own scaling policies first
name: web # put your group's name here
region: eu-west-1`,
  shown: ['on_delete', 'name', 'region', 'role_arn'],
  power: awsPower,
  address: (spec) => ({ name: spec.name, ...awsAddress(spec) }),
  heals: true,
  calls: (spec) => ({ emptiesOnDelete: spec.on_delete === 'zero', statusInterval: spec.status_interval }),
  load: async () => (await import('./driver.js')).groupDriver,
};
