import { writeFileSync } from 'node:fs';
import { Client } from '../client/client.js';
import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import type { GroupSpec } from '../model/group-spec.js';
import { readTextFile } from '../readers/decode.js';
import type { Workload } from '../simulate/closed-loop.js';
import { isLoad, type MetricMapping } from '../simulate/metrics/mapping.js';
import type { OnProgress } from '../simulate/progress.js';
import type { Curve } from '../simulate/traces/curves.js';
import type { Trace } from '../simulate/traces/read.js';
import { systemClock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { InvalidInputError } from '../util/errors.js';
import { formatTime, listNames, plural, quote } from '../util/text.js';
import { historyPages } from './history-pages.js';
import { printable, shortTime, warn } from './output.js';
import { stagedProgress } from './progress-bar.js';
import { type WorkloadOptions, wrongUsage } from './trace-options.js';

const MOST_TRACE_BYTES = 128 * 2 ** 20;
const HISTORY = 'history:';
const QUERY = 'query:';
const DEFAULT_SINCE = 14 * 86_400;

export interface TestedNode {
  spec: DeploymentSpec;
  node: string;
  metrics: MetricMapping[];
}

/** Where the trace comes from. A query's `name` is absent where it is to be inferred. */
type Origin = { kind: 'file' | 'history'; name: string } | { kind: 'query'; name: string | undefined };

function refuse(file: string, message: string): never {
  throw new InvalidInputError([{ file, message }], 'bad_parameters_error');
}

function originOf(argument: string | undefined, options: WorkloadOptions): Origin {
  const { since, deployment, until, step, query, secrets } = options;
  const isOfFile = Boolean(options.requests || options.column);
  if (argument === undefined || argument.startsWith(QUERY)) {
    if (isOfFile || deployment !== undefined)
      wrongUsage("--requests, --column and --deployment do not go with a query's past; give a trace");
    return { kind: 'query', name: argument?.slice(QUERY.length) };
  }
  if ((until ?? step ?? query ?? secrets) !== undefined)
    wrongUsage("--until, --step, --query and --secrets go with a query's past, and not with a trace that is given");
  if (argument.startsWith(HISTORY)) {
    if (argument === HISTORY || isOfFile)
      wrongUsage('history:METRIC needs the name of a metric, and takes neither --requests nor --column');
    return { kind: 'history', name: argument.slice(HISTORY.length) };
  }
  if ((since ?? deployment) !== undefined)
    wrongUsage("--since and --deployment go with a trace of the form history:METRIC, and --since with a query's past");
  return { kind: 'file', name: argument };
}

async function statedCapacity(groups: [string, GroupSpec][], metrics: MetricMapping[]): Promise<number> {
  const { decides, definitionOf } = await import('../policy/list.js');
  const policies = groups.flatMap(([, group]) => Object.values(group.policies));
  const isInLoad = (name: string | undefined): boolean =>
    metrics.some((each) => each.metric === name && isLoad(each) && each.factor === 1);
  const stated = policies.flatMap((policy) =>
    decides(policy, 'count') && isInLoad(policy.metric) ? (definitionOf(policy).capacity?.(policy) ?? []) : [],
  );
  if (new Set(stated).size !== 1) wrongUsage('give --capacity, the load that one instance serves');
  return stated[0] as number;
}

async function readHistory(
  metric: string,
  deployment: string,
  node: string,
  options: WorkloadOptions,
  onProgress: OnProgress,
): Promise<Trace> {
  const { traceOf } = await import('../simulate/traces/read.js');
  const { MOST_FETCHED_POINTS } = await import('../simulate/traces/fetch.js');
  const { since = DEFAULT_SINCE, counter, tick } = options;
  const label = HISTORY + metric;
  // A counter's average across a reset is a value that it never had.
  const query = { node_id: node, metric, step: counter ? undefined : Math.ceil(tick) };
  const series = new Map<string | null, Curve>();
  const from = systemClock.now() - since;
  let count = 0;
  for await (const { instance_id, points } of historyPages(Client.fromEnvironment(), deployment, query, since)) {
    count += points.length;
    if (count > MOST_FETCHED_POINTS)
      refuse(label, `it is past the limit of ${MOST_FETCHED_POINTS} points; give a shorter --since`);
    const curve = series.get(instance_id) ?? { times: [], values: [] };
    series.set(instance_id, curve);
    for (const [time, value] of points) {
      curve.times.push(time);
      curve.values.push(value);
    }
    const [reached = from] = points[0] ?? [];
    if (reached > from) onProgress('hours fetched', Math.ceil((reached - from) / 3600), Math.ceil(since / 3600));
  }
  if (count === 0)
    refuse(
      label,
      `${deployment}/${node} has no samples of ${quote(metric)} in the last ${formatDuration(since)}; "tidemark history ${deployment}" lists its metrics`,
    );
  const whole = series.get(null);
  return traceOf(whole ? [whole] : [...series.values()], `${quote(metric)} of ${deployment}/${node}`, label, options);
}

function traceCsv({ times, values }: Trace): string {
  return `time,load\n${Array.from(times, (time, index) => `${time},${values[index]}\n`).join('')}`;
}

/** In the `spec` returned, the node's tested groups are live. */
export async function loadDocument(documentFile: string, options: WorkloadOptions): Promise<TestedNode> {
  const { readAnyFile } = await import('../cloudify/any-file.js');
  const { loopSpec, scaledNodes, testedSpec } = await import('../simulate/backtest-spec.js');
  const read = readAnyFile(documentFile);
  if (read.kind === 'blueprint') refuse(documentFile, 'this is a blueprint; "tidemark convert" makes a document of it');
  if (read.kind === 'groups') refuse(documentFile, 'a document or a recipe is needed, and this file has no nodes');
  const scaled = scaledNodes(read.spec);
  if (options.node === undefined && scaled.length > 1) wrongUsage(`give --node, one of ${listNames(scaled)}`);
  const node = options.node ?? scaled[0] ?? refuse(documentFile, 'no node has a scaling policy to test');
  const { spec, warnings } = testedSpec(read.spec, node);
  const metrics = options.jobTime === undefined ? loopSpec(spec, node, options.metric).metrics : [];
  warn([...read.warnings, ...warnings]);
  return { spec, node, metrics };
}

/** Says on standard error what it took as the load. */
export async function loadWorkload(
  { spec, node, metrics }: TestedNode,
  traceArgument: string | undefined,
  options: WorkloadOptions,
): Promise<Workload> {
  const { readTrace } = await import('../simulate/traces/read.js');
  const { liveRules, testedGroups } = await import('../simulate/backtest-spec.js');
  const { doubtsOf } = await import('../simulate/metrics/infer.js');
  const { workloadOf } = await import('../simulate/workload.js');
  const { chooseQuery, fetchTrace } = await import('./query-trace.js');
  const { jobTime, concurrency = 1, since = DEFAULT_SINCE, until = systemClock.now() } = options;
  const origin = originOf(traceArgument, options);
  if (jobTime !== undefined && traceArgument === undefined && options.query === undefined)
    wrongUsage('with --job-time the load is jobs a second, so give a trace, or query:NAME for a query of that');
  const source =
    origin.kind === 'query'
      ? { kind: origin.kind, query: await chooseQuery(spec.nodes[node] as NodeSpec, origin.name, metrics, options) }
      : origin;
  // A trace of a queue is in jobs a second, unless --capacity gives it another unit.
  const capacity =
    options.capacity ??
    (jobTime === undefined ? undefined : concurrency / jobTime) ??
    (source.kind === 'query' ? source.query.capacity : undefined) ??
    (await statedCapacity(testedGroups(spec, node), metrics));
  const doubts = doubtsOf(metrics, liveRules(spec, node), capacity);
  warn(doubts);

  const { onProgress, clear } = stagedProgress();
  const getTrace = async (): Promise<Trace> => {
    if (source.kind === 'query')
      return fetchTrace(source.query, { from: until - since, to: until }, options, onProgress);
    if (source.kind === 'file') return readTrace(readTextFile(source.name, MOST_TRACE_BYTES), source.name, options);
    return readHistory(source.name, options.deployment ?? spec.deployment, node, options, onProgress);
  };
  const trace = await getTrace().finally(clear);
  if (options.saveTrace !== undefined) writeFileSync(options.saveTrace, traceCsv(trace));
  const workload = workloadOf(trace, { ...options, capacity });
  const [from, to] = [workload.start, trace.times.at(-1) as number].map((time) => shortTime(formatTime(time)));
  console.error(printable(`The load is ${trace.taken}: ${plural(trace.times.length, 'point')}, ${from} to ${to}`));
  warn(trace.warnings);
  if (workload.load.length < 2)
    refuse(traceArgument ?? 'the trace', `it is shorter than one tick of ${formatDuration(options.tick)}`);
  if (origin.kind !== 'history' && trace.times.length > 2 * workload.load.length)
    warn(['most points fall between ticks and are not seen; a shorter --tick sees them']);
  return { ...workload, warnings: [...doubts, ...trace.warnings] };
}
