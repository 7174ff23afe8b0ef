// The quick reader is held to the plain parsers: same samples, same faults, same line numbers.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { GRAPHITE } from '../../src/ingest/formats/graphite.js';
import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { parseLines } from '../../src/ingest/formats/lines.js';
import { decodeMessage } from '../../src/ingest/formats/protobuf.js';
import { parseRemoteWrite } from '../../src/ingest/formats/remote-write.js';
import { UsualSeries } from '../../src/ingest/formats/usual-series.js';
import { Intake } from '../../src/ingest/intake.js';
import { runtimeWith } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { shop, specOf } from '../support/documents.js';
import { writeRequest } from '../support/remote-write.js';

const NOW = Math.floor(new ManualClock().now());
const RUNS = Number(process.env.FUZZ_RUNS ?? 300);

function open({ seriesPerTenant = 100_000 } = {}) {
  const clock = new ManualClock();
  const listeners = [];
  const samples = [];
  const catalog = { subscribe: (listener) => listeners.push(listener) };
  const intake = new Intake(
    catalog,
    (batch) => void samples.push(...batch),
    { retention: 86_400, seriesPerTenant },
    runtimeWith(clock),
  );
  const follow = (deployment, spec, instances) =>
    listeners[0](
      { tenant: 't', deployment },
      instances && {
        deployment: { spec, authGroups: [] },
        nodes: [],
        instances: instances.map((instance) => ({ node: instance.split('_')[0], instance, properties: {} })),
      },
    );
  const deploy = (deployment, instances, keys = {}) =>
    follow(deployment, specOf(shop({ deployment, ...keys })), instances);
  deploy('shop', ['web_1', 'web_2']);
  const taken = async (pushing) => ({ receipt: await pushing, samples: samples.splice(0) });
  return {
    clock,
    deploy,
    follow,
    /** `byName` counts the samples that were matched by their names. */
    async remote(bytes, { within = undefined, plain = false } = {}) {
      let byName = 0;
      const parse = (input, sink) => {
        const sample = sink.sample.bind(sink);
        sink.sample = (...args) => ++byName && sample(...args);
        // A pause comes with the time, and changes when totals are given.
        sink.isFull = () => false;
        if (plain) sink.knownSeries = undefined;
        return parseRemoteWrite(input, sink);
      };
      const pushing = intake.push({ tenant: 't', within }, parse, bytes).catch(({ message }) => message);
      return { result: await taken(pushing), byName };
    },
    quick: (format, text, within?) => taken(intake.pushLines({ tenant: 't', within }, format, Buffer.from(text))),
    plain: (format, text, within?) =>
      taken(intake.push({ tenant: 't', within }, (input, sink) => parseLines(input, sink, format), Buffer.from(text))),
  };
}

const of = fc.constantFrom;
const join = (...parts) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((texts) => texts.join(''));
const digits = (maxLength) => fc.string({ unit: of(...'0123456789'), minLength: 1, maxLength });
const value = fc.oneof(
  join(of('', '', '-'), digits(17), of('', '', 'i', 'u', '.')),
  join(of('', '-'), digits(9), '.', digits(12)),
  fc.double().map(String),
  of(
    '0',
    '-0',
    '+1',
    '.5',
    '1e3',
    '1e999',
    'true',
    'F',
    '',
    '"a b"',
    '"a\ncpu,host=web_1 value=1\n"',
    '"',
    '0x1',
    '1ii',
    '1'.repeat(70),
  ),
);
const second = fc.integer({ min: NOW - 90_000, max: NOW + 100 }).map(String);
const gap = fc.oneof({ weight: 12, arbitrary: of(' ') }, of('  ', '\t'));
const around = (line) =>
  join(of('', '', '', '', '', ' ', '#', '\ufeff'), line, of('\n', '\n', '\n', '\r\n', ' \n', '\n\n'));

const graphiteLine = join(
  of(
    'shop.web.web_1.cpu',
    'shop.web.web_1.cpu2',
    'shop.web.web_3.é',
    'shop.web.depth',
    'servers.web_2.cpu',
    'web_3.cpu',
    'cpu;deployment=shop;node=web',
    'other.web.web_1.a,b',
  ),
  gap,
  value,
  fc.oneof(of('', ' -1', ' N', ` ${NOW}`, ` ${NOW} x`), join(gap, second), join(' ', second, '.', digits(9))),
);
const influxLine = (places) =>
  join(
    of('cpu', 'cpu', 'c=u', 'c\\ u'),
    of(',deployment=shop,instance=web_1', ',deployment=shop,node=web', ',host=web_3', ',instance=web_2'),
    gap,
    of('value=', 'a='),
    value,
    fc.oneof(of(''), join(of(',b=', ',c=', ',b\\=='), value), join(',b=', value, ',c=', value)),
    fc.oneof(
      of('', ' -5', ' 12', ` ${NOW}${'0'.repeat(places)}`),
      join(
        gap,
        second,
        digits(10).map((text) => text.padEnd(places, '1').slice(0, places)),
      ),
    ),
  );

