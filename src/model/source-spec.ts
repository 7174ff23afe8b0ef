import * as z from 'zod';
import { type FleetSource, type InstanceSource, newMetric, type SourceDefinition } from '../sources/definition.js';
import { type BuiltInSources, SOURCES } from '../sources/list.js';
import { own, quote } from '../util/text.js';
import { type QueryInput, type QuerySpec, querySchema, sourceOf } from './query-spec.js';
import { nameQueueMetrics, type QueueMetrics } from './queue-counts.js';
import { mapping, metricName } from './schema-parts.js';

type NamedKeys = {
  [Key in keyof BuiltInSources as BuiltInSources[Key]['scope'] extends 'instance' | 'fleet'
    ? Key
    : never]: BuiltInSources[Key] extends { schema: infer Schema extends z.ZodType } ? z.ZodOptional<Schema> : never;
};
type SourceKeys = NamedKeys & { queries: z.ZodOptional<z.ZodRecord<z.ZodString, z.ZodType<QuerySpec, QueryInput>>> };
export type PolledNode = z.output<z.ZodObject<SourceKeys>>;

/** A source as one node uses it. */
export interface SourceUse<Source = SourceDefinition | undefined> {
  /** Undefined where its plug-in is not loaded. */
  source: Source;
  spec: Record<string, unknown> & { interval: number };
}

export const INSTANCE_SOURCES = SOURCES.filter((source) => source.scope === 'instance');
const FLEET_SOURCES = SOURCES.filter((source) => source.scope === 'fleet');
/** Those that are keys of a node. */
export const KEYED_SOURCES = [...INSTANCE_SOURCES, ...FLEET_SOURCES];

/** The keys of a node that say what is polled. */
export function sourceKeys(): SourceKeys {
  const keys = Object.fromEntries(KEYED_SOURCES.map(({ key, schema }) => [key, schema.optional()]));
  return {
    ...(keys as NamedKeys),
    queries: z.record(newMetric, querySchema()).superRefine(checkMetricNames).optional(),
  };
}

function usesOf<Source extends SourceDefinition>(sources: Source[], node: PolledNode): SourceUse<Source>[] {
  return sources.flatMap((source) => {
    const spec = node[source.key as keyof NamedKeys];
    return spec ? [{ source, spec }] : [];
  });
}

export function instanceSourcesOf(node: PolledNode): SourceUse<InstanceSource>[] {
  return usesOf(INSTANCE_SOURCES, node);
}

export function fleetSourcesOf(node: PolledNode): SourceUse<FleetSource>[] {
  return usesOf(FLEET_SOURCES, node);
}

/** Each with its place in the node, such as `queries.jobs`. */
export function sourcesOf(node: PolledNode): (SourceUse & { path: string })[] {
  const queries = Object.entries(node.queries ?? {});
  return [
    ...usesOf(KEYED_SOURCES, node).map((use) => ({ ...use, path: use.source.key })),
    ...queries.map(([name, spec]) => ({ source: sourceOf(spec), spec, path: `queries.${name}` })),
  ];
}

/** Undefined where the query is no queue, and gives one number under its own name. */
export function queueMetrics(name: string, query: QuerySpec): QueueMetrics | undefined {
  const figures = sourceOf(query)?.queue?.(query);
  return figures && nameQueueMetrics(name, figures);
}

export function metricsOfQuery(name: string, query: QuerySpec): string[] {
  return Object.values(queueMetrics(name, query) ?? [name]);
}

function checkMetricNames(queries: Record<string, QuerySpec>, context: z.RefinementCtx): void {
  for (const [name, query] of Object.entries(queries)) {
    for (const metric of metricsOfQuery(name, query).slice(1)) {
      if (Object.hasOwn(queries, metric))
        context.addIssue({ code: 'custom', path: [metric], message: `the query ${name} gives this metric already` });
      else if (!newMetric.safeParse(metric).success)
        context.addIssue({ code: 'custom', path: [name], message: `${quote(metric)} cannot name a metric` });
    }
  }
}

/** By node-level metric, the query that gives it. */
export function queriedMetrics({ queries = {} }: PolledNode): Map<string, QuerySpec> {
  return new Map(
    Object.entries(queries).flatMap(([name, query]) => metricsOfQuery(name, query).map((metric) => [metric, query])),
  );
}

/** By metric, the interval of the one poll that gives it for the node, or for all its instances. */
export function nodePollIntervals(node: PolledNode): Map<string, number> {
  const intervals = new Map([...queriedMetrics(node)].map(([metric, { interval }]) => [metric, interval]));
  for (const { source, spec } of fleetSourcesOf(node))
    for (const metric of source.metrics(spec))
      intervals.set(metric, Math.max(spec.interval, intervals.get(metric) ?? 0));
  return intervals;
}

/** Whether a diff may show the text at this path within the node. */
export function sourceShows(node: PolledNode, [section, name = '', key = '']: string[]): boolean {
  if (section !== 'queries') return KEYED_SOURCES.some((each) => each.key === section && each.shown.includes(name));
  const query = own(node.queries ?? {}, name);
  return query !== undefined && sourceOf(query)?.shown.includes(key) === true;
}

/** The labels, tags or attributes that say where a sample belongs. */
export const labelsSchema = mapping({
  deployment: metricName.optional(),
  node: metricName.optional(),
  instance: metricName.optional(),
});

export type LabelMapping = z.output<typeof labelsSchema>;
