import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseMessages } from '../../src/ingest/formats/amqp.js';
import { parseJson } from '../../src/ingest/formats/json.js';
import { readJson } from '../../src/ingest/formats/json-steps.js';
import { atOnce } from '../../src/ingest/formats/steps.js';
import { readRecording } from '../../src/simulate/recording.js';
import { jsonIn } from '../../src/util/json.js';
import { jsonFault } from '../../src/util/json-fault.js';
import { shop, specOf } from '../support/documents.js';

const GOOD = '{"deployment":"shop","node":"web","metric":"é","value":1,"time":1790000000}';
const VALUE = 'expected a value, such as a number or text in double quotes';

function faultsOf(parse, input) {
  const faults = [];
  atOnce(parse(input, { sample() {}, reject: (cause, line) => faults.push(`${line}: ${cause}`) }));
  return faults;
}

test.each([
  ['{"value": NaN}', 1, 11, `${VALUE}, not "NaN"`],
  ['{"value": 0x1F}', 1, 11, `${VALUE}, not "0x1F"`],
  ["{'value': 1}", 1, 2, `expected a key in double quotes, not "'value'"`],
  ['{"value" 1}', 1, 10, 'expected a colon after the key, not "1"'],
  ['{"value": 1,}', 1, 13, 'expected a key in double quotes, not "}"'],
  [`${GOOD}\n{"value": 1\n${GOOD}`, 2, 12, 'expected a comma or "}", but it ends there'],
  [`{\n${GOOD}`, 1, 2, 'expected a key in double quotes, but it ends there'],
  ['{"metric": "cpu', 1, 12, 'the text has no closing quote'],
  ['{"metric": "C:\\x"}', 1, 15, 'the backslash begins no escape; double it'],
  ['{"metric": "a\tb"}', 1, 14, 'the text holds a control character; write it as "\\t"'],
  ['{} {}', 1, 4, 'expected nothing after the value, not "{"'],
  [`[\n${GOOD},\n${GOOD},\n]`, 4, 1, `${VALUE}, not "]"`],
  ['{\n  "metric": "cpu"\n  value: 1\n}', 3, 3, 'expected a comma or "}", not "value"'],
  [`{"metric": [\n  ${GOOD}\n`, 2, GOOD.length + 3, 'expected a comma or "]", but it ends there'],
])('%j is faulted at line %i, column %i, in a push, a message and a replay', (text, line, column, cause) => {
  const message = `invalid JSON at column ${column}: ${cause}`;
  expect(faultsOf(parseJson, Buffer.from(text))).toEqual([`${line}: ${message}`]);
  expect(faultsOf(parseMessages, [Buffer.from(text)])).toEqual([`${line}: ${message}`]);
  expect(() => readRecording(specOf(shop()), text, 'a.jsonl')).toThrow(`a.jsonl:${line}: ${message}`);
});

test('a fault in a text that is read in pieces is placed in the whole', () => {
  const bytes = Buffer.from(`[${new Array(15_000).fill(GOOD)},{"a":oops},${GOOD}]`);
  const fault = `${VALUE}, not "oops", at byte ${bytes.indexOf('oops')}`;
  expect(faultsOf(parseJson, bytes)).toEqual([expect.stringContaining(fault)]);
  expect(() => atOnce(readJson(bytes, 1e6))).toThrow(fault);
  const long = Buffer.from(`["${'a'.repeat(2 ** 21)}`);
  expect(() => atOnce(readJson(long, 1e6))).toThrow('a long value cannot be read, at byte 1');
});

test('a fault is found in just those texts that JSON.parse refuses, however deep they nest', () => {
  const damage = fc.constantFrom('', ...'{}[]",:\\ \n0-.e+tx\u0001');
  fc.assert(
    fc.property(fc.json(), fc.nat(), fc.nat(2), damage, (json, place, cut, put) => {
      const at = place % json.length;
      const text = json.slice(0, at) + put + json.slice(at + cut);
      expect(jsonFault(text).cause === 'it cannot be read').toBe(jsonIn(text) !== undefined);
    }),
    { numRuns: 1000 },
  );
  expect(jsonFault('['.repeat(100_000)).offset).toBe(100_000);
});
