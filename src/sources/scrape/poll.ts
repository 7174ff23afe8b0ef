import { NEWLINE } from '../../ingest/formats/cursor.js';
import { expositionParser } from '../../ingest/formats/exposition.js';
import type { Parser } from '../../ingest/formats/reported.js';
import { isGzip, unzip } from '../../net/gzip.js';
import type { Page } from '../../net/pages/client.js';
import { displayUrl } from '../../net/request.js';
import { listNames } from '../../util/text.js';
import { badStatus, fill, type InstancePoll, pollTimeout, requestHeaders, withoutCredentials } from '../polling.js';
import { nameOf, type ScrapeSpec } from './definition.js';

const ACCEPT = 'text/plain;version=0.0.4,application/openmetrics-text;version=1.0.0;q=0.5,*/*;q=0.1';

/** The instances whose pages give no length, and have ended in a newline. */
const endInNewline = new WeakSet<object>();

/** `load 50` cut short reads as `load 5`. Some exporters never end their last line, so only a change is suspect. */
function looksCutShort({ bytes, endedByClose }: Page, target: object): boolean {
  if (!endedByClose || bytes.length === 0 || isGzip(bytes)) return false;
  if (bytes.at(-1) !== NEWLINE) return endInNewline.has(target);
  endInNewline.add(target);
  return false;
}

/** Returns a warning where a selection matches nothing. Such an answer is whole all the same. */
export async function poll(
  spec: ScrapeSpec,
  { target, intake, outbound, notePartial, signal }: InstancePoll,
): Promise<string | undefined> {
  const { tenant, deployment, node, instance, properties } = target;
  const url = fill(spec.url, { instance, ...properties });
  const page = await outbound.get({
    url,
    headers: requestHeaders(spec, { accept: ACCEPT }),
    trust: spec.ca,
    timeout: pollTimeout(spec.interval),
    signal,
  });
  if (page.status !== 200) throw badStatus(url, page.status);
  if (looksCutShort(page, target)) throw new Error(`${displayUrl(url)} closed the connection in the middle of a line`);
  const bytes = isGzip(page.bytes) ? await unzip(page.bytes) : page.bytes;
  const found = new Set<number>();
  const parse = expositionParser({ deployment, node, instance }, spec.metrics, found);
  let isPartial = false;
  const noteLine = (cause: string, line: number): void => {
    if (!isPartial) notePartial(`${displayUrl(url)}, line ${line}: ${withoutCredentials(cause, spec)}`);
    isPartial = true;
  };
  // An unreadable line is told to whoever may see this node, and is kept out of the whole tenant's examples.
  const parseQuietly: Parser = (input, sink) =>
    parse(input, {
      sample: (reported, line) => sink.sample(reported, line),
      reject: noteLine,
      isFull: () => sink.isFull?.() ?? false,
    });
  await intake.push({ tenant, within: deployment, polled: true, onRejected: noteLine }, parseQuietly, bytes);
  const absent = (spec.metrics ?? []).filter((_, position) => !found.has(position)).map(nameOf);
  return absent.length > 0 ? `${displayUrl(url)} has no series for ${listNames(absent)}` : undefined;
}
