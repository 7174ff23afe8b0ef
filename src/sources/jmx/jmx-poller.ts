import type { Intake } from '../../ingest/intake.js';
import type { Topology } from '../../model/records.js';
import type { Clock } from '../../util/clock.js';
import { listNames } from '../../util/text.js';
import type { Poll } from '../poller.js';
import { SetupError } from '../polling.js';
import { type Reach, runReported } from '../reported-poll.js';
import { startedInstances } from '../source-pollers.js';
import { readJmx } from './jolokia.js';

/** One poll for each started instance of a node that lists JMX metrics. */
export function* jmxPolls(
  topology: Topology,
  intake: Intake,
  { outbound, secrets }: Reach,
  clock: Clock,
): Iterable<Poll> {
  for (const [record, instances] of startedInstances(topology, 'jmx')) {
    const spec = record.spec.jmx;
    if (!spec) continue;
    const metrics = Object.keys(spec.metrics);
    for (const { tenant, deployment, node, instance, properties } of instances) {
      const label = `JMX of ${instance}`;
      const run = (signal: AbortSignal): Promise<void> =>
        runReported(
          { record, spec, poll: label, instance, metrics },
          intake,
          secrets,
          signal,
          async (revealed, notePartial) => {
            const { values, failures } = await readJmx(
              revealed,
              { instance, ...properties },
              outbound,
              signal,
              (steps) => intake.inTurns(record, steps),
            );
            if (failures.length > 0) {
              const cause = listNames(failures.map((failure) => failure.join(': ')));
              if (values.length === 0) throw new Error(cause);
              // Each metric has an answer of its own, so the others are whole.
              notePartial(
                cause,
                failures.map(([metric]) => metric),
              );
            }
            const time = clock.now();
            const refusal = await intake.accept(
              values.map(([metric, value]) => ({ tenant, deployment, node, instance, metric, time, value })),
            );
            if (refusal) throw new SetupError(refusal);
            return undefined;
          },
        );
      yield { node: record, label, source: 'jmx', interval: spec.interval, run };
    }
  }
}
