import type { QueueCounts } from '../../model/queue-counts.js';
import { listNames, quote } from '../../util/text.js';
import { type Connection, countIn, listIn, notRedis, Refusal, type Reply } from './connection.js';

/*
 * Redis's own `lag` is absent before version 7, nil after some deletions, and too high for good once a trim has passed
 * the group. So the entries are counted wherever they are few, and `lag` stands only for a long backlog.
 */

/** Counting fetches the entries, so it stops at either limit. */
interface Budget {
  entries: number;
  bytes: number;
}
const WITH_LAG: Budget = { entries: 1000, bytes: 512 * 1024 };
const WITHOUT_LAG: Budget = { entries: 10_000, bytes: 2 * 1024 * 1024 };
const SEQUENCES = 2n ** 64n;
/** An id before this, in 2001, was chosen by the producer and is no time. */
const EARLIEST_MS = 1e12;

function fieldsIn(reply: Reply | undefined): Map<Reply, Reply | undefined> {
  const items = listIn(reply);
  return new Map(items.flatMap((item, at) => (at % 2 === 0 ? [[item, items[at + 1]]] : [])));
}

/** An id as one number, which orders as ids do. */
function idIn(reply: Reply | undefined): bigint {
  const [, ms, sequence] = /^(\d{1,20})-(\d{1,20})$/.exec(String(reply)) ?? [];
  if (!ms || !sequence) throw notRedis();
  return BigInt(ms) * SEQUENCES + BigInt(sequence);
}

const idText = (id: bigint): string => `${id / SEQUENCES}-${id % SEQUENCES}`;
const idOfEntry = (entry: Reply | undefined): bigint => idIn(listIn(entry)[0]);

async function countEntries(
  connection: Connection,
  stream: string,
  [from, to]: [bigint, bigint],
  budget: Budget,
): Promise<{ count: number; isWhole: boolean; first: bigint | undefined }> {
  const before = connection.bytesRead;
  let [count, next, page] = [0, from, 1];
  let first: bigint | undefined;
  while (page > 0) {
    const [reply] = await connection.run(['XRANGE', stream, idText(next), idText(to), 'COUNT', page]);
    const entries = listIn(reply);
    count += entries.length;
    if (entries.length > 0) {
      first ??= idOfEntry(entries[0]);
      next = idOfEntry(entries.at(-1)) + 1n;
    }
    if (entries.length < page || next > to) return { count, isWhole: true, first };
    const fitting = Math.floor((budget.bytes / (connection.bytesRead - before) - 1) * count);
    page = Math.min(10 * page, budget.entries - count, fitting);
  }
  return { count, isWhole: false, first };
}

export async function readStream(
  connection: Connection,
  { stream, group, now }: { stream: string; group: string; now: number },
): Promise<QueueCounts & { partial?: string }> {
  const [aboutStream, aboutGroups] = await connection
    .atomically(['XINFO', 'STREAM', stream], ['XINFO', 'GROUPS', stream])
    .catch((error: unknown) => {
      if (!(error instanceof Refusal && error.said.includes('no such key'))) throw error;
      throw new Error(`there is no stream ${quote(stream)}; XGROUP CREATE with MKSTREAM makes it and its group`);
    });
  const groups = listIn(aboutGroups).map(fieldsIn);
  const ours = groups.find((each) => each.get('name') === group);
  if (!ours) {
    const others =
      groups.length > 0 ? `, only ${listNames(groups.map((each) => quote(String(each.get('name')))))}` : '';
    throw new Error(`the stream ${quote(stream)} has no group ${quote(group)}${others}; XGROUP CREATE makes one`);
  }
  const info = fieldsIn(aboutStream);
  const [length, delivered] = [countIn(info.get('length')), idIn(ours.get('last-delivered-id'))];
  const known = {
    active: countIn(ours.get('pending')),
    added: info.has('entries-added') ? countIn(info.get('entries-added')) : undefined,
  };
  const last = length === 0 ? delivered : idOfEntry(info.get('last-entry'));
  if (last <= delivered) return { ...known, waiting: 0, oldest: 0 };

  const since = (id: bigint | undefined): number | undefined => {
    const ms = Number((id ?? 0n) / SEQUENCES);
    return ms < EARLIEST_MS ? undefined : Math.max(0, now - ms / 1000);
  };
  const first = idOfEntry(info.get('first-entry'));
  if (delivered < first) return { ...known, waiting: length, oldest: since(first) };

  const lag = ours.get('lag');
  // At least the first entry has been delivered, so a lag of the whole length is wrong.
  const hasLag = typeof lag === 'number' && lag < length;
  const ahead = await countEntries(connection, stream, [delivered + 1n, last], hasLag ? WITH_LAG : WITHOUT_LAG);
  const found = { ...known, waiting: ahead.count, oldest: ahead.count === 0 ? 0 : since(ahead.first) };
  if (ahead.isWhole) return found;
  if (hasLag && lag >= ahead.count) return { ...found, waiting: lag };
  // Where workers delete what they have done, few entries lie behind the group.
  const behind = await countEntries(connection, stream, [first, delivered], WITHOUT_LAG);
  if (behind.isWhole) return { ...found, waiting: Math.max(ahead.count, length - behind.count) };
  return { ...found, partial: "Redis does not know the group's lag, and more entries wait than can be counted" };
}
