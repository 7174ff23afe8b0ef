import { readJson } from '../../ingest/formats/json-steps.js';
import { atOnce, PIECE_BYTES, type StepRunner, type Steps } from '../../ingest/formats/steps.js';
import { LIMITS } from '../../model/limits.js';
import type { Properties } from '../../model/records.js';
import { isGzip, unzip } from '../../net/gzip.js';
import type { OutboundPolicy } from '../../net/outbound.js';
import { displayUrl } from '../../net/request.js';
import { TidemarkError } from '../../util/errors.js';
import { member } from '../../util/json.js';
import { listNames, quote, truncate } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import {
  badStatus,
  fill,
  type InstancePoll,
  MOST_ANSWER_VALUES,
  pollTimeout,
  preview,
  requestHeaders,
  SetupError,
} from '../polling.js';
import type { JmxSpec } from './definition.js';

interface JmxReading {
  values: [metric: string, value: number][];
  failures: [metric: string, cause: string][];
}

function toNumber(value: unknown): number | undefined {
  if (typeof value === 'string') return value.length > LIMITS.lineBytes ? undefined : parseDecimal(value);
  return typeof value === 'number' || typeof value === 'boolean' ? Number(value) : undefined;
}

/** Jolokia answers a pattern with each matching bean's attributes, and those are added up. */
function numberIn(answer: unknown, [bean = '', attribute = '', key]: string[]): number | string {
  const error = member(answer, 'error');
  if (member(answer, 'status') !== 200) return typeof error === 'string' ? truncate(error, 200) : 'no answer';
  const value = member(answer, 'value');
  const isPattern = /[*?]/.test(bean.replace(/\\./g, ''));
  const found = isPattern
    ? Object.values(typeof value === 'object' ? (value ?? {}) : {}).map((attributes) => member(attributes, attribute))
    : [value];
  if (found.length === 0) return 'no bean matches';
  let sum = 0;
  for (const each of found) {
    const picked = key === undefined ? each : member(each, key);
    const number = toNumber(picked);
    if (number === undefined) return `${truncate(preview(picked), 120)} is not a number`;
    sum += number;
  }
  return Number.isFinite(sum) ? sum : 'it is not a finite number';
}

/** ActiveMQ's agent wants an Origin. Jolokia refuses an https one that reaches it through a proxy that ends TLS. */
function originOf(url: string): string {
  return `http://${URL.canParse(url) ? new URL(url).host : ''}`;
}

function* readAnswers(bytes: Buffer, metrics: [string, string[]][], url: string): Steps<JmxReading> {
  let answers: unknown;
  try {
    answers = yield* readJson(bytes, MOST_ANSWER_VALUES);
  } catch (error) {
    if (error instanceof TidemarkError) throw new Error(`${displayUrl(url)}: ${error.message}`);
    throw new Error(
      `${displayUrl(url)} answered ${quote(bytes.toString('utf8', 0, 1024))}, which is not Jolokia's JSON`,
    );
  }
  const reading: JmxReading = { values: [], failures: [] };
  for (const [index, [metric, address]] of metrics.entries()) {
    // A request that is refused as a whole has one answer.
    const value = numberIn(Array.isArray(answers) ? answers[index] : answers, address);
    if (typeof value === 'number') reading.values.push([metric, value]);
    else reading.failures.push([metric, value]);
    if (bytes.length > PIECE_BYTES) yield;
  }
  return reading;
}

/** Reads all of one instance's JMX metrics in a single bulk request. */
export async function readJmx(
  spec: JmxSpec,
  properties: Properties,
  outbound: OutboundPolicy,
  signal: AbortSignal,
  run: StepRunner = async (steps) => atOnce(steps),
): Promise<JmxReading> {
  const metrics = Object.entries(spec.metrics);
  const url = fill(spec.url, properties);
  const reads = metrics.map(([, [bean = '', attribute]]) => ({
    type: 'read',
    mbean: fill(bean, properties),
    attribute,
    config: { includeStackTrace: 'false' },
  }));
  const { status, bytes } = await outbound.send({
    method: 'POST',
    // Tomcat redirects a bare context path, which would turn this POST into a GET.
    url: url.replace(/^([^?]*[^/?])(\?|$)/, '$1/$2'),
    headers: requestHeaders(spec, { 'content-type': 'application/json', origin: originOf(url) }),
    trust: spec.ca,
    body: JSON.stringify(reads),
    timeout: pollTimeout(spec.interval),
    signal,
  });
  if (status !== 200) throw badStatus(url, status);
  return run(readAnswers(isGzip(bytes) ? await unzip(bytes) : bytes, metrics, url));
}

export async function poll(
  spec: JmxSpec,
  { target, intake, outbound, clock, signal, inTurns, notePartial }: InstancePoll,
): Promise<undefined> {
  const { tenant, deployment, node, instance, properties } = target;
  const { values, failures } = await readJmx(spec, { instance, ...properties }, outbound, signal, inTurns);
  if (failures.length > 0) {
    const cause = listNames(failures.map((failure) => failure.join(': ')));
    if (values.length === 0) throw new Error(cause);
    // Each metric has an answer of its own, so the others are whole.
    notePartial(
      cause,
      failures.map(([metric]) => metric),
    );
  }
  const time = clock.now();
  const refusal = await intake.accept(
    values.map(([metric, value]) => ({ tenant, deployment, node, instance, metric, time, value })),
  );
  if (refusal) throw new SetupError(refusal);
}