const FORMATS = [
  ['Graphite', GRAPHITE, graphiteLine],
  ['line protocol in ns', influxFormat(PRECISIONS.ns), influxLine(9)],
  ['line protocol in ms', influxFormat(PRECISIONS.ms), influxLine(3)],
  ['line protocol in s', influxFormat(PRECISIONS.s), influxLine(0)],
];

const change = fc.tuple(
  of('shop', 'other'),
  of(undefined, ['web_1'], ['web_1', 'web_2', 'web_3']),
  of({}, { templates: ['shop.<node>.<host>.<metric>'] }, { metric_tags: ['instance'] }),
);
const damage = fc.array(fc.tuple(fc.nat(), of(0, 1), fc.oneof(of(...Buffer.from(' ,="\\\n\r\t-.0i#')), fc.nat(255))), {
  maxLength: 6,
});

function damaged(text, edits) {
  const bytes = [...Buffer.from(text)];
  for (const [at, removed, byte] of edits) bytes.splice(at % bytes.length, removed, byte);
  return Buffer.from([...bytes, 10]);
}

test.each(FORMATS)('%s: lines, damaged lines and changes of deployment', async (_, format, line) => {
  const step = fc.record({
    text: fc.array(around(line), { minLength: 1, maxLength: 25, size: 'max' }).map((lines) => lines.join('')),
    edits: damage,
    within: of(undefined, undefined, 'shop', 'other'),
    before: fc.option(change, { freq: 2 }),
  });
  let accepted = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 3, maxLength: 5 }), async (steps) => {
      const { quick, plain, deploy } = open();
      for (const [index, { text, edits, within, before }] of steps.entries()) {
        if (before) deploy(...before);
        for (const input of [steps[index - 1]?.text ?? text, text + text, damaged(text, edits)]) {
          const expected = await plain(format, input, within);
          expect(JSON.stringify(await quick(format, input, within))).toBe(JSON.stringify(expected));
          accepted += expected.samples.length;
        }
      }
    }),
    { seed: 8, numRuns: RUNS / 3 },
  );
  expect(accepted).toBeGreaterThan(5 * RUNS);
});

const labels = fc
  .record(
    {
      __name__: of('cpu', 'cpu', 'hits_total', 'x'.repeat(130)),
      deployment: of('shop', 'shop', 'shop', 'other'),
      instance: of('web_1', 'web_1', 'web_3', ''),
      node: of('web'),
      // Eight bytes that spell 0 and -0 as doubles.
      path: of('a', 'b', '\0'.repeat(16), `${'\0'.repeat(14)}\u0080`),
      quantile: fc.option(of('0.5'), { nil: '', freq: 2 }),
    },
    { requiredKeys: ['__name__', 'deployment', 'instance', 'node'] },
  )
  .map((drawn) => Object.fromEntries(Object.entries(drawn).filter(([, text]) => text)));

test('remote write: known series give what decoded ones do, through damage and changes of deployment', async () => {
  const point = fc.tuple(of(0, 0, 0, 0, -1, -90_000, 100), of(1, 2.5, 40, 0, -3, 'stale', Number.NaN, Infinity));
  const step = fc.record({
    series: fc.array(fc.tuple(fc.nat(5), fc.oneof({ weight: 9, arbitrary: fc.tuple(point) }, fc.array(point))), {
      minLength: 6,
    }),
    edits: fc.option(damage, { freq: 2 }),
    within: of(undefined, undefined, undefined, 'shop'),
    before: fc.oneof({ weight: 5, arbitrary: of(undefined) }, change),
  });
  let spared = 0;
  await fc.assert(
    fc.asyncProperty(
      fc.array(labels, { minLength: 6, maxLength: 6 }),
      fc.array(step, { minLength: 6 }),
      async (names, steps) => {
        // Sums remember, so each way has an intake of its own.
        const both = [open(), open()];
        both[1].clock.time = both[0].clock.time;
        for (const { series, edits, within, before } of steps) {
          for (const { deploy, clock } of both) {
            if (before) deploy(...before);
            clock.time++;
          }
          const now = both[0].clock.now();
          const whole = writeRequest(
            ...series.map(([name, points]) => [names[name], ...points.map(([ahead, value]) => [now + ahead, value])]),
          );
          for (const bytes of edits ? [whole, damaged(whole, edits).subarray(0, -1)] : [whole]) {
            const quick = await both[0].remote(bytes, { within });
            const plain = await both[1].remote(bytes, { within, plain: true });
            expect(JSON.stringify(quick.result)).toBe(JSON.stringify(plain.result));
            spared += plain.byName - quick.byName;
          }
        }
      },
    ),
    { seed: 8, numRuns: RUNS / 12, endOnFailure: true },
  );
  expect(spared).toBeGreaterThan(RUNS / 3);
});

