import { type QueueCounts, queueValues } from '../../model/queue-counts.js';
import { withConnections } from '../../net/tcp.js';
import { pollTimeout, type QueryPoll, type QueryReading } from '../polling.js';
import { readBullmq } from './bullmq.js';
import { type Connection, countIn, notRedis } from './connection.js';
import { addressOf, figuresOf, type RedisSpec } from './definition.js';
import { onServer } from './servers.js';
import { readStream } from './stream.js';

type Found = QueueCounts & Omit<QueryReading, 'values'>;

/** Redis deletes a list with its last item, so one that does not exist is a true 0. */
async function readLists(connection: Connection, { list, active_list }: RedisSpec): Promise<Found> {
  const keys = [list, active_list].filter((key) => key !== undefined);
  const [waiting = 0, active] = (await connection.atomically(...keys.map((key) => ['LLEN', key]))).map(countIn);
  return { waiting, active };
}

function readQueue(connection: Connection, spec: RedisSpec, now: number): Promise<Found> {
  const { bullmq, prefix = 'bull', stream, group = '' } = spec;
  if (bullmq !== undefined) return readBullmq(connection, { prefix, name: bullmq, now });
  return stream === undefined ? readLists(connection, spec) : readStream(connection, { stream, group, now });
}

export async function read(spec: RedisSpec, { outbound, signal, clock }: QueryPoll): Promise<QueryReading> {
  const address = addressOf(spec);
  const readServer = async (connection: Connection): Promise<QueryReading> => {
    // A user may be denied these two, and the counts stand without them.
    const [time, role] = await connection.attempt(['TIME'], ['ROLE']);
    const now = Array.isArray(time) ? Number(time[0]) + Number(time[1]) / 1e6 : clock.now();
    if (!Number.isFinite(now)) throw notRedis();
    if (Array.isArray(role) && role[0] === 'slave' && role[3] !== 'connected')
      throw new Error('it is a replica that is cut off from its master, so its counts are old');
    const { partial, warning, ...counts } = await readQueue(connection, spec, now);
    const values = queueValues(counts, figuresOf(spec));
    if (values.some((value) => value !== undefined && !Number.isFinite(value))) throw notRedis();
    return { values, partial, warning };
  };
  return withConnections({ outbound, signal, timeout: pollTimeout(spec.interval) }, (dialer) =>
    onServer({ address, ca: spec.ca, dialer }, readServer),
  );
}
