import { expositionParser } from '../../ingest/formats/exposition.js';
import type { Parser } from '../../ingest/formats/reported.js';
import { displayUrl } from '../../net/request.js';
import { listNames } from '../../util/text.js';
import { badStatus, fill, type InstancePoll, pollTimeout, requestHeaders, withoutCredentials } from '../polling.js';
import { nameOf, type ScrapeSpec } from './definition.js';

const ACCEPT = 'text/plain;version=0.0.4,application/openmetrics-text;version=1.0.0;q=0.5,*/*;q=0.1';

/** Returns a warning where a selection matches nothing. Such an answer is whole all the same. */
export async function poll(
  spec: ScrapeSpec,
  { target, intake, outbound, notePartial, signal }: InstancePoll,
): Promise<string | undefined> {
  const { tenant, deployment, node, instance, properties } = target;
  const url = fill(spec.url, { instance, ...properties });
  const { status, bytes } = await outbound.get({
    url,
    headers: requestHeaders(spec, { accept: ACCEPT }),
    trust: spec.ca,
    timeout: pollTimeout(spec.interval),
    signal,
  });
  if (status !== 200) throw badStatus(url, status);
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
  await intake.push({ tenant, within: deployment, onRejected: noteLine }, parseQuietly, bytes);
  const absent = (spec.metrics ?? []).filter((_, position) => !found.has(position)).map(nameOf);
  return absent.length > 0 ? `${displayUrl(url)} has no series for ${listNames(absent)}` : undefined;
}