test('remote write: a series that passes for usual is whole, and has the sample that decoding gives', () => {
  const label = { 1: ['name', 'string'], 2: ['value', 'string'] };
  const sample = { 1: ['value', 'double'], 2: ['time', 'int64'] };
  const type = { 1: ['series', [{ 1: ['labels', [label]], 2: ['samples', [sample]] }]] };
  const edit = fc.tuple(fc.nat(), of(0, 1), fc.oneof(of(9, 10, 16, 18), fc.nat(255)));
  let usuals = 0;
  fc.assert(
    fc.property(labels, fc.double(), fc.array(edit, { maxLength: 2 }), (named, value, edits) => {
      const bytes = damaged(writeRequest([named, [NOW, value]]), edits).subarray(0, -1);
      const usual = new UsualSeries(bytes);
      if (!usual.read(0)) return void expect(edits).not.toEqual([]);
      usuals++;
      const { series } = decodeMessage(bytes, type, 0, usual.position);
      expect(series.map(({ samples }) => samples.map(({ value = 0, time }) => [value, time / 1000]))).toEqual([
        [[usual.value, usual.time]],
      ]);
    }),
    { seed: 8, numRuns: 3 * RUNS },
  );
  expect(usuals).toBeGreaterThan(RUNS);
});

test('known lines need no parser, in any order, and a long push keeps its line numbers', async () => {
  const { quick, plain } = open();
  let parsed = 0;
  const counting = { ...GRAPHITE, parseLine: (line) => ++parsed && GRAPHITE.parseLine(line) };
  const lines = Array.from({ length: 9000 }, (_, index) => `shop.web.web_1.metric${index} ${index}.5 ${NOW}\n`);
  await quick(counting, lines.join(''));
  const text = `${lines.reverse().join('')}bad`;
  const result = await quick(counting, text);
  expect([parsed, result.receipt.errors[0].line]).toEqual([9001, 9001]);
  expect(result).toEqual(await plain(GRAPHITE, text));
});

test("a change of one node's instances leaves the other nodes' lines known", async () => {
  const { quick, follow } = open();
  const none = { driver: { type: 'none' } };
  const spec = specOf({ deployment: 'shop', nodes: { web: none, db: none } });
  const parsed = [];
  const counting = { ...GRAPHITE, parseLine: (line) => parsed.push(line) && GRAPHITE.parseLine(line) };
  const push = async (...instances) => {
    await follow('shop', spec, instances);
    const { receipt } = await quick(counting, 'shop.web.web_2.cpu 1\nshop.db.db_1.cpu 1\n');
    return [receipt.accepted, parsed.splice(0).length];
  };
  expect(await push('web_1', 'web_2', 'db_1')).toEqual([2, 2]);
  expect(await push('web_1', 'web_2', 'db_1')).toEqual([2, 0]);
  expect(await push('web_1', 'db_1')).toEqual([1, 1]);
});

test('past the limit on series, known ones go on and new ones are refused, until idle ones have expired', async () => {
  const { quick, clock } = open({ seriesPerTenant: 2 });
  const push = async (...metrics) => {
    const { samples, receipt } = await quick(GRAPHITE, metrics.map((metric) => `shop.web.${metric} 1\n`).join(''));
    return [samples.map(({ metric }) => metric).join(''), receipt.errors[0]?.message];
  };
  expect(await push('a', 'b', 'c', 'a')).toEqual([
    'aba',
    'the tenant is at its limit of 2 active series, and this is a new one',
  ]);
  for (const _sweep of [1, 2, 3]) {
    await clock.advance(600);
    await push('a');
  }
  expect((await push('c', 'a', 'b', 'c'))[0]).toBe('cac');
});
