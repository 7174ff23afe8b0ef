import type { DeploymentStatusResource, NodeResource, StatusResource } from '../api/resources.js';
import type { SampleExample } from '../ingest/sample-ledger.js';
import type { Explanation, PolicyExplanation, SideExplanation } from '../model/explanation.js';
import { rounded } from '../policy/wording.js';
import { formatDuration } from '../util/duration.js';
import { asText, type JsonObject } from '../util/json.js';
import { naturalOrder } from '../util/natural-order.js';
import { formatNumber } from '../util/text.js';
import { type Cell, sections, shortTime, table } from './output.js';
import { shadowView } from './shadow-view.js';

type NodeStatus = DeploymentStatusResource['nodes'][number];

function byName<Item extends { id: string }>(items: Item[]): Item[] {
  return items.toSorted((a, b) => naturalOrder(a.id, b.id));
}

function stateOf(node: NodeStatus): string {
  if (node.execution_id) return 'changing';
  if (!node.installed) return 'not installed';
  const { conditions = [], cooldown_until } = node.explanation ?? {};
  if (!node.explanation) return 'not being evaluated';
  const states = [...(node.shadow ? ['shadow'] : []), ...conditions, ...(cooldown_until ? ['cooling down'] : [])];
  return states.join(', ').replaceAll('_', ' ') || 'ok';
}

function boundsOf(node: NodeResource): string {
  return `${node.min_number_of_instances}..${node.max_number_of_instances}`;
}

const NODE_COLUMNS = ['NODE', 'DRIVER', 'COUNT', 'BOUNDS', 'STATE', 'DESIRED', 'STARTING', 'READY', 'DRAINING'];

function nodeRow(node: NodeStatus): Cell[] {
  const { desired = null, starting = null, ready = null, draining = null } = node.explanation?.instances ?? {};
  return [
    node.id,
    node.driver,
    node.number_of_instances,
    boundsOf(node),
    stateOf(node),
    desired,
    starting,
    ready,
    draining,
  ];
}

function protectionsOf(nodes: NodeStatus[]): string | false {
  const rows = nodes
    .flatMap(({ protections = [] }) => protections)
    .map(({ instance_id, by, until, reason }) => [instance_id, by, shortTime(until), reason]);
  return rows.length > 0 && table(['PROTECTED', 'BY', 'UNTIL', 'REASON'], rows);
}

export function propertiesCell(properties: JsonObject): Cell {
  return Object.entries(properties)
    .map(([key, value]) => `${key}=${asText(value)}`)
    .join(' ');
}

function warningsOf(deployments: DeploymentStatusResource[]): string {
  const lines = deployments.flatMap(({ id, nodes }) =>
    nodes.flatMap((node) => (node.explanation?.warnings ?? []).map((text) => `warning: ${id}/${node.id}: ${text}`)),
  );
  return lines.join('\n');
}

function examplesOf(title: string, examples: SampleExample[]): string | false {
  const rows = examples.slice(0, 5).map(({ time, name, cause }) => [shortTime(time), name || null, cause]);
  return rows.length > 0 && `${title}\n${table(['LAST SEEN', 'NAME', 'CAUSE'], rows)}`;
}

function serverView({ samples, services }: StatusResource): string {
  return sections(
    services
      .filter(({ detail }) => detail)
      .map(
        ({ name, backend, healthy, detail }) => `warning: ${name} (${backend})${healthy ? '' : ' is down'}: ${detail}`,
      )
      .join('\n'),
    `Samples since the server started: ${samples.accepted} accepted, ${samples.unmatched} unmatched, ${samples.rejected} rejected`,
    examplesOf('Samples that matched nothing:', samples.unmatched_examples),
    examplesOf('Rejected samples:', samples.rejected_examples),
  );
}

export function overview(deployments: DeploymentStatusResource[], server: StatusResource): string {
  const rows = byName(deployments).flatMap(({ id, nodes }) => byName(nodes).map((node) => [id, ...nodeRow(node)]));
  return sections(
    rows.length > 0
      ? table(['DEPLOYMENT', ...NODE_COLUMNS], rows)
      : 'There are no deployments yet. Add one with "tidemark apply FILE".',
    shadowView(deployments.flatMap(({ id, nodes }) => nodes.map((node) => ({ ...node, id: `${id}/${node.id}` })))),
    warningsOf(deployments),
    serverView(server),
  );
}

