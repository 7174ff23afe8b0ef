import { readJson } from '../ingest/formats/json-steps.js';
import type { StepRunner } from '../ingest/formats/steps.js';
import { LIMITS } from '../model/limits.js';
import type { QueryReading } from '../model/poll-outcome.js';
import type { QuerySpec } from '../model/source-spec.js';
import type { OutboundPolicy } from '../net/outbound.js';
import { displayUrl } from '../net/request.js';
import { TidemarkError } from '../util/errors.js';
import { member } from '../util/json.js';
import { quote, truncate } from '../util/text.js';
import { parseDecimal, parseTime } from '../util/time.js';
import { authorization, badStatus, pollTimeout, preview, withoutCredentials } from './polling.js';

const MOST_BYTES = 4 * 1024 * 1024;
/** More than fit into an answer of rows of that size. */
const MOST_VALUES = 1_000_000;
/** Prometheus lists these among its `warnings` too, in the versions before it had `infos`. */
const MERE_INFO = 'PromQL info:';

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function onlySeries(series: unknown[], labelsKey: string, hint: string): unknown {
  if (series.length <= 1) return series[0];
  const labels = series.slice(0, 2).map((each) => truncate(preview(member(each, labelsKey) ?? {}), 120));
  throw new Error(`it gives ${series.length} series, such as ${labels.join(' and ')}, and must give one; ${hint}`);
}

/** Prometheus, Thanos and Mimir warn of a store that did not answer. VictoriaMetrics sets a flag. */
function prometheusPartial(answer: unknown): string | undefined {
  const warning = listOf(member(answer, 'warnings')).find(
    (each) => !(typeof each === 'string' && each.startsWith(MERE_INFO)),
  );
  if (warning !== undefined) return typeof warning === 'string' ? warning : preview(warning);
  return member(answer, 'isPartial') === true ? 'some of its storage did not answer' : undefined;
}

function prometheusValue(answer: unknown): number | undefined {
  const data = member(answer, 'data');
  const type = member(data, 'resultType');
  const result = member(data, 'result');
  if (type !== 'vector' && type !== 'scalar')
    throw new Error(`it gives a ${preview(type ?? 'result of no type')}, and must give an instant vector or a scalar`);
  if (!Array.isArray(result) && result !== null) throw new Error('its answer has no result');
  const series =
    type === 'scalar' ? { value: result } : onlySeries(listOf(result), 'metric', 'wrap it in sum() or max()');
  if (series === undefined) return undefined;
  const [, text] = listOf(member(series, 'value'));
  if (typeof text !== 'string') throw new Error('it gives no plain number; read a histogram with histogram_count()');
  const value = parseDecimal(text);
  if (value === undefined && !/^[+-]?nan/i.test(text))
    throw new Error(`it gives ${quote(text)}, which is not a number`);
  return value;
}

function influxPartial(result: unknown): string | undefined {
  const warning = listOf(member(result, 'messages')).find((message) => member(message, 'level') !== 'info');
  const text = member(warning, 'text');
  if (warning !== undefined) return typeof text === 'string' ? text : preview(warning);
  const isCut = [result, listOf(member(result, 'series'))[0]].some((part) => member(part, 'partial') === true);
  return isCut ? 'rows were left out, as they are past max-row-limit' : undefined;
}

/** The newest row that has a value, since the last bucket of a GROUP BY time() is often still empty. */
function newestRow(rows: unknown[]): { time: number; value: unknown } | undefined {
  let newest: { time: number; value: unknown } | undefined;
  let isTied = false;
  for (const row of rows) {
    const [given, value = null] = listOf(row);
    const time = typeof given === 'number' ? given / 1000 : (typeof given === 'string' && parseTime(given)) || 0;
    if (value === null || (newest && time < newest.time)) continue;
    isTied = time === newest?.time;
    newest = { time, value };
  }
  if (isTied) throw new Error('it gives several values for one time; use sum() or max()');
  return newest;
}

function influxReading(answer: unknown): QueryReading {
  const results = listOf(member(answer, 'results'));
  if (results.length !== 1) throw new Error(`it has ${results.length} statements, and must have one`);
  const partial = influxPartial(results[0]);
  const series = onlySeries(listOf(member(results[0], 'series')), 'tags', 'read one measurement, and group by no tag');
  if (series === undefined) return { value: undefined, partial };
  const columns = listOf(member(series, 'columns'));
  if (columns.length !== 2 || columns[0] !== 'time')
    throw new Error(
      `it gives the columns ${quote(
        columns
          .slice(0, 20)
          .map((each) => (typeof each === 'string' ? each : '?'))
          .join(', '),
      )}, and must give time and one more`,
    );
  const row = newestRow(listOf(member(series, 'values')));
  if (!row) return { value: undefined, partial };
  if (typeof row.value !== 'number' && typeof row.value !== 'boolean')
    throw new Error(`it gives ${truncate(preview(row.value), 80)}, which is not a number`);
  return { value: Number.isFinite(Number(row.value)) ? Number(row.value) : undefined, partial, rowTime: row.time };
}

/** Runs a PromQL or InfluxQL query. It throws where the query has failed. */
export async function runQuery(
  spec: QuerySpec,
  outbound: OutboundPolicy,
  signal: AbortSignal,
  run: StepRunner,
): Promise<QueryReading> {
  const influx = spec.influxdb !== undefined;
  const base = spec.influxdb ?? spec.prometheus ?? '';
  if (!URL.canParse(base)) throw new Error('its address is not valid');
  const url = new URL(base);
  url.pathname = url.pathname.replace(/\/?$/, influx ? '/query' : '/api/v1/query');
  const parameters = influx ? { db: spec.database ?? '', q: spec.query, epoch: 'ms' } : { query: spec.query };
  for (const [key, value] of Object.entries(parameters)) url.searchParams.set(key, value);
  const { status, headers, bytes } = await outbound.send({
    method: 'GET',
    url: url.href,
    headers: { accept: 'application/json', ...authorization(spec, influx ? 'Token' : 'Bearer') },
    timeout: pollTimeout(spec.interval),
    mostBytes: MOST_BYTES,
    signal,
  });
  // What a server says of a refused login may repeat the credentials.
  if (status === 401 || status === 403) throw badStatus(url.href, status);
  const where = displayUrl(url.href);
  const shown = (text: string): string => truncate(withoutCredentials(text.slice(0, LIMITS.lineBytes), spec), 200);
  const answer = await run(readJson(bytes, MOST_VALUES)).catch((error: unknown) => {
    if (error instanceof TidemarkError) throw new Error(`${where}: ${error.message}`);
    throw new Error(`${where} answered ${status}${status === 200 ? ', but not with JSON' : ''}`);
  });
  const error = member(answer, 'error') ?? member(listOf(member(answer, 'results'))[0], 'error');
  if (typeof error === 'string') throw new Error(`${where} answered ${status}: ${shown(error)}`);
  if (status !== 200) throw badStatus(url.href, status);
  if (error || member(answer, 'status') === 'error') throw new Error(`${where} answered with an error`);
  const reading = influx
    ? influxReading(answer)
    : { value: prometheusValue(answer), partial: prometheusPartial(answer) };
  return {
    ...reading,
    partial: reading.partial === undefined ? undefined : `${where} answered in part: ${shown(reading.partial)}`,
    answeredAt: Date.parse(headers.date ?? '') / 1000 || undefined,
  };
}
