import * as z from 'zod';
import type { NodeBrief } from '../../engine/brief.js';
import type { HistorySeries } from '../../history/history.js';
import { NODE_CONDITIONS, type NodeCondition } from '../../model/explanation.js';
import { scaledBy } from '../../model/group-spec.js';
import { LIMITS } from '../../model/limits.js';
import type { Topology } from '../../model/records.js';
import { ruleSetsOf } from '../../model/rule-set.js';
import { OWN_METRIC_PREFIX } from '../../model/sample.js';
import { mapping } from '../../model/schema-parts.js';
import { maySee } from '../../model/visibility.js';
import { usualInterval } from '../../simulate/trial/recorded-metric.js';
import { TidemarkError } from '../../util/errors.js';
import { inTurns, mapInTurns, sorted } from '../../util/slices.js';
import { formatTime } from '../../util/text.js';
import {
  type ArrivingItem,
  type ArrivingResource,
  arrivingSchema,
  type OverviewItem,
  type OverviewResource,
  overviewSchema,
} from '../console-resources.js';
import { type Reader, route } from '../declare.js';
import { API, type Call, type Route } from '../route.js';

const GRAVEST_FIRST: NodeCondition[] = [
  'failing',
  'count_uncertain',
  'capacity_missing',
  'source_failing',
  'blind',
  'flapping',
  'at_max',
  'paused',
  'pinned',
];
const MOST_INSTALLS = 5000;
const ARRIVING_SECONDS = 300;

function pageFields(usual: number, most: number): Record<'_size' | '_offset', z.ZodType<number>> {
  const whole = z.coerce.number().int().min(0);
  return { _size: whole.max(most).default(usual), _offset: whole.default(0) };
}

const _search = z.string().toLowerCase().default('');
const overviewQuery = mapping({ ...pageFields(50, 1000), _search, condition: z.enum(NODE_CONDITIONS).optional() });
const arrivingQuery = mapping({ ...pageFields(10, 50), _search, deployment_id: z.string().optional() });

/** From memory, by name. */
async function visibleTopologies({ services, tenant, viewer }: Call): Promise<Topology[]> {
  await services.catchUp();
  return [...services.catalog.all()]
    .filter(({ deployment }) => deployment.tenant === tenant && maySee(viewer, deployment))
    .sort((a, b) => (a.deployment.deployment < b.deployment.deployment ? -1 : 1));
}

function gravity([gravest]: NodeCondition[]): number {
  return gravest ? GRAVEST_FIRST.indexOf(gravest) : GRAVEST_FIRST.length;
}

/** No policy judges a node whose install failed, so only its execution tells. */
async function failedInstalls({ services, tenant }: Call, topologies: Topology[]): Promise<NodeBrief[]> {
  const waiting = topologies.flatMap(({ nodes }) =>
    nodes.filter(({ state, heldBy }) => state.installedAt === undefined && !heldBy),
  );
  if (waiting.length === 0) return [];
  const { items } = await services.store.page('executions', {
    tenant,
    viewer: undefined,
    filters: [
      { column: 'workflow', values: ['install', 'uninstall'] },
      {
        column: 'deployment',
        values: [...new Set(waiting.map(({ deployment }) => deployment))].slice(0, MOST_INSTALLS),
      },
    ],
    sort: [{ column: 'sequence', descending: true }],
    size: MOST_INSTALLS,
    offset: 0,
  });
  const latest = new Map(items.reverse().map((row) => [row.deployment, row]));
  return waiting.flatMap(({ deployment, node }): NodeBrief[] => {
    const row = latest.get(deployment);
    return row?.status === 'failed'
      ? [{ deployment, node, conditions: ['failing'], reason: `${row.workflow} failed: ${row.error}` }]
      : [];
  });
}

/** The nodes that need attention come first, and then those that policies scale. */
function overviewItem(
  {
    deployment: {
      deployment: id,
      spec: { groups },
    },
    nodes,
  }: Topology,
  briefs: Map<string, NodeBrief>,
): OverviewItem {
  const scaled = new Set(Object.values(groups).flatMap(scaledBy));
  const rank = (node: OverviewItem['nodes'][number]): number =>
    2 * gravity(node.conditions) + Number(!scaled.has(node.id));
  const presented = nodes.map(({ node, spec, state: { count, installedAt, lastChange } }) => {
    const brief = briefs.get(`${id}/${node}`);
    return {
      id: node,
      installed: installedAt !== undefined,
      count,
      min: spec.instances.min,
      max: spec.instances.max,
      last_change: lastChange ? { at: formatTime(lastChange.at), direction: lastChange.direction } : null,
      conditions: GRAVEST_FIRST.filter((condition) => brief?.conditions.includes(condition)),
      reason: brief?.reason ?? null,
    };
  });
  return {
    id,
    conditions: GRAVEST_FIRST.filter((condition) => presented.some(({ conditions }) => conditions.includes(condition))),
    nodes: presented.sort((a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1)),
  };
}

