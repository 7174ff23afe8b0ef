import type { Readable } from 'node:stream';
import { LIMITS } from '../../model/limits.js';
import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { graphiteName } from './graphite.js';
import { type Parser, parseListed, type Reported } from './reported.js';
import { PickleError, type Plain, unpickle } from './unpickle.js';

/** Carbon's own limit. */
const MOST_MESSAGE_BYTES = 2 ** 20;
const HEADER_BYTES = 4;

/** A message, or why the stream has none. */
type PickleFrame = Buffer | { fault: string };

/** Carbon passes both through `float()`, so text and booleans count. */
function numberIn(value: Plain | undefined): number | undefined {
  if (typeof value === 'string') return parseDecimal(value);
  return typeof value === 'boolean' || Number.isFinite(value) ? Number(value) : undefined;
}

function isPair(value: Plain | undefined): value is [Plain, Plain] {
  return Array.isArray(value) && value.length === 2;
}

function parseItem(item: Plain): Reported | string {
  const [path, point] = isPair(item) ? item : [];
  if (typeof path !== 'string' || !isPair(point)) return 'expected (path, (time, value))';
  if (path.length > LIMITS.lineBytes) return `the path is longer than the limit of ${LIMITS.lineBytes} bytes`;
  const [time, value] = point.map(numberIn);
  if (value === undefined) return `the value of ${quote(path)} is not a finite number`;
  if (time === undefined) return `the time of ${quote(path)} is not in epoch seconds`;
  return { name: graphiteName(path), value, time: time === -1 ? undefined : time };
}

function itemsOf(frame: PickleFrame): Plain[] | string {
  if ('fault' in frame) return frame.fault;
  try {
    const items = unpickle(frame);
    return Array.isArray(items) ? items : 'expected a pickled list of (path, (time, value))';
  } catch (error) {
    if (error instanceof PickleError) return `invalid pickle: ${error.message}`;
    throw error;
  }
}

function* parseItems(frame: PickleFrame): Iterable<Reported | string> {
  const items = itemsOf(frame);
  if (typeof items === 'string') yield items;
  else for (const item of items) yield parseItem(item);
}

/** Graphite's pickle protocol. */
export const parsePickle: Parser<PickleFrame> = (frame, sink) => parseListed(parseItems(frame), sink);

/** Each message follows its length. After a length past the limit nothing can be trusted, so the stream is closed. */
export async function readFrames(stream: Readable, onFrame: (frame: PickleFrame) => Promise<void>): Promise<void> {
  let part = Buffer.alloc(HEADER_BYTES);
  let filled = 0;
  let inHeader = true;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    for (let offset = 0; offset < chunk.length || filled === part.length; ) {
      const copied = chunk.copy(part, filled, offset);
      offset += copied;
      filled += copied;
      if (filled < part.length) break;
      const length: number = inHeader ? part.readUInt32BE() : HEADER_BYTES;
      if (length > MOST_MESSAGE_BYTES) {
        return onFrame({
          fault: `a pickle of ${length} bytes is past the limit of ${MOST_MESSAGE_BYTES}; is plain text being sent to the pickle port?`,
        });
      }
      if (!inHeader) await onFrame(part);
      [part, filled, inHeader] = [Buffer.alloc(length), 0, !inHeader];
    }
  }
  if (filled > 0 || !inHeader) await onFrame({ fault: 'the connection ended in the middle of a pickle' });
}
