import { member } from '../../util/json.js';
import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { listOf, onlySeries, queryJson } from '../json-query.js';
import { preview, type QueryPoll, type QueryReading } from '../polling.js';
import type { PrometheusSpec } from './definition.js';

/** Prometheus lists these among its `warnings` too, in the versions before it had `infos`. */
const MERE_INFO = 'PromQL info:';
export const ONE_SERIES = 'wrap it in sum() or max()';

/** Prometheus, Thanos and Mimir warn of a store that did not answer. VictoriaMetrics sets a flag. */
export function partialIn(answer: unknown): string | undefined {
  const warning = listOf(member(answer, 'warnings')).find(
    (each) => !(typeof each === 'string' && each.startsWith(MERE_INFO)),
  );
  if (warning !== undefined) return typeof warning === 'string' ? warning : preview(warning);
  return member(answer, 'isPartial') === true ? 'some of its storage did not answer' : undefined;
}

function valueIn(answer: unknown): number | undefined {
  const data = member(answer, 'data');
  const type = member(data, 'resultType');
  const result = member(data, 'result');
  if (type !== 'vector' && type !== 'scalar')
    throw new Error(`it gives a ${preview(type ?? 'result of no type')}, and must give an instant vector or a scalar`);
  if (!Array.isArray(result) && result !== null) throw new Error('its answer has no result');
  const series = type === 'scalar' ? { value: result } : onlySeries(listOf(result), 'metric', ONE_SERIES);
  if (series === undefined) return undefined;
  const [, text] = listOf(member(series, 'value'));
  if (typeof text !== 'string') throw new Error('it gives no plain number; read a histogram with histogram_count()');
  const value = parseDecimal(text);
  if (value === undefined && !/^[+-]?nan/i.test(text))
    throw new Error(`it gives ${quote(text)}, which is not a number`);
  return value;
}

export async function read(spec: PrometheusSpec, poll: QueryPoll): Promise<QueryReading> {
  const request = { base: spec.prometheus, path: '/api/v1/query', parameters: { query: spec.query }, scheme: 'Bearer' };
  const { answer, inPart } = await queryJson(request, spec, poll);
  return { values: [valueIn(answer)], partial: inPart(partialIn(answer)) };
}
