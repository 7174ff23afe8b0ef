import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import fc from 'fast-check';
import { dump } from 'js-yaml';
import { expect, test } from 'vitest';
import { instantiate, isBlueprint, readBlueprint } from '../../../src/cloudify/blueprint/read.js';
import { readYaml } from '../../../src/readers/yaml.js';
import { InvalidInputError } from '../../../src/util/errors.js';
import { SHARED } from '../../support/basics.js';
import { creating, deploy, folderOf, HEAD, LIFECYCLE, ONE_NODE, ROOT, read, refusal } from './support.js';

test('a blueprint is told from a document, and only a blueprint may repeat a key', () => {
  expect(isBlueprint(readYaml(`${HEAD}\na: 1\na: 2`, 'f'))).toBe(true);
  expect(isBlueprint(readYaml('deployment: shop', 'f'))).toBe(false);
  expect(() => readYaml('a: 1\na: 2', 'f')).toThrow('duplicated');
  expect(readYaml('a: yes', 'f').value).toEqual({ a: 'yes' });
});

test('YAML is read as PyYAML reads it', () => {
  const { spec } = deploy(`
dsl_definitions: [&base { a: 1 }, &base { a: 2, b: 2 }]
outputs:
groups:
labels: { env: { values: [x] } }
inputs:
  words: { default: [yes, No, ON, off, y, n, 0644, 1_000, 2016-01-01] }
  merged: { default: { <<: *base, b: 3, b: 4 } }
  loose:
    default: [
  1, "two
words"
    ]
${ONE_NODE}`);
  expect(spec.blueprint.inputs).toEqual({
    words: [true, false, true, false, 'y', 'n', 420, 1000, '2016-01-01'],
    merged: { a: 2, b: 4 },
    loose: [1, 'two words'],
  });
});

test('the list forms of the first blueprints are read', () => {
  const { nodes } = deploy(
    `
node_types:
  old:
    properties: [name, port: 80]
    interfaces:
      life: [stop, start: run.sh, create: { mapping: run.sh, properties: { a: 1 } }]
node_templates: { web: { type: old, properties: { name: x } } }`,
    { files: { 'run.sh': '' } },
  );
  expect(nodes.web.properties).toEqual({ name: 'x', port: 80 });
  expect(nodes.web.operations).toMatchObject({
    'life.stop': null,
    'life.start': { mapping: 'run.sh' },
    'life.create': { inputs: { a: 1 } },
  });
});

test('imports are relative, and may repeat, be blank or go round', () => {
  const blueprint = read('description: A shop\nimports: [types/a.yaml, ./types/b.yaml, blank.yaml]', {
    'types/a.yaml': 'imports: [b.yaml, ../main.yaml]\nnode_types: { a: {} }',
    'types/b.yaml':
      'imports: [types/a.yaml]\nnode_templates: { web: { type: a } }\ninputs: { port: { type: integer } }',
    'blank.yaml': '# nothing yet\n',
  });
  expect(blueprint).toMatchObject({
    description: 'A shop',
    nodes: ['web'],
    warnings: [],
    inputs: { port: { type: 'integer', required: true } },
  });
});

test('an error is placed in the imported file, under the label', () => {
  const files = { 'types/a.yaml': 'node_types:\n  a:\n    derived_from: cloudify.nodes.Compote' };
  expect(refusal(() => read(`imports: [types/a.yaml]\n${ONE_NODE}`, files, { label: 'shop' }))).toBe(
    'invalid_blueprint_error shop/types/a.yaml:3: node_types.a.derived_from: there is no node type "cloudify.nodes.Compote"; did you mean "cloudify.nodes.Compute"?',
  );
  expect(refusal(() => read('imports: [a.yaml]', { 'a.yaml': 'a: 1\n b: 2' }))).toMatch(
    /^invalid_blueprint_error a.yaml:2: invalid YAML/,
  );
  expect(
    refusal(() => read(`imports: [a.yaml]\n${ONE_NODE}`, { 'a.yaml': 'node_templates: { web: { type: b } }' })),
  ).toContain('a.yaml:1: node_templates.web: is defined differently at main.yaml:3');
});

