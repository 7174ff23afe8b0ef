import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseStatistic } from '../../src/model/statistic.js';
import { readYaml } from '../../src/readers/yaml.js';
import { jsonSchemaFor } from '../../src/schemas/files.js';
import { parseDuration } from '../../src/util/duration.js';
import { ROOT } from '../support/basics.js';
import { tidemark } from '../support/cli.js';
import { shop, specOf } from '../support/documents.js';

const KINDS = ['document', 'groups', 'test'] as const;
const schemas = Object.fromEntries(KINDS.map((kind) => [kind, jsonSchemaFor(kind)]));
const ajv = new Ajv({ strictTypes: false, validateFormats: false, code: { optimize: false } });
const passes = Object.fromEntries(KINDS.map((kind) => [kind, ajv.compile(schemas[kind])]));
const fits = (document) => passes.document(JSON.parse(JSON.stringify(document)));

function keysIn(schema, path = '') {
  if (typeof schema !== 'object') return [];
  return [
    ...Object.entries(schema.properties ?? {}).flatMap(([key, inner]) => [
      [`${path}.${key}`, inner],
      ...keysIn(inner, `${path}.${key}`),
    ]),
    ...[schema.additionalProperties, schema.items, ...(schema.anyOf ?? []), ...(schema.oneOf ?? [])].flatMap((inner) =>
      keysIn(inner, path),
    ),
  ];
}

function filesIn(folder: string, pattern: RegExp) {
  return readdirSync(join(ROOT, folder), { recursive: true })
    .map((file) => join(folder, String(file)))
    .filter((file) => pattern.test(file));
}

/** The manual also shows parts of a document, each of which is put in its place. */
function wholeFile(value) {
  const all = (schema) => Object.keys(value).every((key) => key in schema.properties);
  const node = schemas.document.properties.nodes.additionalProperties;
  if (value.tosca_definitions_version || value.node_templates || JSON.stringify(value).includes('cloudify.'))
    return undefined;
  if (value.tests) return ['test', value];
  if (value.deployment) return ['document', value];
  if (Object.keys(value).join() === 'groups') return Object.values(value.groups)[0]?.members && ['groups', value];
  if (value.nodes)
    return [
      'document',
      {
        ...shop(),
        ...value,
        nodes: Object.fromEntries(
          Object.entries(value.nodes).map(([name, each]) => [name, { driver: { type: 'none' }, ...each }]),
        ),
      },
    ];
  if (all(schemas.document)) return ['document', shop(value)];
  if (all(node)) return ['document', shop({ node: value })];
  if (value.high) return ['document', shop({ policy: value })];
  if (value.headers)
    return ['document', shop({ node: { driver: { type: 'webhook', url: 'http://127.0.0.1/', ...value } } })];
}

test('every key has a description', () => {
  const keys = KINDS.flatMap((kind) => keysIn(schemas[kind], kind));
  expect(keys.length).toBeGreaterThan(300);
  expect(keys.filter(([, { description }]) => !description).map(([path]) => path)).toEqual([]);
});

test('defaults are shown as they would be written, and each passes its own schema', () => {
  const keys = keysIn(schemas.document);
  const defaultsOf = (path) => keys.filter(([each]) => each === path).map(([, schema]) => schema.default);
  expect(defaultsOf('.groups.policies.window')).toEqual(['5m', '1m']);
  expect(['.nodes.retries', '.nodes.scrape.interval', '.groups.policies.high.add'].flatMap(defaultsOf)).toEqual([
    3,
    '10s',
    1,
  ]);
  const distinct = new Map(
    keys.filter(([, schema]) => 'default' in schema).map(([path, schema]) => [JSON.stringify(schema), path]),
  );
  for (const [text, path] of distinct) {
    const schema = JSON.parse(text);
    for (const value of [schema.default, ...(schema.examples ?? [])])
      expect(ajv.validate(schema, value), path).toBe(true);
  }
});

test('every example in policies/, examples/ and the manual passes', () => {
  const read = (file) => readFileSync(join(ROOT, file), 'utf8');
  const files = ['policies', 'examples']
    .flatMap((folder) => filesIn(folder, /\.yaml$/))
    // This one needs its plug-in, and has a test of its own.
    .filter((file) => !file.includes('beanstalkd'))
    // Kubernetes' manifests hold several YAML documents.
    .flatMap((file) =>
      read(file)
        .split(/^---\n/m)
        .map((text) => [file, text]),
    );
  const blocks = ['README.md', ...filesIn('docs', /\.md$/)].flatMap((file) =>
    [...read(file).matchAll(/^```yaml\n(.*?)^```/gms)].map(([, text]) => [file, text]),
  );
  const checked = [...files, ...blocks].flatMap(([file, text]) => {
    const [kind, value] = wholeFile(readYaml(text, file, 'pyyaml').value) || [];
    if (kind) expect(passes[kind](value) || passes[kind].errors, `${file}:\n${text}`).toBe(true);
    return kind ? file : [];
  });
  expect(checked).toEqual(expect.arrayContaining(filesIn('policies', /\.yaml$/)));
  expect(checked.filter((file) => file.endsWith('.md')).length).toBeGreaterThan(10);
});

