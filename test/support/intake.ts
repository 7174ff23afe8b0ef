import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { Intake } from '../../src/ingest/intake.js';
import { runtimeWith } from './basics.js';
import { ManualClock } from './clock.js';
import { shop, specOf } from './documents.js';

export const WEB = { tenant: 't', deployment: 'shop', node: 'web' };

/** A real intake with the deployment `shop`, and no server around it. `samples` gathers what it passes on. */
export function openIntake(document = {}) {
  const clock = new ManualClock();
  const samples = [];
  const spec = specOf(shop(document));
  const listeners = [];
  const intake = new Intake(
    { subscribe: (listener) => listeners.push(listener) },
    (batch) => void samples.push(...batch),
    { retention: 86_400, seriesPerTenant: 100_000 },
    runtimeWith(clock),
  );
  /** @param properties By instance. */
  const deploy = (properties) => {
    const topology = {
      deployment: { spec, authGroups: [] },
      nodes: [{ ...WEB, spec: spec.nodes.web, state: { installedAt: 0 } }],
      instances: Object.keys(properties).map((instance) => ({
        ...WEB,
        instance,
        state: 'started',
        properties: properties[instance],
      })),
    };
    return { topology, followed: listeners[0](WEB, topology) };
  };
  const { topology } = deploy({ web_1: {}, web_2: {} });
  const write = (...lines) =>
    intake.pushLines({ tenant: 't' }, influxFormat(PRECISIONS.s), Buffer.from(`${lines.join('\n')}\n`));
  return { intake, clock, samples, topology, deploy, write };
}
