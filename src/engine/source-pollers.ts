import { expositionParser } from '../collect/exposition.js';
import { authorization, fill, pollTimeout, withoutCredentials } from '../collect/polling.js';
import { runQuery } from '../collect/query.js';
import type { Clock } from '../model/clock.js';
import type { InstanceRecord, Topology } from '../model/records.js';
import { END_OF_SERIES } from '../model/sample.js';
import { withSecrets } from '../model/secret-text.js';
import type { ScrapeSpec } from '../model/source-spec.js';
import { listNames } from '../model/text.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { displayUrl } from '../net/request.js';
import type { Secrets } from '../store/secrets.js';
import type { Intake } from './intake.js';
import type { Poll } from './poller.js';

interface Reach {
  outbound: OutboundPolicy;
  secrets: Secrets;
}

const ACCEPT = 'text/plain;version=0.0.4,application/openmetrics-text;version=1.0.0;q=0.5,*/*;q=0.1';

async function scrape(
  spec: ScrapeSpec,
  { tenant, deployment, node, instance, properties }: InstanceRecord,
  intake: Intake,
  outbound: OutboundPolicy,
  signal: AbortSignal,
): Promise<void> {
  const url = fill(spec.url, { instance, ...properties });
  const headers = { accept: ACCEPT, ...authorization(spec) };
  const { status, text } = await outbound.send({
    method: 'GET',
    url,
    headers,
    timeout: pollTimeout(spec.interval),
    signal,
  });
  if (status !== 200) throw new Error(`${displayUrl(url)} answered ${status}`);
  const found = new Set<number>();
  const parse = expositionParser({ deployment, node, instance }, spec.metrics, found);
  // An unreadable line is told to whoever may see this node, and is kept out of the whole tenant's examples.
  let unreadable: string | undefined;
  const { errors } = await intake.push(
    { tenant, within: deployment },
    (input: string, sink) =>
      parse(input, {
        sample: (reported, line) => sink.sample(reported, line),
        reject(cause, line) {
          unreadable ??= `line ${line}: ${withoutCredentials(cause, spec)}`;
        },
      }),
    text,
  );
  const absent = (spec.metrics ?? []).flatMap((selection, position) =>
    found.has(position) ? [] : typeof selection === 'string' ? selection : (selection.as ?? selection.metric),
  );
  const fault = unreadable ?? (errors[0] && `line ${errors[0].line}: ${errors[0].message}`);
  if (fault) throw new Error(`${displayUrl(url)}, ${fault}`);
  if (absent.length > 0) throw new Error(`${displayUrl(url)} has no series for ${listNames(absent)}`);
}

/** One poll for each started instance of a node that is scraped. */
export function* scrapePolls(
  { nodes, instances }: Topology,
  intake: Intake,
  { outbound, secrets }: Reach,
): Iterable<Poll> {
  for (const record of nodes) {
    const spec = record.spec.scrape;
    if (!spec) continue;
    for (const instance of instances) {
      if (instance.node !== record.node || instance.state !== 'started') continue;
      const run = (signal: AbortSignal): Promise<void> =>
        withSecrets(spec, secrets.readerFor(record), (revealed) =>
          scrape(revealed, instance, intake, outbound, signal),
        );
      yield {
        node: record,
        label: `the scrape of ${instance.instance}`,
        source: 'scrape',
        interval: spec.interval,
        run,
      };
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
    const { tenant, deployment, node, spec, state } = record;
    if (!spec.queries || state.installedAt === undefined) continue;
    for (const [metric, query] of Object.entries(spec.queries)) {
      const run = async (signal: AbortSignal): Promise<void> => {
        const value = await withSecrets(query, secrets.readerFor(record), (revealed) =>
          runQuery(revealed, outbound, signal),
        );
        const time = clock.now();
        const sample = { tenant, deployment, node, instance: undefined, metric, time, value: value ?? END_OF_SERIES };
        await intake.accept([sample]);
      };
      yield { node: record, label: `the query ${metric}`, source: 'query', interval: query.interval, run };
    }
  }
}