test.each([
  ['an unknown key', { node: { warmpu: 1 } }],
  ['an unknown key at the top', { node_: {} }],
  ['no nodes', { nodes: {}, policies: null }],
  ['no driver', { node: { driver: undefined } }],
  ['an unknown driver', { node: { driver: { type: 'vm' } } }],
  ["another driver's key", { node: { driver: { type: 'none', url: 'http://127.0.0.1/' } } }],
  ['a process with no command', { node: { driver: { type: 'process' } } }],
  ['an address that is not HTTP', { node: { driver: { type: 'webhook', url: 'ftp://127.0.0.1/' } } }],
  ['a bad variable name', { node: { driver: { type: 'script', env: { '1x': 'a' } } } }],
  ['a bad name', { deployment: '../shop' }],
  ['a fractional count', { node: { instances: { max: 2.5 } } }],
  ['too many instances', { node: { instances: { max: 10_001 } } }],
  ['a word for a duration', { node: { warmup: 'soon' } }],
  ['a negative duration', { node: { warmup: -1 } }],
  ['a window of nothing', { policy: { window: 0 } }],
  ['a window of no seconds', { policy: { window: '0s' } }],
  ['no members', { group: { members: [] } }],
  ['no policies', { policies: {} }],
  ['no metric', { policy: { metric: undefined } }],
  ['neither side', { policy: { high: undefined, low: undefined } }],
  ['two comparisons', { policy: { high: { above: 90, at_least: 90 } } }],
  ['no comparison', { policy: { low: { remove: 1 } } }],
  ['text for a threshold', { policy: { high: { above: 'ninety' } } }],
  ['a step of nothing', { policy: { high: { above: 90, add: '0%' } } }],
  ['an unknown statistic', { policy: { statistic: 'maxOfAverages' } }],
  ['sum over time', { policy: { time_statistic: 'sum' } }],
  ['a statistic given twice', { policy: { statistic: 'sumOfAverages', time_statistic: 'average' } }],
  ['a guard with no limit', { policy: { when: { metric: 'x' } } }],
  ['a target of nothing', { policies: { p: { type: 'target', metric: 'cpu', target: 0 } } }],
  [
    'a schedule with no bounds',
    { policies: { p: { type: 'schedule', timezone: 'UTC', start: '0 8 * * *', duration: 60 } } },
  ],
  ['a query with no server', { node: { queries: { q: { query: 'up' } } } }],
  ['InfluxQL with no database', { node: { queries: { q: { query: 'up', influxdb: 'http://127.0.0.1/' } } } }],
  ['an unknown notification', { notifications: [{ url: 'http://127.0.0.1/', events: ['all'] }] }],
])('like validate, it refuses %s', (_name, changes) => {
  expect(() => specOf(shop(changes))).toThrow();
  expect([fits(shop()), fits(shop(changes))]).toEqual([true, false]);
});

test('its patterns take the durations and statistics that validate takes', () => {
  const joined = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((parts) => parts.join(''));
  const settings = { seed: 1, numRuns: 1000 };
  fc.assert(
    fc.property(joined('0', '1', '.5', ' ', 'ms', 's', 'm', '2h', '-', 'x'), (text) => {
      const seconds = parseDuration(text);
      expect([fits(shop({ node: { warmup: text } })), fits(shop({ policy: { window: text } }))]).toEqual([
        seconds !== undefined,
        seconds > 0,
      ]);
    }),
    settings,
  );
  const parts = [
    ['sum', 'median', 'percentile', 'max'],
    ['', '(9)'],
    ['', 'Of'],
    ['Averages', 'Percentile', 'Throughput', 'CpuPercentage', 'Sums'],
    ['', '(99.5)'],
  ];
  const names = parts
    .reduce((heads, tails) => heads.flatMap((head) => tails.map((tail) => head + tail)))
    .filter(parseStatistic);
  expect(names.length).toBeGreaterThan(20);
  expect(names.filter((statistic) => !fits(shop({ policy: { statistic } })))).toEqual([]);
});

test("a test file's inline document is checked too", () => {
  const file = (document) => ({ document, tests: [{ name: 'idle', actions: [] }] });
  expect(
    [file('shop.yaml'), file(shop()), file(shop({ node: { warmpu: 1 } }))].map((each) => passes.test(each)),
  ).toEqual([true, true, false]);
});

test('the command prints what the package ships', async () => {
  for (const kind of KINDS)
    expect(JSON.parse(readFileSync(join(ROOT, `dist/schemas/${kind}.json`), 'utf8'))).toEqual(schemas[kind]);
  expect(JSON.parse((await tidemark(['schema'])).stdout)).toEqual(schemas.document);
});
