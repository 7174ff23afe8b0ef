import * as z from 'zod';
import { QUEUE_FIGURES, type QueueFigure } from '../../model/queue-counts.js';
import { parseRedisAddress, type RedisAddress } from '../../model/redis-address.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { messageOf } from '../../util/errors.js';
import { ca, POLL_NOTES, type QuerySource, queueInterval, remoteName, secretText } from '../definition.js';

const shape = {
  redis: orSecret(z.string()),
  list: remoteName.optional(),
  active_list: remoteName.optional(),
  stream: remoteName.optional(),
  group: remoteName.optional(),
  bullmq: remoteName.optional(),
  prefix: remoteName.optional(),
  interval: queueInterval,
  username: secretText,
  password: secretText,
  ca,
};

type Given = z.output<z.ZodObject<typeof shape>>;
export type RedisSpec = Revealed<Given>;

export function figuresOf({ list, active_list }: Given): readonly QueueFigure[] {
  if (list === undefined) return QUEUE_FIGURES;
  return active_list === undefined ? [] : ['active'];
}

/** It throws where the address is malformed. The keys `username` and `password` replace the address's own. */
export function addressOf(spec: Pick<RedisSpec, 'redis' | 'username' | 'password'> & { ca?: unknown }): RedisAddress {
  const address = parseRedisAddress(spec.redis.trim());
  // A parameter such as `db` would else be passed over, and another database's queue be read as empty.
  if (!address.sentinel && /\?[^@]*$/.test(spec.redis))
    throw new Error('the Redis address must be redis[s]://[user:password@]host[:port][/db], with no parameters');
  if (spec.ca !== undefined && !address.secure)
    throw new Error('ca needs an address with TLS, which begins with rediss');
  return { ...address, username: spec.username ?? address.username, password: spec.password ?? address.password };
}

function check(spec: Given, context: z.RefinementCtx): void {
  const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  if ([spec.list, spec.stream, spec.bullmq].filter(Boolean).length !== 1)
    context.addIssue('redis needs exactly one of list, stream and bullmq');
  for (const [key, needed] of [
    ['active_list', 'list'],
    ['stream', 'group'],
    ['group', 'stream'],
    ['prefix', 'bullmq'],
  ] as const)
    if (spec[key] !== undefined && spec[needed] === undefined) refuse(key, `needs ${needed}`);
  if (spec.list !== undefined && spec.list === spec.active_list) refuse('active_list', 'must differ from list');
  try {
    if (typeof spec.redis === 'string') addressOf({ redis: spec.redis, ca: spec.ca });
  } catch (error) {
    refuse('redis', messageOf(error));
  }
}

export const redis: QuerySource<typeof shape> = {
  key: 'redis',
  scope: 'node',
  shape,
  notes: {
    ...POLL_NOTES,
    redis: 'The address of a Redis, as redis[s]://[user:password@]host[:port][/db].',
    list: 'The key of a list whose items wait.',
    active_list: 'The key of the list that workers move their items to while they work.',
    stream: 'The key of a stream.',
    group: "The stream's consumer group.",
    bullmq: 'The name of a BullMQ queue.',
    prefix: "BullMQ's prefix. Default: bull.",
  },
  check,
  queue: figuresOf,
  shown: ['list', 'active_list', 'stream', 'group', 'bullmq', 'prefix'],
  addresses: ({ redis: url }) =>
    typeof url === 'string'
      ? addressOf({ redis: url }).servers.map(({ host }) => `tcp://${host.includes(':') ? `[${host}]` : host}`)
      : [],
  power: () => undefined,
  load: () => import('./read.js'),
};