async function overview(call: Call, read: Reader<unknown, typeof overviewQuery>): Promise<OverviewResource> {
  const { _size: size, _offset: offset, _search: text, condition } = read.query();
  const topologies = await visibleTopologies(call);
  const briefs = new Map(
    [...(await call.services.briefs(call.tenant)), ...(await failedInstalls(call, topologies))].map((each) => [
      `${each.deployment}/${each.node}`,
      each,
    ]),
  );
  const all = await mapInTurns(topologies, (topology) => overviewItem(topology, briefs));
  const matching = all
    .filter(({ conditions }) => !condition || conditions.includes(condition))
    .filter((item) => [item, ...item.nodes].some(({ id }) => id.toLowerCase().includes(text)))
    .sort((a, b) => gravity(a.conditions) - gravity(b.conditions));
  const counts = GRAVEST_FIRST.map((each) => [each, all.filter(({ conditions }) => conditions.includes(each)).length]);
  return {
    items: matching.slice(offset, offset + size),
    metadata: { pagination: { total: matching.length, size, offset } },
    totals: { deployments: all.length, conditions: Object.fromEntries(counts) },
  };
}

async function describeMetrics(
  { deployment, nodes }: Topology,
  recent: HistorySeries[],
): Promise<ArrivingItem['metrics']> {
  const found = new Map<string, { node: string; metric: string; series: HistorySeries[]; readers: string[] }>();
  const entry = (node: string, metric: string): { series: HistorySeries[]; readers: string[] } => {
    const key = `${node}\n${metric}`;
    const known = found.get(key) ?? { node, metric, series: [], readers: [] };
    found.set(key, known);
    return known;
  };
  await mapInTurns(recent, (series) => {
    if (!series.metric.startsWith(OWN_METRIC_PREFIX)) entry(series.node, series.metric).series.push(series);
  });
  await mapInTurns(nodes, ({ node, spec }) => {
    for (const { rules } of ruleSetsOf(node, spec, deployment.spec.groups))
      for (const { name, members, metric } of rules)
        for (const member of members) entry(member, metric).readers.push(name);
  });
  for (const [group, { members, policies }] of Object.entries(deployment.spec.groups))
    for (const [name, policy] of Object.entries(policies))
      if (policy.type === 'heal')
        for (const member of members) entry(member, policy.metric).readers.push(`${group}.${name}`);

  const readFirst = sorted(
    [...found],
    ([a, first], [b, second]) => Number(!first.readers.length) - Number(!second.readers.length) || (a < b ? -1 : 1),
  );
  return mapInTurns(await inTurns(readFirst), ([, { node, metric, series, readers }]) => {
    const last = series.flatMap(({ points }) => points.slice(-1));
    const values = last.map(([, value]) => value);
    const [first] = series;
    return {
      node_id: node,
      metric,
      scope: first ? (series.some(({ instance }) => instance !== undefined) ? 'instance' : 'node') : null,
      reporters: series.length,
      interval: usualInterval(series) ?? null,
      latest: first
        ? {
            time: formatTime(Math.max(...last.map(([time]) => time))),
            lowest: Math.min(...values),
            highest: Math.max(...values),
          }
        : null,
      read_by: readers,
    };
  });
}

async function arrivingAt({ services: { history, clock } }: Call, topology: Topology): Promise<ArrivingItem> {
  const { tenant, deployment } = topology.deployment;
  const to = clock.now();
  try {
    const recent = await history.query({ tenant, deployment, from: to - ARRIVING_SECONDS, to: to + LIMITS.clockLead });
    return { id: deployment, fault: null, metrics: await describeMetrics(topology, recent) };
  } catch (error) {
    if (!(error instanceof TidemarkError)) throw error;
    return { id: deployment, fault: error.message, metrics: [] };
  }
}

async function arriving(call: Call, read: Reader<unknown, typeof arrivingQuery>): Promise<ArrivingResource> {
  const { _size: size, _offset: offset, _search: text, deployment_id: only } = read.query();
  const matching = (await visibleTopologies(call)).filter(
    ({ deployment }) =>
      deployment.deployment.toLowerCase().includes(text) && (only ?? deployment.deployment) === deployment.deployment,
  );
  const items: ArrivingItem[] = [];
  for (const topology of matching.slice(offset, offset + size)) items.push(await arrivingAt(call, topology));
  return { items, metadata: { pagination: { total: matching.length, size, offset } }, seconds: ARRIVING_SECONDS };
}

export const overviewRoutes: Route[] = [
  route({
    method: 'GET',
    path: `${API}/overview`,
    summary: 'List deployments, with those that need attention first',
    query: overviewQuery,
    reply: overviewSchema,
    handle: overview,
  }),
  route({
    method: 'GET',
    path: `${API}/arriving-metrics`,
    summary: "List each deployment's recent metrics, and the policies that read them",
    query: arrivingQuery,
    reply: arrivingSchema,
    handle: arriving,
  }),
];
