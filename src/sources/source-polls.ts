import type { StepRunner } from '../ingest/formats/steps.js';
import { metricsRead } from '../ingest/matching/metrics-read.js';
import { sourceOf } from '../model/query-spec.js';
import type { InstanceRecord, Topology } from '../model/records.js';
import { END_OF_SERIES } from '../model/sample.js';
import { instanceSourcesOf, metricsOfQuery } from '../model/source-spec.js';
import { groupBy } from '../util/collections.js';
import { listNames } from '../util/text.js';
import type { SourceDefinition } from './definition.js';
import type { Poll } from './poller.js';
import { SetupError } from './polling.js';
import { type PollServices, runReported } from './reported-poll.js';

const loaded = new WeakMap<SourceDefinition, unknown>();

/** An import() goes through the module loader each time, which is too slow for thousands of polls a second. */
async function codeOf<Code>(source: SourceDefinition & { load(): Promise<Code> }): Promise<Code> {
  if (!loaded.has(source)) loaded.set(source, await source.load());
  return loaded.get(source) as Code;
}

/** One poll for each source and started instance of a node. */
export function* instancePolls({ deployment, nodes, instances }: Topology, services: PollServices): Iterable<Poll> {
  const { intake, outbound, clock } = services;
  let started: Map<string, InstanceRecord[]> | undefined;
  for (const record of nodes) {
    const inTurns: StepRunner = (steps) => intake.inTurns(record, steps);
    for (const use of instanceSourcesOf(record.spec)) {
      const { source, spec } = use;
      const settings = JSON.stringify([deployment.createdAt, spec]);
      let metrics: string[] | undefined;
      started ??= groupBy(
        instances.filter(({ state }) => state === 'started'),
        ({ node }) => node,
      );
      for (const target of started.get(record.node) ?? []) {
        const label = `${source.label} of ${target.instance}`;
        const run = (signal: AbortSignal): Promise<void> => {
          metrics ??= source.metrics(spec, [...metricsRead(deployment.spec).keys()]);
          const poll = { record, use, poll: label, instance: target.instance, metrics };
          return runReported(poll, services, signal, async (revealed, notePartial) =>
            (await codeOf(source)).poll(revealed, { target, intake, outbound, clock, signal, inTurns, notePartial }),
          );
        };
        yield { node: record, label, source: source.key, interval: spec.interval, settings, run };
      }
    }
  }
}

/** One poll for each query of an installed node, even one that is at zero instances. */
export function* queryPolls({ deployment: { createdAt }, nodes }: Topology, services: PollServices): Iterable<Poll> {
  const { intake, outbound, clock } = services;
  for (const record of nodes) {
    const { tenant, deployment, node, state } = record;
    if (!record.spec.queries || state.installedAt === undefined) continue;
    const inTurns: StepRunner = (steps) => intake.inTurns(record, steps);
    for (const [name, spec] of Object.entries(record.spec.queries)) {
      const [label, source, metrics] = [`the query ${name}`, sourceOf(spec), metricsOfQuery(name, spec)];
      const poll = { record, use: { source, spec }, poll: label, instance: undefined, metrics };
      const run = (signal: AbortSignal, identity: object = poll): Promise<void> =>
        runReported(poll, services, signal, async (revealed, notePartial) => {
          if (!source)
            throw new SetupError(
              `the plug-in for its source is not loaded, as none is named by its keys (${listNames(Object.keys(spec))}); add it to the server's plugins`,
            );
          const { values, partial, warning } = await (await codeOf(source)).read(revealed, {
            outbound,
            clock,
            signal,
            inTurns,
            identity,
          });
          if (partial) notePartial(partial);
          const place = { tenant, deployment, node, instance: undefined, time: clock.now() };
          const samples = metrics.flatMap((metric, at) =>
            // What a partial answer lacks may well exist.
            partial && values[at] === undefined ? [] : { ...place, metric, value: values[at] ?? END_OF_SERIES },
          );
          const refusal = await intake.accept(samples);
          if (refusal) throw new Error(refusal);
          return warning;
        });
      yield {
        node: record,
        label,
        source: 'query',
        interval: spec.interval,
        settings: JSON.stringify([createdAt, spec]),
        run,
      };
    }
  }
}
