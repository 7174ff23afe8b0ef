import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readTrace } from '../../src/simulate/traces/read.js';
import { SHARED } from '../support/basics.js';

const T = Date.UTC(2024, 2, 14, 13) / 1000;
const CLEAN = [
  [T, 950],
  [T + 60, 1234.5],
  [T + 120, 0],
];

function points(text: string, options = {}) {
  const { times, values } = readTrace(text, 'f', options);
  return [...times].map((time, index) => [time, values[index]]);
}

/** The clean points, with `time(minute)` and these values. */
function csv(
  time = (m) => `2024-03-14 13:0${m}:00`,
  values = ['950', '1234.5', '0'],
  mark = ',',
  head = `time${mark}value\n`,
) {
  return head + values.map((value, minute) => `${time(minute)}${mark}${value}\n`).join('');
}

describe('a messy file gives the clean result', () => {
  const iso = (m) => `2024-03-14T13:0${m}:00Z`;
  test.each([
    ['a byte-order mark and CRLF', `\ufeff${csv().replaceAll('\n', '\r\n')}`],
    ['no header', csv(undefined, undefined, ',', '')],
    ['no header, with epochs', csv((m) => T + 60 * m, undefined, ',', '')],
    [
      'a title, blank rows and a total',
      `Load of 2024,\nExported,2024-03-15\n\n${csv().replaceAll('\n', '\n,\n')}Total,2184.5\n`,
    ],
    ['sep= and decimal commas', `sep=;\n${csv(undefined, ['950', '1.234,5', '0'], ';')}`],
    ['tabs and spaces in numbers', csv(undefined, ['950', '1\u202f234,5', '0'], '\t')],
    ['quoted thousands', csv(undefined, ['950', '"1,234.5"', '0'])],
    ["Grafana's units", csv(undefined, ['950 req/s', '1.2345K req/s', '0 req/s'], ',', '"Time","web"\n')],
    ['milliseconds', csv((m) => `${T + 60 * m}000`)],
    ['microseconds', csv((m) => `${T + 60 * m}000000`)],
    ['InfluxDB 1.x', csv((m) => `rps,${T + 60 * m}000000000`, undefined, ',', 'name,time,value\n')],
    ['American dates', csv((m) => `3/14/24 1:0${m} PM`)],
    ['British dates', csv((m) => `14/03/2024 13:0${m}`)],
    ['German dates', csv((m) => `14.03.2024 13:0${m}:00`)],
    ['named months', csv((m) => `"Thu, 14 Mar 2024 14:0${m}:00 +0100"`)],
    ['compact dates', csv((m) => `20240314130${m}00`)],
    ["a spreadsheet's day numbers", csv((m) => (25_569 + (T + 60 * m) / 86_400).toFixed(8))],
    ['date and time apart', csv((m) => `2024-03-14,13:0${m}`, undefined, ',', 'Date,Time,Users\n')],
    ['row numbers', csv((m) => `${m},${iso(m)}`, undefined, ',', ',when,users\n')],
    ['the time last', `users,when\n950,${iso(0)}\n1234.5,${iso(1)}\n0,${iso(2)}`],
    ['unsorted and repeated rows', `t,v\n${iso(2)},0\n${iso(0)},950\n${iso(1)},7\n${iso(1)},1234.5\n${iso(0)},950`],
    ['empty and NaN cells', `${csv()}2024-03-14 13:00:30,\n2024-03-14 13:01:30,NaN\n`],
  ])('%s', (_, text) => expect(points(text)).toEqual(CLEAN));

  test('whatever its delimiter, times and order', () => {
    const spellings = [String, (time) => `${time}000`, (time) => new Date(time * 1000).toISOString()];
    fc.assert(
      fc.property(
        fc.array(fc.nat(1e6), { minLength: 2, maxLength: 30 }),
        fc.constantFrom(',', ';', '\t', '|'),
        fc.constantFrom(...spellings),
        fc.boolean(),
        (amounts, mark, spell, reversed) => {
          const wanted = amounts.map((amount, index) => [T + 15 * index, amount / 100]);
          const rows = wanted.map(([time, value]) => spell(time) + mark + value);
          expect(points([`when${mark}users`, ...(reversed ? rows.reverse() : rows)].join('\n'))).toEqual(wanted);
        },
      ),
      { seed: 1 },
    );
  });
});

test.each([
  [
    csv((m) => `01/02/2024 13:0${m}`),
    /f:2: "01\/02\/2024 13:00".*--date-order/,
    { dateOrder: 'dmy' },
    [1706792400, 950],
  ],
  [csv(undefined, ['"1,234"', '5']), /f:2: "1,234".*--decimal/, { decimal: 'point' }, [T, 1234]],
  [csv(undefined, ['1.234', '5'], ';'), /f:2: "1.234".*--decimal/, { decimal: 'comma' }, [T, 1234]],
  [
    csv(undefined, ['1,2', '3,4'], ',', 'time,a,b\n'),
    /f:1: .*"a", "b".*--column.*--requests/,
    { column: ['a', '3'] },
    [T, 3],
  ],
  [`time\n${T}\n${T + 60}`, /no column of load.*--requests/, { requests: true }, [T, 1 / 15]],
  ['a,b\n0,5\n60,6', /f:2: .*--time-column/, { timeColumn: 'a' }, [0, 5]],
  [csv(() => T, ['1', '2', '3', '4', '5', '6']), /f:3: .*--requests/, { requests: true }, [T, 6 / 15]],
])('what is ambiguous is refused, and an option settles it: %#', (text, message, options, first) => {
  expect(() => points(text)).toThrow(message);
  expect(points(text, options)[0]).toEqual(first);
});

