import { splitBucket } from '../../history/influx/bucket.js';
import { member } from '../../util/json.js';
import { quote, truncate } from '../../util/text.js';
import { parseTime } from '../../util/time.js';
import { listOf, onlySeries, queryJson } from '../json-query.js';
import { preview, type QueryPoll, type QueryReading } from '../polling.js';
import type { InfluxSpec } from './definition.js';
import { faultOfAge, type Row } from './old-rows.js';

function partialIn(result: unknown): string | undefined {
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

function rowIn(answer: unknown): Row & { partial: string | undefined } {
  const results = listOf(member(answer, 'results'));
  if (results.length !== 1) throw new Error(`it has ${results.length} statements, and must have one`);
  const partial = partialIn(results[0]);
  const series = onlySeries(listOf(member(results[0], 'series')), 'tags', 'read one measurement, and group by no tag');
  if (series === undefined) return { value: undefined, partial };
  const columns = listOf(member(series, 'columns'));
  if (columns.length !== 2 || columns[0] !== 'time') {
    const names = columns.slice(0, 20).map((each) => (typeof each === 'string' ? each : '?'));
    throw new Error(`it gives the columns ${quote(names.join(', '))}, and must give time and one more`);
  }
  const row = newestRow(listOf(member(series, 'values')));
  if (!row) return { value: undefined, partial };
  if (typeof row.value !== 'number' && typeof row.value !== 'boolean')
    throw new Error(`it gives ${truncate(preview(row.value), 80)}, which is not a number`);
  return { value: Number.isFinite(Number(row.value)) ? Number(row.value) : undefined, partial, rowTime: row.time };
}

export async function read(spec: InfluxSpec, poll: QueryPoll): Promise<QueryReading> {
  const parameters = { ...splitBucket(spec.database), q: spec.query, epoch: 'ms' };
  const errorIn = (answer: unknown): unknown => member(listOf(member(answer, 'results'))[0], 'error');
  const request = { base: spec.influxdb, path: '/query', parameters, scheme: 'Token', errorIn };
  const { answer, inPart, answeredAt } = await queryJson(request, spec, poll);
  const row = rowIn(answer);
  const partial = inPart(row.partial);
  const tooOld = faultOfAge(row, answeredAt, spec, poll);
  if (tooOld) throw new Error(partial ?? tooOld);
  return { values: [row.value], partial };
}
