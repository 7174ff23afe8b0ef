import * as z from 'zod';
import { AWS_NOTES, awsAccess, awsAddress, awsPower, checkAwsAccess } from '../../model/aws-access.js';
import { ON_DELETE_NOTE, REQUEST_TIMEOUT_NOTE } from '../../model/driver-parts.js';
import { mapping, positiveDuration } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import type { CountDefinition } from '../definition.js';

const ecsName = z.string().regex(/^[\w-]{1,255}$/, 'must be a name of letters, digits, "_" and "-", and not an ARN');

const schema = mapping({
  type: z.literal('aws_ecs'),
  cluster: ecsName.default('default'),
  service: ecsName,
  ...awsAccess,
  request_timeout: positiveDuration.default(30),
  status_interval: positiveDuration.default(15),
  on_delete: z.enum(['zero', 'keep']).default('keep'),
}).superRefine(checkAwsAccess);

export type ServiceSpec = Revealed<z.output<typeof schema>>;

export const awsEcsDefinition: CountDefinition<typeof schema> = {
  type: 'aws_ecs',
  scales: 'count',
  schema,
  notes: {
    aws_ecs: {
      keys: {
        type: 'aws_ecs sets the desired count of an ECS service.',
        cluster: "The cluster's name.",
        service: "The service's name.",
        ...AWS_NOTES,
        request_timeout: REQUEST_TIMEOUT_NOTE,
        status_interval: 'The time between reads of the count and the tasks.',
        on_delete: ON_DELETE_NOTE,
      },
    },
  },
  starter: `type: aws_ecs # sets the desired count of an ECS service; remove its own scaling policies first
cluster: default
service: web # put your service's name here
region: eu-west-1`,
  shown: ['on_delete', 'cluster', 'service', 'region', 'role_arn'],
  power: awsPower,
  address: (spec) => ({ cluster: spec.cluster, service: spec.service, ...awsAddress(spec) }),
  calls: (spec) => ({ emptiesOnDelete: spec.on_delete === 'zero', statusInterval: spec.status_interval }),
  load: async () => (await import('./driver.js')).serviceDriver,
};
