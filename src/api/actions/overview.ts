import type { NodeBrief } from '../../engine/brief.js';
import type { NodeCondition } from '../../model/explanation.js';
import { scaledBy } from '../../model/group-spec.js';
import type { Topology } from '../../model/records.js';
import { maySee } from '../../model/visibility.js';
import { naturalOrder } from '../../util/natural-order.js';
import { mapInTurns } from '../../util/slices.js';
import { formatTime } from '../../util/text.js';
import type { OverviewItem, OverviewResource } from '../console-resources.js';
import type { Call } from '../route.js';

const GRAVEST_FIRST: NodeCondition[] = [
  'failing',
  'crash_loop',
  'count_uncertain',
  'capacity_missing',
  'stalled',
  'source_failing',
  'blind',
  'flapping',
  'at_max',
  'over_budget',
  'paused',
  'pinned',
  'scale_in_held',
];
const MOST_INSTALLS = 5000;

export type Search = { _size: number; _offset: number; _search: string };

/** The deployments that the caller may see, sorted by name. They come from the catalog in memory. */
export async function visibleTopologies({ services, tenant, viewer }: Call): Promise<Topology[]> {
  await services.catchUp();
  return [...services.catalog.all()]
    .filter(({ deployment }) => deployment.tenant === tenant && maySee(viewer, deployment))
    .sort((a, b) => naturalOrder(a.deployment.deployment, b.deployment.deployment));
}

function gravity([gravest]: NodeCondition[]): number {
  return gravest ? GRAVEST_FIRST.indexOf(gravest) : GRAVEST_FIRST.length;
}

/** Each item's place in an order. A deployment goes by its first node, and `index` is its place by name. */
const SORT_KEYS: Record<string, (item: OverviewItem, index: number) => number> = {
  id: (_item, index) => index,
  state: ({ conditions }) => gravity(conditions),
  count: ({ nodes }) => nodes[0]?.count ?? 0,
  last_change: ({ nodes }) => (nodes[0]?.last_change ? Date.parse(nodes[0].last_change.at) : 0),
};
export const OVERVIEW_SORTS = Object.keys(SORT_KEYS);

function inOrder(items: OverviewItem[], sort: string): OverviewItem[] {
  const keyOf = SORT_KEYS[sort.replace('-', '')] as (typeof SORT_KEYS)[string];
  const sign = sort.startsWith('-') ? -1 : 1;
  return items
    .map((item, index) => ({ item, key: sign * keyOf(item, index) }))
    .sort((a, b) => a.key - b.key)
    .map(({ item }) => item);
}

/** The engine does not evaluate a node that is not installed, so a failed install is read from its execution. */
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
  const presented = nodes.map(({ node, spec, state: { count, installedAt, lastChange, shadow } }) => {
    const brief = briefs.get(`${id}/${node}`);
    return {
      id: node,
      installed: installedAt !== undefined,
      count,
      shadow_count: shadow?.count ?? null,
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
    nodes: presented.sort((a, b) => rank(a) - rank(b) || naturalOrder(a.id, b.id)),
  };
}

export async function overview(
  call: Call,
  query: Search & { _sort: string; condition?: NodeCondition },
): Promise<OverviewResource> {
  const { _size: size, _offset: offset, _search: text, condition } = query;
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
    .filter((item) => [item, ...item.nodes].some(({ id }) => id.toLowerCase().includes(text)));
  const counts = GRAVEST_FIRST.map((each) => [each, all.filter(({ conditions }) => conditions.includes(each)).length]);
  return {
    items: inOrder(matching, query._sort).slice(offset, offset + size),
    metadata: { pagination: { total: matching.length, size, offset } },
    totals: { deployments: all.length, conditions: Object.fromEntries(counts) },
  };
}
