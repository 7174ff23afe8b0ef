import { CHART_SECONDS } from '../engine/chart-series.js';
import type { HistorySeries } from '../history/history.js';
import { readInSlices } from '../history/slices.js';
import type { DeploymentSpec } from '../model/deployment-spec.js';
import { InstanceGraph } from '../model/instance-graph.js';
import type { NodeRecord, Topology } from '../model/records.js';
import { type Rule, withInputs } from '../model/rule.js';
import { ruleSetsOf } from '../model/rule-set.js';
import { OWN_METRIC_PREFIX, type Point } from '../model/sample.js';
import { suppliersOf } from '../model/trigger-rules.js';
import { decides, makerOf } from '../policy/list.js';
import { Cursor } from '../simulate/trial/recorded-metric.js';
import { runTrial } from '../simulate/trial/trial.js';
import { formatDuration } from '../util/duration.js';
import { TidemarkError } from '../util/errors.js';
import { FairQueue } from '../util/fair-share.js';
import { listNames, plural, quote } from '../util/text.js';
import type { TrialResource } from './console-resources.js';
import type { Services } from './route.js';

export interface TrialRequest {
  topology: Topology;
  /** The deployment's, with the edited group live in it. */
  spec: DeploymentSpec;
  node: NodeRecord;
  range: number;
  unshared: string[];
  signal: AbortSignal;
}

type Outcome = Omit<TrialResource, 'nodes' | 'warnings'>;
type Treatment = TrialResource['metrics'][number]['treated'];

const MOST_POINTS = 900;
const BOOTS_SAMPLED = 20;
const INSTANCES = `${OWN_METRIC_PREFIX}instances`;

/** Four trials run at a time: at most two of one deployment, and three of one tenant. */
const running = new FairQueue<never>(4);

const ASSUMED: Record<Treatment, string> = {
  shared: 'is load: the total that the instances reported is shared among the simulated ones, with no ceiling.',
  unshared: 'does not depend on the count: the simulated instances report what the real ones did.',
  node: 'belongs to the node as a whole, and is used as recorded: the simulated count does not change it.',
  absent: 'has no samples in this range, so the policies that read it are blind.',
};

function valueSeries({ name }: Rule): string {
  return `${OWN_METRIC_PREFIX}policy.${name}.value`;
}

function thresholdOf(rule: Rule, side: 'high' | 'low'): number | null {
  const { role } = rule;
  return (role.kind === 'guard' && role.side === side ? role.limit : rule[side])?.threshold ?? null;
}

/** The latest point at each time, or null where that point is too old. */
function resampled(points: Point[], times: number[]): (number | null)[] {
  const cursor = new Cursor(points);
  let latest: Point | undefined;
  return times.map((time) => {
    latest = cursor.take(time).at(-1) ?? latest;
    return latest && time - latest[0] <= 2 * CHART_SECONDS ? latest[1] : null;
  });
}

/** The samples that the rules read. A simulated instance has one reporter, so the real ones must too. */
async function samplesFor(
  { history }: Services,
  { topology, node }: TrialRequest,
  rules: Rule[],
  from: number,
  to: number,
): Promise<HistorySeries[]> {
  const graph = await InstanceGraph.inTurns(topology);
  const countOf = (name: string): number => topology.nodes.find((each) => each.node === name)?.state.count ?? 1;
  const suppliers = new Set(rules.flatMap(({ members }) => members.flatMap((member) => suppliersOf(graph, member))));
  const metrics = [...new Set(rules.map(({ metric }) => metric))];
  const { tenant, deployment } = node;
  const series = await readInSlices(
    history,
    [...suppliers].map((supplier) => ({ tenant, deployment, node: supplier, metrics, from, to })),
  );
  for (const metric of metrics) {
    const reporting = new Set(
      series.filter((each) => each.metric === metric && each.instance).map((each) => each.node),
    );
    const factors = [...reporting].flatMap((name) => graph.nodeLineage(name).filter((each) => each !== node.node));
    if (reporting.size > 1 || factors.some((name) => countOf(name) > 1))
      throw new TidemarkError(
        'illegal_action_error',
        `a trial needs one reporter of ${quote(metric)} for each instance of "${node.node}", and here there are several`,
      );
  }
  return series;
}

/** How many actions were taken since `from`, and the median seconds that the latest scale-outs took. */
async function pastActions(
  { store }: Services,
  { tenant, deployment, node }: NodeRecord,
  from: number,
): Promise<{ taken: number; boot: number | undefined }> {
  const latest = (actions: string[], since?: number): ReturnType<typeof store.page<'decisions'>> =>
    store.page('decisions', {
      tenant,
      viewer: undefined,
      filters: [
        { column: 'deployment', values: [deployment] },
        { column: 'node', values: [node] },
        { column: 'action', values: actions },
        { column: 'dry_run', values: [0] },
      ],
      ranges: [{ column: 'time', from: since, to: undefined }],
      sort: [{ column: 'sequence', descending: true }],
      size: BOOTS_SAMPLED,
      offset: 0,
    });
  const executions = await store.executions(
    (await latest(['scale_out'])).items.flatMap((row) => row.execution_id ?? []),
  );
  const boots = executions
    .flatMap(({ status, startedAt, endedAt }) =>
      status === 'terminated' && startedAt && endedAt ? Math.round(endedAt - startedAt) : [],
    )
    .sort((a, b) => a - b);
  return { taken: (await latest(['scale_out', 'scale_in'], from)).total, boot: boots[boots.length >> 1] };
}