export function deploymentView(deployment: DeploymentStatusResource, server: StatusResource): string {
  const { nodes } = deployment;
  const instances = nodes
    .flatMap((node) => node.instances)
    .map(({ id, state, draining, started_at, runtime_properties }) => [
      id,
      draining ? 'draining' : state,
      shortTime(started_at),
      propertiesCell(runtime_properties),
    ]);
  return sections(
    table(NODE_COLUMNS, byName(nodes).map(nodeRow)),
    shadowView(nodes),
    instances.length > 0 && table(['INSTANCE', 'STATE', 'STARTED', 'PROPERTIES'], instances),
    protectionsOf(nodes),
    nodes.flatMap(({ explanation }) => explanation?.headline ?? explanation?.summary ?? []).join('\n'),
    warningsOf([deployment]),
    serverView(server),
  );
}

function sideCell(side: SideExplanation | null): Cell {
  if (!side) return null;
  const timer =
    side.breaching_for === null ? '' : ` ${formatDuration(side.breaching_for)}/${formatDuration(side.stability)}`;
  return `${side.condition}: ${side.status.replace('_', ' ')}${timer}`;
}

function valueCell(value: number | null): Cell {
  return value === null ? null : formatNumber(value);
}

function aimOf({ high, low, target, forecast, guard, load: carried }: PolicyExplanation): Cell {
  if (target) return `target ${target.value} ± ${formatNumber(target.tolerance * 100)}%`;
  if (guard) return `${guard.condition}: ${guard.open ? 'open' : 'closed'}`;
  if (!forecast && carried) return `capacity ${rounded(carried.capacity)}`;
  if (!forecast) return [sideCell(high), sideCell(low)].filter(Boolean).join('; ') || null;
  const { load, headroom, boot, boot_measured, learned, learned_from_history: recalled } = forecast;
  const source = recalled > 0 ? ` (${formatDuration(recalled)} of it from history)` : '';
  const [ahead, spare] = [load, headroom].map((figure) => Number(figure.toPrecision(4)));
  return `forecast ${ahead} + headroom ${spare}; boot ${formatDuration(boot)} (${boot_measured ? 'measured' : 'assumed'}); learned from ${formatDuration(learned)}${source}`;
}

function policyRow(policy: PolicyExplanation, count: number): Cell[] {
  const { name, dry_run, metric, statistic, window, value, target } = policy;
  // A target is for each instance, so a value that no instance shares must not pass for one instance's.
  const isUnshared = target && count === 0 && value !== null;
  return [
    dry_run ? `${name} (dry run)` : name,
    metric,
    target ? (count === 0 ? 'whole load' : 'load per instance') : statistic,
    formatDuration(window),
    isUnshared ? `${valueCell(value)} in total` : valueCell(value),
    aimOf(policy),
  ];
}

export function explanationView({
  node_id,
  count,
  min,
  max,
  summary,
  headline = summary,
  details = [],
  policies,
  schedules,
  dry_runs,
  shadow,
  warnings,
}: Explanation): string {
  const instances = policies.flatMap(({ name, scope, instances: each }) =>
    byName(each).map(({ id, status, value, cause }) => [
      name,
      scope === 'node' ? `${id} (whole node)` : id,
      valueCell(value),
      cause ? `${status} (${cause.replace('_', ' ')})` : status,
    ]),
  );
  const windows = schedules.flatMap(({ name, min, max, windows: coming }) =>
    coming.map(({ start, end }) => [name, shortTime(start), shortTime(end), min, max]),
  );
  return sections(
    [headline, ...details.map(({ message }) => `  - ${message}`), `  - min ${min}, max ${max}`].join('\n'),
    shadowView([{ id: node_id, shadow }]),
    policies.length > 0 &&
      table(
        ['POLICY', 'METRIC', 'STATISTIC', 'WINDOW', 'VALUE', 'AGAINST'],
        policies.map((policy) => policyRow(policy, shadow?.count ?? count)),
      ),
    windows.length > 0 && table(['SCHEDULE', 'FROM', 'UNTIL', 'MIN', 'MAX'], windows),
    instances.length > 0 && table(['POLICY', 'INSTANCE', 'VALUE', 'STATUS'], instances),
    dry_runs.map((run) => `Dry run ${run.headline ?? `${run.group} would have ${run.to}`}`).join('\n'),
    warnings
      .filter((text) => !headline.includes(text))
      .map((text) => `warning: ${text}`)
      .join('\n'),
  );
}
