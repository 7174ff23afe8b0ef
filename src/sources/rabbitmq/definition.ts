import * as z from 'zod';
import { QUEUE_FIGURES } from '../../model/queue-counts.js';
import { isHttpUrl } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { checkHttpAccess, httpAccess, POLL_NOTES, type QuerySource, queueInterval, remoteName } from '../definition.js';

/** A URL takes these two for steps between folders, however they are escaped. */
const pathName = remoteName.refine((name) => !/^\.\.?$/.test(name), 'cannot be named in an address');

const shape = {
  rabbitmq: orSecret(
    z
      .string()
      .refine(
        isHttpUrl,
        "must be the management plug-in's http:// or https:// address, since AMQP gives no count of unacknowledged messages",
      ),
  ),
  queue: pathName,
  vhost: pathName.default('/'),
  interval: queueInterval,
  ...httpAccess,
};

export type RabbitSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export const rabbitmq: QuerySource<typeof shape> = {
  key: 'rabbitmq',
  scope: 'node',
  shape,
  notes: {
    ...POLL_NOTES,
    rabbitmq: "The address of RabbitMQ's management plug-in, as http://host:15672.",
    queue: "The queue's name.",
    vhost: 'Its virtual host. Default: /.',
  },
  check: checkHttpAccess('rabbitmq'),
  queue: () => QUEUE_FIGURES,
  shown: ['queue', 'vhost'],
  addresses: (spec) => [spec.rabbitmq],
  power: () => undefined,
  load: () => import('./read.js'),
};
