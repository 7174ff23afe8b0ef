import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import { messageOf } from '../util/errors.js';
import type { RedisConnections } from './redis.js';

/**
 * What BullMQ's scripts run for a plain job, with a scratch key for KEY. That key holds a string, so most of these end
 * in WRONGTYPE and do nothing, once Redis has judged them.
 */
const QUEUE_COMMANDS = `SET KEY 0 PX 5000, GET KEY, INCR KEY, EXISTS KEY, EVAL return 1 KEY, EVALSHA 0 1 KEY,
  HGET KEY a, HGETALL KEY, HINCRBY KEY a 1, HMGET KEY a, HMSET KEY a 1, HSET KEY a 1, LLEN KEY, LPUSH KEY a,
  LRANGE KEY 0 0, LREM KEY 0 a, RPOPLPUSH KEY KEY, RPUSH KEY a, SADD KEY a, SCARD KEY, SMEMBERS KEY, SREM KEY a,
  XADD KEY * a 1, XTRIM KEY MAXLEN 0, BZPOPMIN KEY 0.01, ZADD KEY 0 a, ZCARD KEY, ZPOPMIN KEY, ZRANGE KEY 0 0,
  ZRANGEBYSCORE KEY 0 0, DEL KEY`;
/** There is no such stream, and these make none. */
const STREAM_COMMANDS = 'XADD KEY NOMKSTREAM * a 1, XREAD STREAMS KEY 0, EXPIRE KEY 1';

/** Redis answers, and will not do something that Tidemark needs. */
export class RedisRefusal extends Error {}

/** Finds what the Redis user may not do. A script that is refused a command does not say which, so each is tried alone. */
export class RedisPermissions {
  private readonly connection: Redis;
  /** A connection that has subscribed can do nothing else. */
  private readonly subscriber: Redis | undefined;
  private checking: Promise<void> | undefined;
  private readonly scratch = `check-${randomUUID()}`;

  /** @param asReplica Whether this process needs the streams and channels between replicas too. */
  constructor(
    private readonly redis: RedisConnections,
    asReplica: boolean,
  ) {
    this.connection = redis.impatient();
    this.subscriber = asReplica ? redis.impatient() : undefined;
  }

  /** Throws a `RedisRefusal` that names all that is refused, or another error where Redis cannot be used at all. */
  check(): Promise<void> {
    // However many ask for health at once, Redis is asked once.
    this.checking ??= this.tryAll().finally(() => {
      this.checking = undefined;
    });
    return this.checking;
  }

  private async tryAll(): Promise<void> {
    const { connection, subscriber, redis, scratch } = this;
    if (connection.status !== 'ready') throw redis.fault ?? new Error('not connected');
    const commands = new Set<string>();
    const places = new Set<string>();
    let failure: unknown;
    const attempt = async (command: string, place: string, answer: Promise<unknown>): Promise<void> => {
      try {
        await answer;
      } catch (error) {
        const message = messageOf(error);
        if (/^NOPERM.* to run /.test(message)) commands.add(command);
        else if (message.startsWith('NOPERM')) places.add(place);
        else if (!/^(?:WRONGTYPE|NOSCRIPT)/.test(message)) failure ??= error;
      }
    };
    const onKey = (area: string, list: string): Promise<void>[] =>
      list.split(/,\s+/).map((line) => {
        const [command = '', ...words] = line.split(' ');
        const args = words.map((word) => (word === 'KEY' ? `${redis.prefix}:${area}:${scratch}` : word));
        return attempt(command, `the keys ${redis.prefix}:${area}:*`, connection.call(command, args));
      });

    const { db = 0 } = connection.options;
    const attempts = [attempt('PING', '', connection.ping()), ...onKey('executions', QUEUE_COMMANDS)];
    // Where SELECT is refused, ioredis goes on in database 0.
    if (db !== 0) attempts.push(attempt('SELECT', '', connection.select(db)));
    if (subscriber) {
      const channel = `${redis.prefix}:to:${scratch}`;
      const channels = `the channels ${redis.prefix}:to:*`;
      attempts.push(
        ...onKey('samples', STREAM_COMMANDS),
        attempt('PUBLISH', channels, connection.publish(channel, '')),
        attempt('SUBSCRIBE', channels, subscriber.subscribe(channel)),
      );
    }
    await Promise.all(attempts);
    const refused = [...commands, ...places];
    if (refused.length > 0)
      throw new RedisRefusal(
        `the Redis user "${connection.options.username ?? 'default'}" has no permission for ${refused.join(', ')}; see "Permissions" in docs/operations.md`,
      );
    if (failure) throw failure;
  }
}