test('neither an import nor a script leaves the folder', () => {
  const top = folderOf({ 'other.yaml': ONE_NODE });
  for (const path of [
    '../other.yaml',
    'a/../../other.yaml',
    `${top}/other.yaml`,
    `file://${top}/other.yaml`,
    'link.yaml',
    'up/other.yaml',
  ]) {
    const folder = folderOf({
      'import.yaml': `${HEAD}\nimports: ["${path}"]`,
      'script.yaml': `${HEAD}\n${creating(`{ implementation: script.script_runner.tasks.run, inputs: { script_path: "${path}" } }`)}`,
    });
    symlinkSync(join(top, 'other.yaml'), join(folder, 'link.yaml'));
    symlinkSync(top, join(folder, 'up'));
    expect(refusal(() => readBlueprint(folder, 'import.yaml'))).toMatch(
      /import.yaml:2: .* is outside the blueprint's folder/,
    );
    expect(refusal(() => readBlueprint(folder, path))).toContain('outside');
    const { spec } = instantiate(readBlueprint(folder, 'script.yaml'), 'shop', {});
    expect(spec.nodes.web.driver.operations[`${LIFECYCLE}.create`].implementation).toEqual({ kind: 'unbound' });
    expect(spec.blueprint.blockers).toHaveLength(1);
  }
});

test.each([
  ['http://www.getcloudify.org/spec/cloudify/3.3.1/types.yaml', 'node_id delta scale_compute', true],
  ['http://getcloudify.org/spec/cloudify/3.4m5/types.yaml', 'scalable_entity_name delta scale_compute', true],
  [
    'https://raw.githubusercontent.com/cloudify-cosmo/cloudify-manager/4.3/resources/rest-service/cloudify/types/types.yaml',
    'scale_compute ignore_failure',
    false,
  ],
  ['https://cloudify.co/spec/cloudify/4.5.5/types.yaml', 'include_instances exclude_instances', false],
  ['file:///opt/manager/resources/spec/cloudify/5.1.0/types.yaml', 'rollback_if_failed', false],
  ['cloudify/types/types.yaml', 'abort_started', false],
])('%s is built in, and picks the parameters', (address, last, ignoresFailure) => {
  const { spec, warnings } = deploy(
    `imports: ["${address}", "plugin:cloudify-diamond-plugin?version=1.3"]\n${ONE_NODE}`,
  );
  const { scale, uninstall } = spec.blueprint.workflows;
  expect(warnings).toEqual([]);
  expect(Object.keys(scale.parameters).join(' ')).toMatch(new RegExp(`${last}$`));
  expect(scale.implementation).toEqual({ kind: 'built_in', name: 'scale' });
  expect(scale.parameters.scale_compute.default).toBe(last.startsWith('node_id'));
  expect(uninstall.parameters.ignore_failure.default).toBe(ignoresFailure);
});

test('names that JavaScript objects have are plain data', () => {
  const { spec } = deploy(`
inputs: { constructor: { default: { __proto__: { polluted: 1 } } } }
node_templates: { toString: { ${ROOT} } }
outputs: { valueOf: { value: { get_input: constructor } } }`);
  expect(JSON.stringify(spec.blueprint.outputs)).toBe('{"valueOf":{"value":{"__proto__":{"polluted":1}}}}');
  expect({}.polluted).toBeUndefined();
  expect(refusal(() => read('node_templates: { a: { type: constructor } }'))).toContain('there is no node type');
});

test('the number of files is limited', () => {
  const files = Object.fromEntries(Array.from({ length: 501 }, (_, n) => [`${n}.yaml`, `imports: [${n + 1}.yaml]`]));
  expect(refusal(() => read('imports: [0.yaml]', files))).toContain('limit of 500 files');
});

