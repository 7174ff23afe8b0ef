import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseMessages } from '../../src/ingest/formats/amqp.js';
import { expositionParser } from '../../src/ingest/formats/exposition.js';
import { GRAPHITE } from '../../src/ingest/formats/graphite.js';
import { influxFormat, PRECISIONS } from '../../src/ingest/formats/influx.js';
import { parseJson } from '../../src/ingest/formats/json.js';
import { readJson } from '../../src/ingest/formats/json-steps.js';
import { parseLines } from '../../src/ingest/formats/lines.js';
import { parseOtlp, readOtlp } from '../../src/ingest/formats/otlp.js';
import { decodeInSteps, decodeMessage, encodeMessage } from '../../src/ingest/formats/protobuf.js';
import { parseRemoteWrite } from '../../src/ingest/formats/remote-write.js';
import { atOnce, PIECE_BYTES } from '../../src/ingest/formats/steps.js';
import { writeRequest } from '../support/remote-write.js';

function taken(parse, items = []) {
  const steps = parse({
    sample: ({ name, value }, line) => items.push(`${line} ${name.metric ?? name.path} ${value}`),
    reject: (cause, line) => items.push(`${line} ${cause}`),
  });
  return { steps: [...(steps ?? [])].length, items };
}

const ITEMS = Array.from({ length: 8000 }, (_, value) =>
  JSON.stringify(
    (value + 1) % 999 ? { deployment: 'd', node: 'n', metric: `é,"]}\\${'x'.repeat(99)}`, value } : [value, {}],
  ),
);

test('JSON that is read in pieces is what JSON.parse makes of it, or is refused as by it', () => {
  const long = fc.constantFrom(' '.repeat(PIECE_BYTES), '');
  const filler = fc.constantFrom(
    `"${'é\\"'.repeat(PIECE_BYTES / 3)}"`,
    `[${'"],{",'.repeat(PIECE_BYTES / 5)}1]`,
    '{}',
    '0',
  );
  const damage = fc.option(fc.tuple(fc.nat(14), fc.constantFrom('', ',', ']', '}', '"', ':', '1 1')));
  const outcome = (read) => {
    try {
      return JSON.stringify(read());
    } catch (error) {
      return error.name;
    }
  };
  fc.assert(
    fc.property(fc.json(), filler, filler, long, damage, (small, first, second, space, edit) => {
      const tokens = ['{', '"__proto__"', ':', '[', small, ',', first, space, ']', ',', space, '"b"', ':', second, '}'];
      if (edit) tokens[edit[0]] = edit[1];
      const text = tokens.join('');
      expect(outcome(() => atOnce(readJson(Buffer.from(text), 1e6))) === outcome(() => JSON.parse(text))).toBe(true);
    }),
    { seed: 1, numRuns: 150 },
  );
  expect(() => atOnce(readJson(Buffer.from(`[${'0,'.repeat(1e5)}0]`), 1e5))).toThrow(/limit of 100000 JSON values/);
  expect(() => atOnce(readJson(Buffer.alloc(2 * PIECE_BYTES, '['), 1e5))).toThrow(/deeper than 64/);
});

test('a long protobuf message is decoded in steps, however deep its bulk lies', () => {
  const type = { 1: ['outer', { 1: ['items', [{ 1: ['text', 'string'] }]] }] };
  const bytes = encodeMessage(Buffer.concat(ITEMS.map((item) => encodeMessage(encodeMessage(item)))));
  expect([...decodeInSteps(bytes, type)].length).toBeGreaterThan(5);
  expect(atOnce(decodeInSteps(bytes, type))).toEqual(decodeMessage(bytes, type));
});

const request = (dataPoints) =>
  Buffer.from(
    JSON.stringify({ resourceMetrics: [{ scopeMetrics: [{ metrics: [{ name: 'm', gauge: { dataPoints } }] }] }] }),
  );
const ten = (item) => new Array(10).fill(item);

test.each([
  ['a scrape', expositionParser({}, undefined, new Set()), Buffer.from(ten('a 1').join('\n'))],
  ['one line', (bytes, sink) => parseLines(bytes, sink, influxFormat(PRECISIONS.s)), Buffer.from(`m ${ten('a=1')}`)],
  ['a short list', parseJson, Buffer.from(JSON.stringify(ten({ host: 'h', metric: 'm', value: 1 })))],
  ['messages', parseMessages, ten(Buffer.from('x'))],
  ['one series', parseRemoteWrite, writeRequest([{ __name__: 'a' }, ...ten([1, 2])])],
  ['OTLP', parseOtlp, { request: JSON.parse(request(ten({ asInt: 1 }))), part: 'points' }],
])('%s pauses whenever its sink is full', (_, parse, input) => {
  const pieces = [0];
  const take = () => pieces[0]++;
  for (const _step of parse(input, { sample: take, reject: take, isFull: () => pieces[0] >= 4 })) pieces.unshift(0);
  expect(pieces).toEqual([2, 4, 4]);
});

test.each([
  ['a list', ` [${ITEMS.join(',\n')}]\n`],
  ["Diamond's batch", `{"metric": [${ITEMS}], "a": 1, "b": 2}`],
  ['lines', ITEMS.join('\r\n')],
])('long JSON is read in steps: %s', (_, text) => {
  const { steps, items } = taken((sink) => parseJson(Buffer.from(text), sink));
  const expected = ITEMS.map((item) => JSON.parse(item)).map(({ metric, value }, index) =>
    metric ? `${index + 1} ${metric} ${value}` : `${index + 1} expected an object, not […]`,
  );
  expect(items).toEqual(expected);
  expect(steps).toBeGreaterThan(5);
});

test.each([
  [`[${ITEMS}`, /invalid JSON/],
  [`[${ITEMS},oops]`, /invalid JSON/],
  [`[${ITEMS},"${'x'.repeat(2 ** 20)}"]`, /^8001 .*limit of 1 MiB/],
])('a long list with a broken end gives no sample: %#', (text, cause) => {
  expect(taken((sink) => parseJson(Buffer.from(text), sink)).items).toEqual([expect.stringMatching(cause)]);
});

test.each(['\n', '\r\n', '\r'])('lines are read in steps: %j', (separator) => {
  const text = Array.from({ length: 5000 }, (_, n) => (n % 77 ? `é.b ${n} 1` : 'bad')).join(separator);
  expect(taken((sink) => parseLines(Buffer.from(text), sink, GRAPHITE))).toEqual({
    steps: 2,
    items: Array.from({ length: 5000 }, (_, n) =>
      n % 77 ? `${n + 1} é.b ${n}` : `${n + 1} expected "path value [time]", not "bad"`,
    ),
  });
});

test('a long remote write is read in steps, and not at all where its end is damaged', () => {
  const bytes = Buffer.concat(new Array(3000).fill(writeRequest([{ __name__: 'a', b: 'c'.repeat(200) }, [1, 2]])));
  const { steps, items } = taken((sink) => parseRemoteWrite(bytes, sink));
  expect(items).toEqual(Array.from({ length: 3000 }, (_, index) => `${index + 1} a 2`));
  expect(steps).toBeGreaterThan(2);
  const before = [];
  const damaged = Buffer.concat([bytes, encodeMessage(Buffer.of(10, 9))]);
  expect(() => taken((sink) => parseRemoteWrite(damaged, sink), before)).toThrow(/not valid protobuf/);
  expect(before).toEqual([]);
});

test('OTLP gives nothing where its end is wrong', () => {
  expect(() => atOnce(readOtlp(request([...ten({ asInt: 1 }), { attributes: 1 }]), 'json'))).toThrow(/must be a list/);
});
