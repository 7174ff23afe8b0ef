import { readJmx } from '../collect/jolokia.js';
import type { Clock } from '../model/clock.js';
import type { Topology } from '../model/records.js';
import { withSecrets } from '../model/secret-text.js';
import type { OutboundPolicy } from '../net/outbound.js';
import type { Secrets } from '../store/secrets.js';
import type { Intake } from './intake.js';
import type { Poll } from './poller.js';

/** One poll for each started instance of a node that lists JMX metrics. */
export function* jmxPolls(
  { nodes, instances }: Topology,
  intake: Intake,
  { outbound, secrets }: { outbound: OutboundPolicy; secrets: Secrets },
  clock: Clock,
): Iterable<Poll> {
  for (const record of nodes) {
    const { jmx } = record.spec;
    if (!jmx) continue;
    for (const { tenant, deployment, node, instance, state, properties } of instances) {
      if (node !== record.node || state !== 'started') continue;
      const run = async (signal: AbortSignal): Promise<void> => {
        const { values, failures } = await withSecrets(jmx, secrets.readerFor(record), async (spec, mask) => {
          const reading = await readJmx(spec, { instance, ...properties }, outbound, signal);
          return { ...reading, failures: reading.failures.map(mask) };
        });
        const time = clock.now();
        await intake.accept(
          values.map(([metric, value]) => ({ tenant, deployment, node, instance, metric, time, value })),
        );
        if (failures.length > 0) throw new Error(failures.join('; '));
      };
      yield { node: record, label: `JMX of ${instance}`, source: 'jmx', interval: jmx.interval, run };
    }
  }
}