test('any value in any place gives a deployment or a placed error', () => {
  const whole = readYaml(
    `${HEAD}
inputs: { n: { type: integer, default: 2, constraints: [{ in_range: [1, 3] }] } }
data_types: { pair: { properties: { a: { default: 1 } } } }
node_types: { app: { derived_from: cloudify.nodes.Root, properties: { p: { type: pair } }, interfaces: { i: { o: { implementation: a.sh, max_retries: 1, inputs: { x: { default: { get_property: [SELF, p, a] } } } } } } } }
node_templates:
  vm: { type: cloudify.nodes.Compute, instances: { deploy: { get_input: n } } }
  web: { type: app, properties: { p: { a: { concat: [a, { get_secret: s }] } } }, relationships: [{ type: cloudify.relationships.contained_in, target: vm }] }
groups:
  g:
    members: [vm]
    policies:
      own: { type: threshold, metric: m, high: { above: 1 } }
      heal: { type: cloudify.policies.types.host_failure, properties: { service: [a] }, triggers: { t: { type: cloudify.policies.triggers.execute_workflow, parameters: { workflow: heal } } } }
policies: { s: { type: cloudify.policies.scaling, targets: [g], properties: { max_instances: 3 } } }
workflows: { w: { mapping: script.a.b, parameters: { a: {} } } }
outputs: { o: { value: { get_attribute: [web, p] } } }`,
    'f',
  ).value;
  const pathsIn = (value) =>
    value && typeof value === 'object'
      ? Object.keys(value).flatMap((key) => [[key], ...pathsIn(value[key]).map((path) => [key, ...path])])
      : [];
  const odd = fc.constantFrom(
    null,
    '',
    'g',
    'vm',
    'app',
    'pair',
    'a\0/b',
    'constructor',
    -1,
    1.5,
    [],
    {},
    [[]],
    { get_input: [] },
    { get_input: 'n' },
    { get_secret: 's' },
    { concat: 1 },
  );
  fc.assert(
    fc.property(fc.constantFrom(...pathsIn(whole)), odd, (path, value) => {
      const changed = structuredClone(whole);
      path.slice(0, -1).reduce((inner, key) => inner[key], changed)[path.at(-1)] = value;
      try {
        const { spec } = instantiate(readBlueprint(folderOf({ 'main.yaml': dump(changed) }), 'main.yaml'), 'shop', {});
        expect(JSON.parse(JSON.stringify(spec))).toEqual(spec);
      } catch (error) {
        if (!(error instanceof InvalidInputError)) throw error;
        expect(error.problems[0]).toMatchObject({ file: 'main.yaml', line: expect.any(Number) });
      }
    }),
    { seed: 4, numRuns: 200 },
  );
});

const CORPUS = join(SHARED, 'data/blueprints');

test.runIf(existsSync(CORPUS))('every public blueprint of the corpus loads, with a handful of warnings', () => {
  const rows = readFileSync(join(CORPUS, 'INDEX.tsv'), 'utf8').trim().split('\n').slice(1);
  expect(rows.length).toBeGreaterThan(30);
  for (const [file, , , types] of rows.map((row) => row.split('\t'))) {
    const blueprint = readBlueprint(dirname(join(CORPUS, file)), basename(file));
    const { spec, warnings } = instantiate(blueprint, 'shop', {}, { lenient: true });
    const policies = Object.values(spec.groups).flatMap((group) => Object.values(group.event_policies));
    const expected = types
      .split(',')
      .flatMap((type) => /(threshold|ewma_stabilized|host_failure|scale)(_policy_type)?$/.exec(type)?.[1] ?? []);
    expect(new Set(policies.map(({ type }) => type)), file).toEqual(new Set(expected));
    expect(warnings.length, file).toBeLessThan(8);
  }
});

test('of a repeated key the last wins, with a warning', () => {
  const { description, warnings } = read(`description: a\ndescription: b\n${ONE_NODE}`);
  expect(description).toBe('b');
  expect(warnings).toMatchObject([{ line: 3, message: 'an earlier line has this key too, and is ignored' }]);
});
