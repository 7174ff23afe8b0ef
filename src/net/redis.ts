import { isIP } from 'node:net';
import { Redis, type RedisOptions } from 'ioredis';
import { type HostAndPort, parseRedisAddress } from '../model/redis-address.js';
import { trusting } from './trust.js';

/** @param ca The certificates that a TLS server's must chain to, in place of the system's. */
export function redisOptions(url: string, ca?: string): RedisOptions {
  const { secure, servers, sentinel, ...login } = parseRedisAddress(url);
  const tls = secure ? trusting(ca) : undefined;
  const common: RedisOptions = {
    ...login,
    tls,
    protocol: 2,
    // The check needs INFO, which many users are denied. Only behind Sentinel does it add something: the server's role.
    enableReadyCheck: sentinel !== undefined,
    retryStrategy: (attempt) => Math.min(1000, attempt * 100),
    // After a failover the old master stays up, as a replica that refuses writes.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
  if (!sentinel) {
    const { host, port } = servers[0] as HostAndPort;
    // Hosted services route by the name in the handshake, which neither ioredis nor Node sends unasked.
    return { ...common, host, port, tls: tls && { ...tls, servername: isIP(host) ? undefined : host } };
  }
  return {
    ...common,
    name: sentinel.master,
    sentinels: servers,
    sentinelUsername: sentinel.username,
    sentinelPassword: sentinel.password,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelRetryStrategy: () => 500,
    failoverDetector: true,
  };
}

const COMMAND_TIMEOUT_MS = 3000;

/** Opens connections to one Redis, for one installation's keys. */
export class RedisConnections {
  /** Why the latest attempt to connect failed. */
  fault: Error | undefined;
  private readonly opened: Redis[] = [];

  /** @param prefix Begins every key and channel, so that installations can share a Redis. */
  constructor(
    private readonly options: RedisOptions,
    readonly prefix: string,
  ) {}

  /** Its commands fail at once while Redis is away, so that no request waits for it. */
  impatient(): Redis {
    return this.open({
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: COMMAND_TIMEOUT_MS,
      socketTimeout: 2 * COMMAND_TIMEOUT_MS,
    });
  }

  /** Its commands wait for Redis to come back, as BullMQ's workers and a subscriber need. */
  patient(): Redis {
    return this.open({ maxRetriesPerRequest: null });
  }

  close(): void {
    for (const connection of this.opened) {
      // A BullMQ worker that is waiting for Redis answers the end of its connection by opening it again, for ever.
      connection.connect = () => Promise.reject(new Error('the connections to Redis are closed'));
      connection.disconnect();
    }
  }

  private open(extra: RedisOptions): Redis {
    const connection = new Redis({
      ...this.options,
      ...extra,
      autoResubscribe: false,
      disconnectTimeout: 100,
      replyMapping: 'legacy',
    });
    connection.on('error', (error) => {
      this.fault = error;
    });
    // BullMQ makes a connection of its own this way, which would else go on reconnecting after a stop.
    connection.duplicate = ((override?: RedisOptions) => this.open({ ...extra, ...override })) as Redis['duplicate'];
    this.opened.push(connection);
    return connection;
  }
}
