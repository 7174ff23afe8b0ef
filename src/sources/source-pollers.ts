import { expositionParser } from '../ingest/formats/exposition.js';
import type { Parser } from '../ingest/formats/reported.js';
import type { Intake } from '../ingest/intake.js';
import { metricsRead } from '../ingest/matching/metrics-read.js';
import type { InstanceRecord, NodeRecord, Topology } from '../model/records.js';
import { END_OF_SERIES } from '../model/sample.js';
import type { ScrapeSpec } from '../model/source-spec.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { displayUrl } from '../net/request.js';
import type { Clock } from '../util/clock.js';
import { groupBy } from '../util/collections.js';
import { listNames, matchesWildcards } from '../util/text.js';
import type { Poll } from './poller.js';
import { authorization, badStatus, fill, pollTimeout, withoutCredentials } from './polling.js';
import { runQuery } from './query.js';
import { type NotePartial, type Reach, runReported } from './reported-poll.js';

type Selection = NonNullable<ScrapeSpec['metrics']>[number];

const ACCEPT = 'text/plain;version=0.0.4,application/openmetrics-text;version=1.0.0;q=0.5,*/*;q=0.1';

/** The nodes that have a source, each with its started instances. */
export function startedInstances(
  { nodes, instances }: Topology,
  source: 'scrape' | 'jmx',
): [NodeRecord, InstanceRecord[]][] {
  const polled = nodes.filter(({ spec }) => spec[source]);
  if (polled.length === 0) return [];
  const started = groupBy(
    instances.filter(({ state }) => state === 'started'),
    ({ node }) => node,
  );
  return polled.map((record) => [record, started.get(record.node) ?? []]);
}

function nameOf(selection: Selection): string {
  return typeof selection === 'string' ? selection : (selection.as ?? selection.metric);
}

/** Of the metrics that policies read, those that the selections may give. A tag or a quantile may lengthen a name. */
function selectable(selections: Selection[], { deployment }: Topology): string[] {
  const patterns = selections.map(nameOf).flatMap((name) => [name.split('*'), `${name}.*`.split('*')]);
  return [...metricsRead(deployment.spec.groups).keys()].filter((metric) =>
    patterns.some((pieces) => matchesWildcards(pieces, metric)),
  );
}

/** Returns a warning where a selection matches nothing. Such an answer is whole all the same. */
async function scrape(
  spec: ScrapeSpec,
  { tenant, deployment, node, instance, properties }: InstanceRecord,
  { intake, outbound, notePartial }: { intake: Intake; outbound: OutboundPolicy; notePartial: NotePartial },
  signal: AbortSignal,
): Promise<string | undefined> {
  const url = fill(spec.url, { instance, ...properties });
  const headers = { accept: ACCEPT, ...authorization(spec) };
  const { status, bytes } = await outbound.send({
    method: 'GET',
    url,
    headers,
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

/** One poll for each started instance of a node that is scraped. */
export function* scrapePolls(topology: Topology, intake: Intake, { outbound, secrets }: Reach): Iterable<Poll> {
  for (const [record, instances] of startedInstances(topology, 'scrape')) {
    const spec = record.spec.scrape;
    if (!spec) continue;
    let metrics: string[] | undefined;
    for (const target of instances) {
      const { instance } = target;
      const label = `the scrape of ${instance}`;
      const run = (signal: AbortSignal): Promise<void> => {
        metrics ??= spec.metrics && selectable(spec.metrics, topology);
        return runReported(
          { record, spec, poll: label, instance, metrics },
          intake,
          secrets,
          signal,
          (revealed, notePartial) => scrape(revealed, target, { intake, outbound, notePartial }, signal),
        );
      };
      yield { node: record, label, source: 'scrape', interval: spec.interval, run };
    }
  }
}

/** One poll for each query of an installed node, even one that is at zero instances. */
export function* queryPolls(
  { nodes }: Topology,
  intake: Intake,
  { outbound, secrets }: Reach,
  clock: Clock,
): Iterable<Poll> {
  for (const record of nodes) {
    const { tenant, deployment, node, state } = record;
    if (!record.spec.queries || state.installedAt === undefined) continue;
    for (const [metric, spec] of Object.entries(record.spec.queries)) {
      const label = `the query ${metric}`;
      const poll = { record, spec, poll: label, instance: undefined, metrics: [metric] };
      const run = (signal: AbortSignal): Promise<void> =>
        runReported(poll, intake, secrets, signal, async (query, notePartial) => {
          const reading = await runQuery(query, outbound, signal, (steps) => intake.inTurns(record, steps));
          const tooOld = intake.oldRows.faultOf([tenant, deployment, node, metric].join('\n'), query, reading);
          if (tooOld) throw new Error(reading.partial ?? tooOld);
          if (reading.partial) notePartial(reading.partial);
          // What a partial answer lacks may well exist.
          if (reading.partial && reading.value === undefined) return undefined;
          const value = reading.value ?? END_OF_SERIES;
          const refusal = await intake.accept([
            { tenant, deployment, node, instance: undefined, metric, time: clock.now(), value },
          ]);
          if (refusal) throw new Error(refusal);
          return undefined;
        });
      yield { node: record, label, source: 'query', interval: spec.interval, run };
    }
  }
}
