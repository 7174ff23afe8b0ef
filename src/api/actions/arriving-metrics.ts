import type { HistorySeries } from '../../history/history.js';
import { LIMITS } from '../../model/limits.js';
import type { Topology } from '../../model/records.js';
import { ruleSetsOf } from '../../model/rule-set.js';
import { OWN_METRIC_PREFIX } from '../../model/sample.js';
import { decides } from '../../policy/list.js';
import { usualInterval } from '../../simulate/trial/recorded-metric.js';
import { TidemarkError } from '../../util/errors.js';
import { naturalOrder } from '../../util/natural-order.js';
import { inTurns, mapInTurns, sorted } from '../../util/slices.js';
import { formatTime } from '../../util/text.js';
import type { ArrivingItem, ArrivingResource } from '../console-resources.js';
import type { Call } from '../route.js';
import { type Search, visibleTopologies } from './overview.js';

const ARRIVING_SECONDS = 300;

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
      for (const { name, members, metric, inputs = {} } of rules)
        for (const member of members) {
          entry(member, metric).readers.push(name);
          // An input that does not arrive need not be missing.
          for (const input of Object.values(inputs)) found.get(`${member}\n${input.metric}`)?.readers.push(name);
        }
  });
  for (const [group, { members, policies }] of Object.entries(deployment.spec.groups))
    for (const [name, policy] of Object.entries(policies))
      if (decides(policy, 'repairs'))
        for (const member of members) entry(member, policy.metric).readers.push(`${group}.${name}`);

  const readFirst = sorted(
    [...found],
    ([a, first], [b, second]) => Number(!first.readers.length) - Number(!second.readers.length) || naturalOrder(a, b),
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

export async function arrivingMetrics(
  call: Call,
  query: Search & { deployment_id?: string },
): Promise<ArrivingResource> {
  const { _size: size, _offset: offset, _search: text, deployment_id: only } = query;
  const matching = (await visibleTopologies(call)).filter(
    ({ deployment }) =>
      deployment.deployment.toLowerCase().includes(text) && (only ?? deployment.deployment) === deployment.deployment,
  );
  const items: ArrivingItem[] = [];
  for (const topology of matching.slice(offset, offset + size)) items.push(await arrivingAt(call, topology));
  return { items, metadata: { pagination: { total: matching.length, size, offset } }, seconds: ARRIVING_SECONDS };
}
