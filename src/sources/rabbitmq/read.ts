import { QUEUE_FIGURES, type QueueCounts, queueValues } from '../../model/queue-counts.js';
import { member } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { getJson, listOf, urlOf } from '../json-query.js';
import { badStatus, type QueryPoll, type QueryReading } from '../polling.js';
import type { RabbitSpec } from './definition.js';

/*
 * A queue's statistics are gathered every few seconds, if at all, and do not say how old they are. The broker can also
 * count on the spot, but it then asks every queue of the virtual host. So that is done only where the statistics are
 * missing, or say that the queue is empty, which would leave jobs with no worker if it were no longer so.
 */

const COLUMNS = 'name,type,state,messages_ready,messages_unacknowledged,head_message_timestamp,message_stats.publish';
/** In these states a queue keeps its last statistics, or gives zeros. */
const NOT_RUNNING = ['down', 'crashed', 'stopped', 'minority', 'terminated'];
/** In a virtual host with more, statistics that say 0 are believed. */
const MOST_QUEUES_ASKED = 100;
/** A later time is in milliseconds, as some publishers write it. */
const LATEST_SECONDS = 1e11;

/** The queries whose virtual host has too many queues. */
const crowded = new WeakSet<object>();

function countIn(value: unknown): number | undefined {
  return Number.isSafeInteger(value) && (value as number) >= 0 ? (value as number) : undefined;
}

/** Undefined where the broker gives no counts. */
function countsOf(queue: unknown, { queue: name }: RabbitSpec): QueueCounts | undefined {
  if (member(queue, 'name') !== name) throw new Error(`the answer does not describe the queue ${quote(name)}`);
  const state = NOT_RUNNING.find((each) => each === member(queue, 'state'));
  if (state) throw new Error(`the queue ${quote(name)} is not running: its state is ${state}`);
  if (member(queue, 'type') === 'stream')
    throw new Error(`${quote(name)} is a stream, which keeps its messages after they are read`);
  const [waiting, active] = ['messages_ready', 'messages_unacknowledged'].map((key) => countIn(member(queue, key)));
  return waiting === undefined || active === undefined ? undefined : { waiting, active };
}

async function get(
  steps: string[],
  parameters: Record<string, string>,
  spec: RabbitSpec,
  poll: QueryPoll,
): ReturnType<typeof getJson> {
  const url = urlOf(spec.rabbitmq.replace(/\/api\/?$/, ''), `/api/queues/${steps.map(encodeURIComponent).join('/')}`);
  for (const [key, value] of Object.entries({ ...parameters, columns: COLUMNS })) url.searchParams.set(key, value);
  const reply = await getJson(url, spec, poll);
  if (reply.status === 404)
    throw new Error(`there is no queue ${quote(spec.queue)} in the virtual host ${quote(spec.vhost)}`);
  if (reply.status !== 200) throw badStatus(url.href, reply.status);
  return reply;
}

async function countNow(spec: RabbitSpec, poll: QueryPoll): Promise<QueueCounts | undefined> {
  const parameters = {
    disable_stats: 'true',
    enable_queue_totals: 'true',
    page: '1',
    page_size: '500',
    name: spec.queue,
  };
  const { answer } = await get([spec.vhost], parameters, spec, poll);
  if (Number(member(answer, 'total_count')) > MOST_QUEUES_ASKED) crowded.add(poll.identity);
  const queue = listOf(member(answer, 'items')).find((each) => member(each, 'name') === spec.queue);
  return countsOf(queue, spec);
}

/** The head's time is known only where publishers set one, and it may be that of a message that a worker holds. */
function oldestIn(queue: unknown, { waiting, active }: QueueCounts, now: number): number | undefined {
  if (waiting === 0) return 0;
  const time = countIn(member(queue, 'head_message_timestamp'));
  if (!time || active !== 0) return undefined;
  return Math.max(0, now - (time > LATEST_SECONDS ? time / 1000 : time));
}

export async function read(spec: RabbitSpec, poll: QueryPoll): Promise<QueryReading> {
  const { answer: queue, answeredAt = poll.clock.now() } = await get([spec.vhost, spec.queue], {}, spec, poll);
  const gathered = countsOf(queue, spec);
  const isEmpty = gathered?.waiting === 0 && gathered.active === 0;
  // A quorum queue is never counted on the spot. Until its first statistics, which bring its state, it would give 0.
  const canCount = member(queue, 'type') !== 'quorum' || (!gathered && member(queue, 'state') !== undefined);
  const mustCount = !gathered || (isEmpty && !crowded.has(poll.identity));
  const counts = canCount && mustCount ? await countNow(spec, poll) : gathered;
  if (!counts)
    throw new Error(`RabbitMQ has no statistics of the queue ${quote(spec.queue)}; a new one has none at first`);
  // Statistics that have proved old would not fit the counts.
  const statistics = counts.waiting === gathered?.waiting && counts.active === gathered.active ? queue : undefined;
  const added = countIn(member(member(statistics, 'message_stats'), 'publish'));
  return { values: queueValues({ ...counts, added, oldest: oldestIn(statistics, counts, answeredAt) }, QUEUE_FIGURES) };
}