test.each([
  ['', /no row with a time/],
  ['time,value\n', /no row with a time/],
  [csv(undefined, ['1', 'many', '3']), /f:3: "many" is not a number/],
  [csv(undefined, ['1', '-2', '3']), /f:3: .*negative/],
  [csv(undefined, ['1', '1,234', '3']), /f:3: .*more cells than the header/],
  [csv(undefined, ['900 ms', '1.2 s', '3 s']), /f:3: "1.2 s" is not in "ms"/],
  [csv(undefined, ['', '']), /has no values/],
  [csv(undefined, ['1', '"2', '3']), /f:3: a quotation mark is never closed/],
  [csv((m) => `2024-02-${28 + m} 00:00`), /f:4: "2024-02-30 00:00" is not a time/],
  ['{"status":"error","error":"bad query"}', /error from Prometheus: "bad query"/],
  ['{"data":{"resultType":"vector","result":[]}}', /needs a range query/],
  ['{"data":{"resultType":"matrix","result":[]}}', /matched no series/],
  ['{"data":', /not valid JSON/],
])('a fault is named with its place: %#', (text, message) => expect(() => points(text)).toThrow(message));

test('rows and values that are left out are warned of, with their line', () => {
  expect(readTrace(`time,value\nsoon,1\n${T},2\n${T + 60},NaN\n${T + 120},3`, 'f').warnings).toEqual([
    'f:2: left out 1 row without a time',
    'f:4: no value in 1 place',
  ]);
});

test('local times follow the zone through the repeated hour', () => {
  const text = `time,value\n${['01:30', '02:00', '02:30', '02:00', '02:30', '03:00'].map((clock) => `2024-10-27 ${clock},1`).join('\n')}`;
  const first = Date.UTC(2024, 9, 26, 23, 30) / 1000;
  expect([...readTrace(text, 'f', { timezone: 'Europe/Berlin' }).times]).toEqual(
    [0, 1, 2, 3, 4, 5].map((n) => first + 1800 * n),
  );
});

test("InfluxDB's annotated CSV sums the tables of one field", () => {
  const head =
    '#group,false,false,true,false,false,true,true\n#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,host\n';
  const rows = (table, field, host, values) =>
    values
      .map((value, m) => `,,${table},2024-01-01T00:00:00Z,2024-03-14T13:0${m}:00Z,${value},${field},${host}\n`)
      .join('');
  const text = `${head}${rows(0, 'rps', 'a', [900, 1234, 0])}\n${head}${rows(1, 'rps', 'b', [50, 0.5, 0])}`;
  expect(points(text)).toEqual(CLEAN);
  const mixed = text + rows(2, 'errors', 'a', [1, 2, 3]);
  expect(() => points(mixed)).toThrow('--column, among "rps", "errors"');
  expect(points(mixed, { column: 'rps' })).toEqual(CLEAN);
});

test("Prometheus's series count only while they report, and counters survive a reset", () => {
  const answer = (...series) =>
    JSON.stringify({
      status: 'success',
      data: {
        resultType: 'matrix',
        result: series.map((values) => ({ metric: {}, values: values.map((value, n) => [T + 10 * n, `${value}`]) })),
      },
    });
  const values = (text, options) => points(text, options).map(([, value]) => value);
  expect(values(answer([1, 2, 3, 4], [10, 20], ['NaN', 'NaN', 'NaN', 100]), {})).toEqual([11, 22, 3, 104]);
  expect(values(answer([0, 100, 300, 50], [0, 10, 20, 30]), { counter: true })).toEqual([11, 21, 6]);
});

describe('a request log is counted by the tick', () => {
  const seconds = [0, 1, 1, 9, 12, 47];
  const counted = [
    [T, 0.4],
    [T + 10, 0.1],
    [T + 20, 0],
    [T + 40, 0.1],
  ];
  const clock = (second) => `00:${String(second).padStart(2, '0')}`;
  test.each([
    ['access log', '', (s) => `::1 - - [14/Mar/2024:06:${clock(s)} -0700] "GET /a,b HTTP/1.1" 200 5 "-" "x; y"`],
    ['times alone', '', (s) => `2024-03-14 13:${clock(s)}`],
    ['CSV', 'time,path,status,bytes\n', (s) => `2024-03-14 13:${clock(s)},/a,200,${s}`],
  ])('%s', (_, head, row) => {
    const text = head + seconds.map(row).join('\n');
    expect(points(text, { tick: 10 })).toEqual(counted);
    expect(readTrace(text).taken).toContain('counting each of 6 rows as one request');
  });
});

const TRACES = join(SHARED, 'data/traces');
test.skipIf(!existsSync(TRACES))('real traces load with no options, each as what it is', () => {
  const names = readdirSync(TRACES).filter((name) => name.endsWith('.csv'));
  expect(names).toContain('clarknet.csv');
  for (const name of names) {
    const text = readFileSync(join(TRACES, name), 'utf8');
    const rows = text.trim().split('\n').slice(1);
    const { values } = readTrace(text, name);
    if (name.startsWith('azure')) expect(15 * values.reduce((a, b) => a + b)).toBeCloseTo(rows.length);
    else expect([...values].join(), name).toBe(rows.map((row) => Number(row.split(',')[1])).join());
  }
});
