import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readDocument, toGroups } from '../../src/readers/document.js';
import { readYaml } from '../../src/readers/yaml.js';
import { didYouMean, nearest } from '../../src/util/text.js';
import { ROOT } from '../support/basics.js';

const KEYS = ['type', 'host', 'max', 'min', 'window', 'cooldown', 'time', 'stability_time', 'Europe/Berlin'];
const documentWith = ({ top = '', node = '', policy = 'metric: cpu' }) => `deployment: shop
${top}
nodes:
  web: { instances: { max: 4 }, driver: { type: none }, ${node} }
groups:
  scaling: { members: [web], policies: { p: { type: target, target: 60, ${policy} } } }
`;

test.each([
  ['widnow', 'window'],
  ['Type', 'type'],
  ['maks', 'max'],
  ['maximum', 'max'],
  ['cool_down', 'cooldown'],
  ['cooldown_seconds', 'cooldown'],
  ['stability', 'stability_time'],
  ['timestamp', 'time'],
  ['berlin', 'Europe/Berlin'],
  ['port', undefined],
  ['zzzzzzzz', undefined],
  ['db', undefined],
  ['', undefined],
])('"%s" suggests %s', (typed, meant) => expect(nearest(typed, KEYS)).toBe(meant));

test('a word with no letter in common is never suggested, and one with a letter lost always is', () => {
  const word = (letters) => fc.stringMatching(new RegExp(`^[${letters}]{4,20}$`));
  fc.assert(
    fc.property(word('a-m'), word('n-z'), fc.nat(), (known, other, place) => {
      const at = place % known.length;
      expect(nearest(other, [known])).toBeUndefined();
      expect(nearest(known.slice(0, at) + known.slice(at + 1), [other, known])).toBe(known);
    }),
  );
});

test('where nothing is close, the names are listed, up to a dozen', () => {
  expect(didYouMean('zzzzzzzz', ['web'])).toBe('; the only choice is web');
  expect(didYouMean('zzzzzzzz', [])).toBe('');
  const names = Array.from({ length: 10_000 }, (_, index) => `n${index}`);
  expect(didYouMean('zzzzzzzz', names)).toMatch(/^; the choices are n0, .*, n11 and 9988 more$/);
  expect(() => readDocument(documentWith({ node: 'port: 80' }))).toThrow(
    /unknown key "port"; the choices are instances, elastic, .*queries/,
  );
});

test.each(readdirSync(join(ROOT, 'policies')).filter((file) => /^[\w-]+\.yaml$/.test(file)))(
  'policies/%s means the same with every number and true/false in quotes',
  (file) => {
    const text = readFileSync(join(ROOT, 'policies', file), 'utf8');
    const quoted = JSON.stringify(readYaml(text, file).value, (_key, value) =>
      ['number', 'boolean'].includes(typeof value) ? String(value) : value,
    );
    const read = (source) => (/^nodes:/m.test(text) ? readDocument(source).spec : toGroups(readYaml(source, file)));
    expect(read(quoted)).toEqual(read(text));
  },
);

test('quotes keep text as it is, and excuse no other fault', () => {
  const driver = 'driver: { type: process, command: x, env: { PIN: "007", ON: "true" } }';
  const { spec } = readDocument(documentWith({}).replace('driver: { type: none }', driver));
  expect(spec.nodes.web.driver.env).toEqual({ PIN: '007', ON: 'true' });
  for (const [retries, message] of [
    ['"1.5"', 'must be a whole number, not 1.5'],
    ['"-1"', 'must be at least 0'],
    ['""', 'not ""'],
    ['"0x10"', 'not "0x10"'],
    ['null', 'not empty'],
  ])
    expect(() => readDocument(documentWith({ node: `retries: ${retries}` }))).toThrow(message);
});

test('a description or a list may be left empty', () => {
  const { spec } = readDocument(documentWith({ top: 'description:\ntemplates:\nmetric_tags:' }));
  expect(spec).toEqual(readDocument(documentWith({})).spec);
  expect(() => readDocument('deployment: shop\nnodes:\n')).toThrow('needs at least one node');
});

test.each([
  ['backlog / workers', true],
  ['backlog/workers', true],
  ['rate(http_requests_total[5m])', true],
  ['sum by (job) (up)', true],
  ['requests{code="500"}', true],
  ['cpu*100', true],
  ['100 - cpu.idle', true],
  ['100-cpu.idle', true],
  ['cpu.*', true],
  ['requests/sec', false],
  ['kubernetes.io/cpu', false],
  ['Memory (MB)', false],
  ['disk.used_percent./var/lib', false],
  ['cpu-0.percent-user', false],
  ['latency_bucket.+Inf', false],
  ['Total Requests Count', false],
])('the metric %s looks like a formula: %s', (metric, isFormula) => {
  const name = `metric: ${JSON.stringify(metric)}`;
  for (const policy of [name, `metric: cpu, when: { ${name}, below: 1 }`]) {
    const { warnings } = readDocument(documentWith({ policy }));
    expect(warnings.filter(({ message }) => message.includes('looks like a formula'))).toHaveLength(Number(isFormula));
  }
});
