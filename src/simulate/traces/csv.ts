import { groupBy } from '../../util/collections.js';
import { listNames, plural, quote, suggestion } from '../../util/text.js';
import { chooseMetrics, countRequests, gapsOf, loadOf, medianOf, type Points, type Reading } from './curves.js';
import { isMissing, readNumbers } from './numbers.js';
import { columnsAsked, note, refuse, type Source } from './source.js';
import { cellsOf, kindOf, type Row, readTable, type Table, TIME_NAME } from './table.js';
import { readTimes } from './times.js';

const LOAD_NAME = /^_?(?:value|load|count|requests|rps|qps|rate|views?|hits|mean|sum|y)$/i;
/** What a log says of one request. */
const REQUEST_FIELD = /status|code|bytes|size|length|latency|duration|elapsed|tokens|(?:^|[ _])(?:ms|id|port)$/i;
/** Row numbers, and InfluxDB's bookkeeping. */
const NOT_LOAD = /^(?:|#|index|row|table|result|unnamed: 0)$/i;
const METRIC_NAME = /^(?:_field|_measurement|metric|__name__)$/i;

function label({ header }: Table, column: number): string {
  const name = header?.cells[column];
  return name ? quote(name) : `column ${column + 1}`;
}

function columnsWhere({ kinds, header }: Table, fits: (kind: string, name: string | undefined) => boolean): number[] {
  const columns = [...((header && header.cells.length > kinds.length ? header.cells : kinds) as string[]).keys()];
  return columns.filter((column) => fits(kinds[column] ?? 'empty', header?.cells[column]));
}

function findColumn(table: Table, asked: string, source: Source): number {
  const names = table.header?.cells ?? [];
  const [named] = [
    ...columnsWhere(table, (_, name) => name === asked),
    ...columnsWhere(table, (_, name) => name?.toLowerCase() === asked.toLowerCase()),
  ];
  if (named !== undefined) return named;
  if (/^[1-9]\d*$/.test(asked) && Number(asked) <= table.kinds.length) return Number(asked) - 1;
  const hint = suggestion(asked, names.filter(Boolean)) || `; give a number from 1 to ${table.kinds.length}`;
  return refuse(source, `there is no column ${quote(asked)}${hint}`, table.header?.line);
}

function timeColumnOf(table: Table, source: Source): number {
  if (source.options.timeColumn !== undefined) return findColumn(table, source.options.timeColumn, source);
  const numbers = columnsWhere(table, (kind, name = '-') => kind === 'number' && !NOT_LOAD.test(name));
  const [column] = [
    ...columnsWhere(table, (kind, name = '') => kind === 'date' && TIME_NAME.test(name)),
    ...columnsWhere(table, (kind) => kind === 'date'),
    ...numbers.filter((each) => TIME_NAME.test(table.header?.cells[each] ?? '')),
    ...numbers.filter((each) => /^\d{9}/.test(table.rows[0]?.cells[each] ?? '')),
    ...(table.header || table.kinds.join() !== 'number,number' ? [] : numbers),
  ];
  if (column !== undefined) return column;
  const row = table.rows[0];
  const message = `no column of ${quote(row?.cells.join(table.delimiter) ?? '')} is plainly the time; write it as 2024-03-31 14:05:00, or name a column of seconds with --time-column`;
  return refuse(source, message, row?.line);
}

/** Leaves out a row of units above the data, and totals and remarks below it. */
function timedRows({ rows, kinds, header, delimiter }: Table, column: number, source: Source): Row[] {
  const isTimed = ({ cells }: Row): boolean => /^\W?\d/.test(cells[column] ?? '') || kindOf(cells[column]) === 'date';
  const fits = ({ cells }: Row): boolean => kindOf(cells[column]) === kinds[column];
  let end = rows.findLastIndex(fits) + 1;
  // A last row that is only misspelt is an error, not a remark.
  while (end < rows.length && isTimed(rows[end] as Row) && (rows[end] as Row).cells[1]) end++;
  const within = rows.slice(Math.max(0, rows.findIndex(isTimed)), end);
  const timed = within.filter(({ cells }) => !isMissing(cells[column] ?? ''));
  if (timed.length === 0) refuse(source, 'it has no row with a time', header?.line);
  if (timed.length < rows.length) {
    const line = rows.find((row, index) => row !== timed[index])?.line;
    note(source, `left out ${plural(rows.length - timed.length, 'row')} without a time`, line);
  }
  const width = header && delimiter !== ' ' ? header.cells.length : Number.POSITIVE_INFINITY;
  const wide = timed.find(({ cells }) => cells.length > width && /^\d/.test(cells[width] ?? ''));
  if (wide && !source.options.requests)
    refuse(
      source,
      `this row has more cells than the header; put a number that holds ${quote(delimiter)} in quotes`,
      wide.line,
    );
  return timed;
}

/** The load's columns, or none where each row is a request. */
function loadColumnsOf(table: Table, timeColumn: number, times: number[], source: Source): number[] {
  const nameOf = (column: number): string => table.header?.cells[column] ?? '';
  const others = columnsWhere(table, (_, name = '-') => !NOT_LOAD.test(name)).filter((each) => each !== timeColumn);
  const numbers = others.filter((column) => table.kinds[column] === 'number');
  const named = others.filter((column) => LOAD_NAME.test(nameOf(column)));
  const gaps = gapsOf(Float64Array.from(times).sort());
  const steps = gaps.filter((gap) => gap > 0);
  const usual = medianOf(steps);
  const even = steps.filter((gap) => Math.abs(gap - usual) <= usual / 10).length >= 0.7 * steps.length;
  // A busy log with whole seconds is even too, but it repeats them.
  const regular = even && (usual > 1 || steps.length > 0.7 * gaps.length);
  const logLike = numbers.every((column) => REQUEST_FIELD.test(nameOf(column)));
  if (named.length === 1 && (numbers.length <= 1 || nameOf(named[0] as number).endsWith('value'))) return named;
  if (!regular && named.length === 0 && (logLike || (gaps.length >= 20 && medianOf(gaps) < 1))) return [];
  if (numbers.length === 1 && (regular || !logLike)) return numbers;
  if (others.length === 0)
    refuse(source, 'it has evenly spaced times and no column of load; give --requests if each row is one request');
  const labels = (numbers.length > 0 ? numbers : others).map((column) => label(table, column));
  const choices = listNames(labels, 10);
  const cause = numbers.length > 0 ? `the load may be any of ${choices}` : `there are no numbers in ${choices}`;
  const message = `${cause}; name its column with --column, or give --requests if each row is one request`;
  return refuse(source, message, (table.header ?? table.rows[0])?.line);
}

/** The column that says which metric each row is of, where the file holds several or one is asked for. */
function metricColumnOf(table: Table, rows: Row[], source: Source): number | undefined {
  const asked = columnsAsked(source);
  const isInflux = table.header?.cells[0] === 'name' && table.header.cells.includes('time');
  return columnsWhere(table, (_, name = '') => METRIC_NAME.test(name) || (isInflux && name === 'name')).find((column) =>
    rows.some(({ cells }) => cells[column] !== rows[0]?.cells[column] || asked.includes(cells[column] ?? '')),
  );
}

/** Rows that share their times and differ in a label, such as a host, are series of their own. */
function seriesOf(table: Table, rows: Row[], times: number[]): number[][] {
  const labels = columnsWhere(table, (kind, name) => kind === 'text' || name === 'table');
  const tagged = table.header?.cells.some((name) => /^(?:table|tags|series|host|instance|pod)$/i.test(name));
  if (labels.length === 0 || (!tagged && new Set(times).size > 0.75 * times.length)) return [[...rows.keys()]];
  const keyOf = (index: number): string => labels.map((column) => rows[index]?.cells[column]).join('\n');
  return [...groupBy(rows.keys(), keyOf).values()];
}

export function readCsv(text: string, source: Source): Reading {
  const table = readTable(text, source);
  const { delimiter, kinds } = table;
  const timeColumn = timeColumnOf(table, source);
  let rows = timedRows(table, timeColumn, source);
  let asked = columnsAsked(source);
  let metrics = '';
  const metricColumn = source.options.requests ? undefined : metricColumnOf(table, rows, source);
  if (metricColumn !== undefined) {
    const found = rows.map(({ cells }) => cells[metricColumn] ?? '');
    const chosen = chooseMetrics(found, source);
    rows = rows.filter(({ cells }) => chosen.includes(cells[metricColumn] ?? ''));
    [asked, metrics] = [[], ` of ${chosen.map(quote).join(' + ')}`];
  }
  const clockColumn =
    kinds[timeColumn] === 'date' && !rows[0]?.cells[timeColumn]?.includes(':') ? kinds.indexOf('clock') : -1;
  const timeOf = (cells: string[]): string | undefined =>
    clockColumn < 0 ? cells[timeColumn] : `${cells[timeColumn]} ${cells[clockColumn]}`;
  const times = readTimes(cellsOf(rows, timeOf), delimiter, source);
  const columns = asked.map((name) => findColumn(table, name, source));
  if (columns.length === 0 && !source.options.requests) {
    const clockless = { ...table, kinds: kinds.slice(0, clockColumn === kinds.length - 1 ? -1 : undefined) };
    columns.push(...loadColumnsOf(clockless, timeColumn, times, source));
  }
  const by = `, by the times in ${label(table, timeColumn)}`;
  if (columns.length === 0) {
    const reading = countRequests(times, source);
    const hint = source.options.requests ? '' : ' (--column takes a column instead)';
    return { ...reading, taken: reading.taken + by + hint };
  }
  const members = seriesOf(table, rows, times);
  const series = columns.flatMap((column) => {
    const texts = cellsOf(rows, (cells) => cells[column]);
    const values = readNumbers(texts, delimiter, source);
    return members.map(
      (indexes): Points => ({
        times: indexes.map((index) => times[index] as number),
        values: indexes.map((index) => values[index] as number),
        lineOf: (place) => (rows[indexes[place] as number] as Row).line,
      }),
    );
  });
  const reading = loadOf(series, columns.map((column) => label(table, column)).join(' + ') + metrics, source);
  return { ...reading, taken: reading.taken + by };
}
