import type { NodeSpec } from '../model/deployment-spec.js';
import { type QuerySpec, sourceOf } from '../model/query-spec.js';
import { type SecretReader, withSecrets } from '../model/secret-text.js';
import { isLoad, type MetricMapping } from '../simulate/metrics/mapping.js';
import type { OnProgress } from '../simulate/progress.js';
import { fetchPast } from '../simulate/traces/fetch.js';
import { withoutRepeats, zeroWarnings } from '../simulate/traces/fetched-values.js';
import { type Trace, traceOf } from '../simulate/traces/read.js';
import type { PastReader } from '../sources/past.js';
import { formatDuration } from '../util/duration.js';
import { badParameter, messageOf, refuseFile } from '../util/errors.js';
import { asText } from '../util/json.js';
import { didYouMean, own, quote } from '../util/text.js';
import { readMapping } from './blueprint-options.js';
import { type WorkloadOptions, wrongUsage } from './trace-options.js';

/** The query whose past is the load. */
export interface LoadQuery {
  name: string;
  spec: QuerySpec;
  reader: PastReader<QuerySpec>;
  /** Whether its text is not the document's. */
  isChanged: boolean;
  isCounter: boolean;
  /** What its values are divided by. */
  factor: number;
  /** Known where it sums a percent of capacity. */
  capacity?: number;
}

/** The query that a policy reads as the load, or as a percent of capacity, or else the only one that none reads. */
function likelyQuery(names: string[], metrics: MetricMapping[]): string | undefined {
  const read = metrics.filter(({ metric }) => names.includes(metric));
  const unread = names.filter((name) => !read.some(({ metric }) => metric === name));
  const best =
    read.find(({ kind }) => kind === 'total') ?? read.find(isLoad) ?? read.find(({ kind }) => kind === 'percent');
  return best?.metric ?? (unread.length === 1 ? unread[0] : undefined);
}

/** @param asked The name that the user gave, if any. */
export async function chooseQuery(
  { queries = {} }: NodeSpec,
  asked: string | undefined,
  metrics: MetricMapping[],
  { query: text }: WorkloadOptions,
): Promise<LoadQuery> {
  const names = Object.keys(queries).filter((name) => sourceOf(queries[name] as QuerySpec)?.past);
  const name = asked ?? likelyQuery(names, metrics);
  if (name === undefined)
    wrongUsage(
      names.length > 0
        ? `give a trace, or say which query is the load: ${names.map((each) => `query:${each}`).join(' or ')}`
        : 'give a trace, since the node has no Prometheus or InfluxDB query whose past could be fetched',
    );
  const spec = own(queries, name);
  const past = spec && sourceOf(spec)?.past;
  if (!spec || !past)
    badParameter(`the node has no Prometheus or InfluxDB query ${quote(name)}${didYouMean(name, names)}`);
  const reader = await past();
  const plain = { name, spec, reader, isChanged: false, isCounter: false, factor: 1 };
  if (text !== undefined) return { ...plain, spec: { ...spec, query: text }, isChanged: true };
  const { kind, factor, counter } = metrics.find(({ metric }) => metric === name) ?? {};
  if (factor === undefined || kind === 'fixed' || kind === 'ignore') return plain;
  const read = { ...plain, isCounter: Boolean(counter), factor: factor * (counter ?? 1) };
  if (kind === 'total') return read;
  const total = counter ? undefined : reader.totalOf?.(spec.query ?? '');
  if (total === undefined)
    badParameter(
      `the query ${name} is taken for an average, whose past depends on how many instances there were; give a trace, or --query with one for the total, or --metric ${name}=total if it is one`,
    );
  return { ...read, spec: { ...spec, query: total }, isChanged: true, capacity: kind === 'percent' ? 100 : undefined };
}

async function secretsIn(file: string | undefined): Promise<SecretReader> {
  const secrets = file === undefined ? {} : await readMapping(file);
  return async (key) => {
    const value = own(secrets, key);
    if (value !== undefined && value !== null) return asText(value);
    throw new Error(`it needs the secret ${key}; give --secrets a YAML file with the line "${key}: VALUE"`);
  };
}

/** Reads only the secrets of this one query. */
export async function fetchTrace(
  { name, spec, reader, isChanged, isCounter, factor }: LoadQuery,
  range: { from: number; to: number },
  options: WorkloadOptions,
  onProgress: OnProgress,
): Promise<Trace> {
  const label = `query:${name}`;
  const asked = options.step ?? Math.ceil(options.tick);
  const { times, values, warnings, step } = await withSecrets(
    spec,
    await secretsIn(options.secrets),
    async (revealed, mask) => {
      const past = reader.pastOf(revealed, asked);
      const fetched = await fetchPast(past, range, onProgress);
      return { ...fetched, warnings: fetched.warnings.map(mask), step: past.step };
    },
  ).catch((error: unknown) => refuseFile(label, messageOf(error), 'bad_parameters_error'));
  if (options.step !== undefined && step !== asked) warnings.push('--step is not used, since the query sets its own');
  const changes = `${isChanged ? `, asked as ${spec.query}` : ''}${factor === 1 ? '' : `, divided by ${factor}`}`;
  const points = { times, values: values.map((value) => value / factor) };
  warnings.push(...zeroWarnings(points, spec.query ?? ''));
  const counter = options.counter || isCounter;
  const trace = traceOf([counter ? withoutRepeats(points) : points], `the query ${name}`, label, { counter });
  // The fetch has told of the gaps.
  const others = trace.warnings.filter((warning) => !warning.includes('is held across'));
  const taken = `${trace.taken}${changes}, in steps of ${formatDuration(step)}`;
  return { ...trace, taken, warnings: [...warnings.map((warning) => `${label}: ${warning}`), ...others] };
}
