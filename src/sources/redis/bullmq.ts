import type { QueueCounts } from '../../model/queue-counts.js';
import { jsonIn, member } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { type Command, type Connection, countIn, listIn, type Reply } from './connection.js';

/** A delayed job's score is its time in milliseconds times this, plus its order within that millisecond. */
const SCORES_PER_MS = 4096;
/** The jobs that are looked at, at each end of a list or set. */
const END = 5;

interface Listed {
  count: number;
  /** The ids at both ends. */
  ends: string[];
}

/** Those whose replies `listed` reads. `length` and `range` are a list's commands, or a sorted set's. */
function listing(key: string, length: string, range: string): Command[] {
  return [
    [length, key],
    [range, key, 0, END - 1],
    [range, key, -END, -1],
  ];
}

/** Before version 5, BullMQ wakes its workers with markers such as `0:0` among the ids. They are no jobs. */
function listed([length, first, last]: Reply[]): Listed {
  const [size, head] = [countIn(length), listIn(first).slice(0, END)];
  const tail = listIn(last)
    .slice(0, END)
    .reverse()
    .slice(0, Math.max(0, size - END));
  const ends = [...head, ...tail].map(String).filter((id) => !id.startsWith('0:'));
  return { count: Math.max(0, size - (head.length + tail.length - ends.length)), ends };
}

/** When each job became ready, in milliseconds. That is not recorded for one that has run before, or had children. */
async function readyTimes(connection: Connection, jobKeys: string[]): Promise<number[]> {
  const replies = await connection.run(
    ...jobKeys.flatMap((key) => [
      ['HMGET', key, 'timestamp', 'opts', 'processedOn'],
      ['EXISTS', `${key}:processed`],
    ]),
  );
  return jobKeys.flatMap((_, at) => {
    const [created, options, started] = listIn(replies[2 * at]);
    // The job's own `delay` is set to 0 once it is due.
    const time = Number(created) + Number(member(jsonIn(String(options)), 'delay') ?? 0);
    return created && !started && replies[2 * at + 1] === 0 && Number.isFinite(time) ? [time] : [];
  });
}

export async function readBullmq(
  connection: Connection,
  { prefix, name, now }: { prefix: string; name: string; now: number },
): Promise<QueueCounts & { warning?: string }> {
  const key = (part: string): string => `${prefix}:${name}:${part}`;
  const dueBelow = `(${BigInt(Math.floor(now * 1000) + 1) * BigInt(SCORES_PER_MS)}`;
  const replies = await connection.atomically(
    ...['wait', 'paused', 'active'].flatMap((part) => listing(key(part), 'LLEN', 'LRANGE')),
    ...listing(key('prioritized'), 'ZCARD', 'ZRANGE'),
    ['ZCARD', key('delayed')],
    // Only a worker moves a delayed job on, so with no workers those that are due stay here.
    ['ZCOUNT', key('delayed'), '-inf', dueBelow],
    ['ZRANGE', key('delayed'), 0, 0, 'WITHSCORES'],
    ['ZCARD', key('waiting-children')],
    ['GET', key('id')],
    ['EXISTS', key('meta')],
    ['HMGET', key('meta'), 'paused'],
  );
  const next = (): Listed => listed(replies.splice(0, 3));
  const [wait, paused, active, prioritized] = [next(), next(), next(), next()];
  const [delayed, dueReply, firstDelayed, parents, lastId, hasMeta, pause] = replies;
  const due = countIn(dueReply);
  const waiting = wait.count + paused.count + prioritized.count + due;

  const times = await readyTimes(connection, [...wait.ends, ...paused.ends, ...prioritized.ends].map(key));
  if (due > 0) times.push(Number(listIn(firstDelayed)[1]) / SCORES_PER_MS);
  const age = times.length > 0 ? Math.max(0, now - Math.min(...times) / 1000) : undefined;
  const notReady = countIn(delayed) - due + countIn(parents);
  let warning: string | undefined;
  // A queue that was never used is empty, but so is one whose name is misspelt.
  if (lastId === null && hasMeta === 0 && waiting + active.count === 0)
    warning = `there is no queue ${quote(name)} with the prefix ${quote(prefix)} yet`;
  else if (waiting > 0 && listIn(pause)[0] !== null)
    warning = `the queue ${quote(name)} is paused, so no worker takes its jobs`;
  return {
    waiting,
    active: active.count,
    oldest: waiting === 0 ? 0 : age,
    // Every job takes a number from this counter, even one with an id of its own.
    added: Math.max(0, Number(lastId) - notReady),
    warning,
  };
}
