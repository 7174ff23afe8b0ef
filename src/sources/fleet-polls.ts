import { metricsRead } from '../ingest/matching/metrics-read.js';
import { driverPart } from '../model/authorship.js';
import type { NodeRecord, Topology } from '../model/records.js';
import { powerOf } from '../model/running-code.js';
import { withSecrets } from '../model/secret-text.js';
import { fleetSourcesOf } from '../model/source-spec.js';
import type { Secrets } from '../store/secrets.js';
import type { FleetPoll } from './fleet-reading.js';
import type { Poll } from './poller.js';
import { type PollServices, runReported } from './reported-poll.js';

function driverLender({ tenant, deployment, spec: { driver } }: NodeRecord, secrets: Secrets): FleetPoll['withDriver'] {
  return async (work) => {
    const { id: part } = driverPart(driver);
    if (powerOf(driver)) await secrets.judge.demandCode({ tenant, deployment, part }, `the ${driver.type} driver`);
    return withSecrets(driver, secrets.readerFor({ tenant, deployment }, part), work);
  };
}

/** One poll for each source of an installed node that tells of all its instances at once. */
export function* fleetPolls(topology: Topology, services: PollServices): Iterable<Poll> {
  const { intake, outbound, clock, secrets } = services;
  const { createdAt, baseDir } = topology.deployment;
  for (const record of topology.nodes) {
    const { tenant, deployment, node, state } = record;
    for (const use of state.installedAt === undefined ? [] : fleetSourcesOf(record.spec)) {
      const { source, spec } = use;
      const poll = { record, use, poll: source.label, instance: undefined, metrics: source.metrics(spec) };
      const run = (signal: AbortSignal): Promise<void> =>
        runReported(poll, services, signal, async (revealed, notePartial) => {
          const { values, partial } = await (await source.load()).read(revealed, {
            outbound,
            clock,
            signal,
            baseDir,
            isRead: (metric) => metricsRead(topology.deployment.spec).has(metric),
            withDriver: driverLender(record, secrets),
          });
          if (partial) notePartial(partial);
          const time = clock.now();
          const refusal = await intake.accept(values.map((value) => ({ tenant, deployment, node, time, ...value })));
          if (refusal) throw new Error(refusal);
          return undefined;
        });
      const settings = JSON.stringify([createdAt, spec, record.spec.driver]);
      // Like a query it is one for the node, and so must not wait behind the polls of instances.
      yield { node: record, label: source.label, source: 'query', interval: spec.interval, settings, run };
    }
  }
}
