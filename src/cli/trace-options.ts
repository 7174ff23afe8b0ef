import { type Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { Client } from '../client/client.js';
import type { DeploymentSpec } from '../model/deployment-spec.js';
import type { GroupSpec } from '../model/group-spec.js';
import { readTextFile } from '../readers/decode.js';
import type { Workload } from '../simulate/closed-loop.js';
import { isLoad, MEANING_FORMS, type Meanings, type MetricMapping, parseMeaning } from '../simulate/metrics/mapping.js';
import type { Curve } from '../simulate/traces/curves.js';
import type { Trace } from '../simulate/traces/read.js';
import { DEFAULT_TICK, type TraceOptions } from '../simulate/traces/source.js';
import { DURATION_FORMS, formatDuration, parseDuration } from '../util/duration.js';
import { InvalidInputError } from '../util/errors.js';
import { formatTime, listNames, plural, quote } from '../util/text.js';
import { parseDecimal } from '../util/time.js';
import { historyPages } from './history-pages.js';
import { printable, shortTime, warn } from './output.js';
import { durationArgument, repeated } from './usage.js';

const MOST_TRACE_BYTES = 128 * 2 ** 20;
const MOST_HISTORY_POINTS = 5_000_000;
const HISTORY = 'history:';
const DEFAULT_BOOT = 180;
const DEFAULT_SINCE = 14 * 86_400;

export interface WorkloadOptions extends TraceOptions {
  node?: string;
  capacity?: number;
  metric?: Meanings;
  /** With this, the load waits in a queue. */
  jobTime?: number;
  concurrency?: number;
  boot: number;
  tick: number;
  since?: number;
  deployment?: string;
}

function refuse(file: string, message: string): never {
  throw new InvalidInputError([{ file, message }], 'bad_parameters_error');
}

/** Ends as a missing option does, though only the document shows that this one is needed. */
function wrongUsage(message: string): never {
  console.error(printable(`error: ${message}`));
  throw new CommanderError(2, 'commander.missingMandatoryOptionValue', message);
}

function capacityArgument(text: string): number {
  const capacity = parseDecimal(text) ?? 0;
  if (capacity <= 0) throw new InvalidArgumentError('It must be a number above 0.');
  return capacity;
}

function metricArgument(text: string, earlier: Meanings = new Map()): Meanings {
  const [, name, kind = ''] = /^(.+)=([^=]*)$/.exec(text) ?? [];
  const meaning = parseMeaning(kind);
  if (!name || !meaning) throw new InvalidArgumentError(`It must be NAME=KIND, where KIND is ${MEANING_FORMS}.`);
  return new Map([...earlier, [name, meaning]]);
}

export function durationOrZeroArgument(text: string): number {
  const seconds = parseDuration(text);
  if (seconds === undefined) throw new InvalidArgumentError(`It must be ${DURATION_FORMS}.`);
  return seconds;
}

export function withTraceOptions(command: Command): Command {
  const timed = (flags: string, text: string, parse: (text: string) => number, seconds: number): Option =>
    new Option(flags, text).argParser(parse).default(seconds, formatDuration(seconds));
  return command
    .option('--node <node>', 'the node (default: the only one with scaling policies)')
    .option('--capacity <load>', "the load that one instance serves (default: an adaptive policy's)", capacityArgument)
    .option('--metric <name=kind>', `what a metric is: ${MEANING_FORMS}; may be repeated`, metricArgument)
    .addOption(
      timed('--boot <duration>', 'from ordering an instance until it serves', durationOrZeroArgument, DEFAULT_BOOT),
    )
    .addOption(timed('--tick <duration>', 'the time between decisions', durationArgument, DEFAULT_TICK))
    .option('--column <name>', "the load's column or metric; if repeated, they are summed", repeated)
    .option('--time-column <name>', "the time's column; columns also go by number, from 1")
    .option('--requests', 'each row is one request')
    .option('--counter', 'the values are a counter, and the load is its increase a second')
    .addOption(new Option('--date-order <order>', 'how to read 01/02/2024').choices(['dmy', 'mdy']))
    .addOption(new Option('--decimal <mark>', 'how to read 1.234 and 1,234').choices(['point', 'comma']))
    .option('--timezone <zone>', 'the zone of times that state none (default: UTC)')
    .option('--since <duration>', 'for history:METRIC, how far back (default: 14d)', durationArgument)
    .option('--deployment <name>', "for history:METRIC, whose history (default: the document's)");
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

async function readHistory(metric: string, deployment: string, node: string, options: WorkloadOptions): Promise<Trace> {
  const { traceOf } = await import('../simulate/traces/read.js');
  const { since = DEFAULT_SINCE, counter, tick } = options;
  const label = HISTORY + metric;
  // A counter's average across a reset is a value that it never had.
  const query = { node_id: node, metric, step: counter ? undefined : Math.ceil(tick) };
  const series = new Map<string | null, Curve>();
  let count = 0;
  for await (const { instance_id, points } of historyPages(Client.fromEnvironment(), deployment, query, since)) {
    count += points.length;
    if (count > MOST_HISTORY_POINTS)
      refuse(label, `it is past the limit of ${MOST_HISTORY_POINTS} points; give a shorter --since`);
    const curve = series.get(instance_id) ?? { times: [], values: [] };
    series.set(instance_id, curve);
    for (const [time, value] of points) {
      curve.times.push(time);
      curve.values.push(value);
    }
  }
  if (count === 0)
    refuse(
      label,
      `${deployment}/${node} has no samples of ${quote(metric)} in the last ${formatDuration(since)}; "tidemark history ${deployment}" lists its metrics`,
    );
  const whole = series.get(null);
  return traceOf(whole ? [whole] : [...series.values()], `${quote(metric)} of ${deployment}/${node}`, label, options);
}

/** Says on standard error what it took as the load. In the `spec` returned, the node's tested groups are live. */
export async function loadWorkload(
  documentFile: string,
  traceArgument: string,
  options: WorkloadOptions,
): Promise<{ spec: DeploymentSpec; node: string; workload: Workload }> {
  const { readAnyFile } = await import('../cloudify/any-file.js');
  const { readTrace } = await import('../simulate/traces/read.js');
  const { liveRules, loopSpec, scaledNodes, testedGroups, testedSpec } = await import('../simulate/backtest-spec.js');
  const { doubtsOf } = await import('../simulate/metrics/infer.js');
  const { workloadOf } = await import('../simulate/workload.js');
  const { jobTime, concurrency = 1 } = options;
  const isHistory = traceArgument.startsWith(HISTORY);
  if (!isHistory && (options.since ?? options.deployment) !== undefined)
    wrongUsage('--since and --deployment go with a trace of the form history:METRIC');
  if (isHistory && (traceArgument === HISTORY || options.requests || options.column))
    wrongUsage('history:METRIC needs the name of a metric, and takes neither --requests nor --column');
  const read = readAnyFile(documentFile);
  if (read.kind === 'blueprint') refuse(documentFile, 'this is a blueprint; "tidemark convert" makes a document of it');
  if (read.kind === 'groups') refuse(documentFile, 'a document or a recipe is needed, and this file has no nodes');
  const scaled = scaledNodes(read.spec);
  if (options.node === undefined && scaled.length > 1) wrongUsage(`give --node, one of ${listNames(scaled)}`);
  const node = options.node ?? scaled[0] ?? refuse(documentFile, 'no node has a scaling policy to test');
  const { spec, warnings } = testedSpec(read.spec, node);
  const metrics = jobTime === undefined ? loopSpec(spec, node, options.metric).metrics : [];
  // A trace of a queue is in jobs a second, unless --capacity gives it another unit.
  const capacity =
    options.capacity ??
    (jobTime === undefined ? undefined : concurrency / jobTime) ??
    (await statedCapacity(testedGroups(spec, node), metrics));
  warn([...read.warnings, ...warnings, ...doubtsOf(metrics, liveRules(spec, node), capacity)]);

  const trace = isHistory
    ? await readHistory(traceArgument.slice(HISTORY.length), options.deployment ?? spec.deployment, node, options)
    : readTrace(readTextFile(traceArgument, MOST_TRACE_BYTES), traceArgument, options);
  const workload = workloadOf(trace, { ...options, capacity });
  const [from, to] = [workload.start, trace.times.at(-1) as number].map((time) => shortTime(formatTime(time)));
  console.error(printable(`The load is ${trace.taken}: ${plural(trace.times.length, 'point')}, ${from} to ${to}`));
  warn(trace.warnings);
  if (workload.load.length < 2) refuse(traceArgument, `it is shorter than one tick of ${formatDuration(options.tick)}`);
  if (!isHistory && trace.times.length > 2 * workload.load.length)
    warn(['most points fall between ticks and are not seen; a shorter --tick sees them']);
  return { spec, node, workload };
}