function treatmentOf(metric: string, series: HistorySeries[], rules: Rule[], unshared: string[]): Treatment {
  const recorded = series.filter((each) => each.metric === metric);
  if (recorded.length === 0) return 'absent';
  const ofInstances = rules.some((rule) => rule.metric === metric && rule.scope === 'instance');
  if (!ofInstances && recorded.some(({ instance }) => instance === undefined)) return 'node';
  return unshared.includes(metric) ? 'unshared' : 'shared';
}

/** The metrics that the node's heal policies read. */
function signsOfLife(groups: DeploymentSpec['groups'], node: string): string[] {
  const policies = Object.values(groups).flatMap((group) =>
    group.members.includes(node) ? Object.values(group.policies) : [],
  );
  return [...new Set(policies.flatMap((policy) => (decides(policy, 'repairs') ? policy.metric : [])))];
}

async function simulate(services: Services, request: TrialRequest): Promise<Outcome> {
  const { node, range, unshared, signal } = request;
  const groups = Object.fromEntries(Object.entries(request.spec.groups).filter(([, group]) => !group.dry_run));
  const [{ rules, schedules, cooldowns }] = ruleSetsOf(node.node, node.spec, groups);
  const end = Math.floor(services.clock.now());
  const from = Math.ceil(end - range);
  const series = await samplesFor(services, request, withInputs(rules), from, end);
  const metrics = [...new Set(rules.map(({ metric }) => metric))];
  const ref = { tenant: node.tenant, deployment: node.deployment, node: node.node };
  const read = (names: string[], since: number): Promise<HistorySeries[]> =>
    readInSlices(services.history, [{ ...ref, metrics: names, from: since, to: end }]);
  const signs = signsOfLife(groups, node.node);
  const unread = signs.filter((metric) => !metrics.includes(metric));
  const beats = unread.length === 0 ? [] : await read(unread, from);
  const needed = rules.length > 0 ? series : beats;
  const names = rules.length > 0 ? metrics : signs;
  const needsSamples = rules.length > 0 || (signs.length > 0 && schedules.length === 0);
  if (needsSamples && needed.length === 0)
    throw new TidemarkError(
      'illegal_action_error',
      `history has no samples of ${listNames(names.map(quote))} from "${node.node}" in the last ${formatDuration(range)}; check the name, or try a longer range`,
    );
  const firstSample = needed.reduce((first, { points }) => Math.min(first, points[0]?.[0] ?? end), end);
  const start = needsSamples ? Math.ceil(firstSample) : from;

  const own = await read([INSTANCES, ...rules.map(valueSeries)], start - CHART_SECONDS);
  const recorded = (metric: string): Point[] => own.find((each) => each.metric === metric)?.points ?? [];
  const initial = recorded(INSTANCES).find(([time]) => time >= start)?.[1] ?? node.state.count;
  const { taken, boot } = await pastActions(services, node, start);
  const nodes = { [node.node]: { ...node.spec, instances: { ...node.spec.instances, initial } } };
  const step = Math.max(1, Math.ceil((end - start) / MOST_POINTS));
  const trial = {
    spec: { ...request.spec, nodes, groups },
    node: node.node,
    series: [...series, ...beats],
    counts: recorded(INSTANCES),
    unshared,
    start,
    end,
    step,
    boot: boot ?? 0,
  };
  const { times, count, values, loads, actions, actionCount, heals } = await runTrial(trial, signal);

  const deciding = Object.keys(cooldowns);
  const treated = metrics.map((name) => ({ name, treated: treatmentOf(name, series, rules, unshared) }));
  return {
    node_id: node.node,
    times,
    count,
    recorded_count: resampled(recorded(INSTANCES), times),
    policies: rules.map((rule) => ({
      name: rule.name,
      metric: rule.metric,
      statistic: rule.statisticName,
      window: rule.window,
      high: thresholdOf(rule, 'high'),
      low: thresholdOf(rule, 'low'),
      target: makerOf(rule)?.series(rule).target ?? null,
      values: values.get(rule.name) ?? [],
      recorded_values: resampled(recorded(valueSeries(rule)), times),
      load: loads.get(rule.name) ?? null,
    })),
    actions,
    action_count: actionCount,
    recorded_action_count: taken,
    heals,
    metrics: treated,
    assumptions: [
      ...treated.map((metric) => `${metric.name} ${ASSUMED[metric.treated]}`),
      `It starts with ${plural(initial, 'instance')}, empty windows and nothing learned.${deciding.length > 0 ? ` Deciding together: ${listNames(deciding)}.` : ''}`,
      ...signs.map(
        (metric) =>
          `An instance lacks ${metric} while the real one of its name did, until the recorded count next fell. A heal does not end that, or affect the count.`,
      ),
      boot === undefined
        ? 'A new instance starts at once, since no scale-out of this node has been timed yet.'
        : `A new instance takes ${formatDuration(boot)} to start, the median of this node's latest scale-outs.`,
      "No action fails. Pins, pauses, counts set by hand, and Cloudify's event policies are left out.",
    ],
  };
}

/** What the node's live groups would have done over its recent history, beside what was recorded. */
export async function tryOnHistory(services: Services, request: TrialRequest): Promise<Outcome> {
  const release = running.tryTake(request.node);
  if (!release)
    throw new TidemarkError('too_many_requests_error', 'too many trials are running already; try again in a moment', 5);
  return simulate(services, request).finally(release);
}
