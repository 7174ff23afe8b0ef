import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readAnyFile } from '../../src/cloudify/any-file.js';
import { convertBlueprint } from '../../src/cloudify/convert/convert.js';
import { metricIn } from '../../src/cloudify/convert/convert-policies.js';
import { readDocument } from '../../src/readers/document.js';
import { formatProblem } from '../../src/util/errors.js';
import { fileIn, SHARED, tempDir } from '../support/basics.js';
import { tidemark } from '../support/cli.js';

const RECIPE = `service {
  name "web"
  icon "web.png"
  elastic true
  maxAllowedInstances 4
  numInstances 3
  samplingPeriodInSeconds 1
  scalingRules([scalingRule {
    serviceStatistics { metric "busy"; movingTimeRangeInSeconds 5 }
    highThreshold { value 10; instancesIncrease 2 }
  }])
}`;

const policy = (type, properties, parameters, workflow = 'scale') => ({
  type: type === 'scale' ? 'scale_policy' : `cloudify.policies.types.${type}`,
  properties,
  triggers: {
    go: {
      type: 'cloudify.policies.triggers.execute_workflow',
      parameters: { workflow, workflow_parameters: parameters },
    },
  },
});
const scaling = (delta, name = 'vm', more = {}) => ({ scalable_entity_name: name, delta, ...more });

/** The description is repeated, as PyYAML allows. */
function blueprintFile(policies, group = {}) {
  return fileIn(
    tempDir(),
    'shop-blueprint.yaml',
    `tosca_definitions_version: cloudify_dsl_1_3
description: old
description: A shop
imports: [http://www.getcloudify.org/spec/cloudify/4.3/types.yaml]
inputs: { count: { default: 3 }, most: { default: 8 } }
policy_types:
  scale_policy: { source: scale.clj, properties: { service_selector: {}, scale_threshold: {}, scale_direction: {}, scale_limit: {} } }
  custom: { source: custom.clj }
node_templates:
  vm:
    type: cloudify.nodes.Compute
    capabilities: { scalable: { properties: { default_instances: { get_input: count }, max_instances: { get_input: most } } } }
  app:
    type: cloudify.nodes.SoftwareComponent
    relationships: [{ type: cloudify.relationships.contained_in, target: vm }]
groups:
  auto: ${JSON.stringify({ members: ['vm'], policies, ...group })}
`,
  );
}

function converted(file) {
  const { blueprint, deployment } = readAnyFile(file);
  const { document, yaml, warnings } = convertBlueprint(blueprint, file, deployment, {});
  expect(readDocument(yaml).spec).toEqual(readDocument(JSON.stringify(document)).spec);
  return { document, said: warnings.map(formatProblem).join('\n') };
}

test('a recipe validates, converts and replays', async () => {
  const dir = tempDir();
  const file = fileIn(dir, 'web-service.groovy', RECIPE);
  const lines = Array.from(
    { length: 30 },
    (_, n) => `web.web.web_${(n % 3) + 1}.busy 50 ${1_700_000_000 + Math.floor(n / 3)}`,
  );
  const [valid, yaml, replayed] = await Promise.all([
    tidemark(['validate', file, '--json']),
    tidemark(['convert', file, '--name', 'shop']),
    tidemark(['replay', file, fileIn(dir, 'samples.txt', lines.join('\n')), '--json']),
  ]);
  expect(JSON.parse(valid.stdout)).toMatchObject({
    valid: true,
    kind: 'recipe',
    nodes: ['web'],
    groups: ['web_scaling'],
  });
  expect(readDocument(yaml.stdout).spec).toMatchObject({
    deployment: 'shop',
    nodes: { web: { instances: { max: 4 } } },
  });
  expect(yaml.stderr).toContain('web-service.groovy:3: icon: skipped');
  // Cloudify went past the maximum here, to 5.
  expect(JSON.parse(replayed.stdout)).toMatchObject({ time: 1_700_000_005, from: 3, to: 4 });
});

test('a blueprint validates, and converts with its inputs', async () => {
  const file = blueprintFile({ own: { type: 'custom' } });
  const inputs = fileIn(tempDir(), 'inputs.yaml', 'count: 2\nmost: 5');
  const [valid, json, wrong, already] = await Promise.all([
    tidemark(['validate', file]),
    tidemark(['convert', file, '--json', '--inputs', inputs, '-i', 'count=4']),
    tidemark(['convert', file, '-i', 'cuont=4']),
    tidemark(['convert', 'policies/cpu.yaml']),
  ]);
  expect(valid).toMatchObject({ code: 0, stdout: expect.stringContaining('is valid: a blueprint, 2 nodes') });
  expect(JSON.parse(json.stdout)).toEqual({
    deployment: 'shop',
    description: 'A shop',
    nodes: { vm: { instances: { initial: 4, min: 1, max: 5 }, driver: { type: 'none' } } },
  });
  for (const { stderr } of [valid, json]) expect(stderr).toMatch(/shop-blueprint.yaml:17: .*will not run/);
  expect(wrong).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('did you mean "count"?') });
  expect(already).toMatchObject({ code: 1, stderr: expect.stringContaining('takes a recipe or a blueprint') });
});

test('the scale type keeps its strict thresholds, and its limits become bounds', () => {
  const selector = '.*vm.*.cpu.total.user';
  const { document, said } = converted(
    blueprintFile({
      up: policy(
        'scale',
        { service_selector: selector, scale_threshold: 60, scale_direction: '<', scale_limit: 6 },
        scaling(2),
      ),
      down: policy(
        'scale',
        { service_selector: selector, scale_threshold: 5, scale_direction: '>', scale_limit: 2 },
        scaling(-1),
      ),
    }),
  );
  const common = { type: 'threshold', metric: 'cpu.total.user', statistic: 'averageOfAverages', window: '10s' };
  expect(document.nodes.vm.instances).toEqual({ initial: 3, min: 2, max: 6 });
  expect(document.groups).toEqual({
    auto: {
      members: ['vm'],
      cooldown: '1m',
      policies: { up: { ...common, high: { above: 60, add: 2 } }, down: { ...common, low: { below: 5, remove: 1 } } },
    },
  });
  expect(said).toContain(':17: groups.auto.policies.up: approximated');
});

test('a scale-in limit above the first count becomes the floor, and the first count', () => {
  const properties = { service_selector: 'cpu', scale_threshold: 5, scale_direction: '>', scale_limit: 4 };
  const { document, said } = converted(blueprintFile({ down: policy('scale', properties, scaling(-1)) }));
  expect(document.nodes.vm.instances).toEqual({ initial: 4, min: 4, max: 8 });
  expect(said).toContain('it started with 3, and now starts at 4');
});

test.each([
  ['.*vm..*..cpu.busy', 'cpu.busy'],
  ['^shop\\..+\\.cpu\\.busy$', 'cpu.busy'],
  ['shop.[^.]+.\\w+[.]cpu[.]busy.*', 'cpu.busy'],
  ['(.*?)..cpu..busy', 'cpu.busy'],
  ['.*cpu.(user|system)', undefined],
  ['cpu[0-9]+.user', undefined],
  ['.*', undefined],
])('the pattern %s names the metric %s', (pattern, metric) => {
  expect(metricIn(pattern)).toBe(metric);
});

test("a recipe's count of requests would hold Tidemark's own polls, which convert says how to avoid", () => {
  const said = (bean) => {
    const plugin = `plugins([plugin { className "a.JmxMonitor"; config(["busy": ["${bean}", "requestCount"]]) }])`;
    const file = fileIn(tempDir(), 'web-service.groovy', RECIPE.replace('elastic true', `elastic true\n${plugin}`));
    return readAnyFile(file).converted.yaml.replaceAll(/\n#\s+/g, ' ');
  };
  expect(said('Catalina:type=GlobalRequestProcessor,name=*')).toMatch(
    /"busy" would count Tidemark's own polls, one every 1s.*set jmx.url to http:\/\/\{ip\}:8778\/jolokia/,
  );
  expect(said('java.lang:type=Memory')).not.toContain('own polls');
});

test("Cloudify's own types stay inclusive, and what has no counterpart is dropped by name", () => {
  const { document, said } = converted(
    blueprintFile({
      hot: policy(
        'threshold',
        { service: 'cpu\\.user$', threshold: 90, stability_time: 20 },
        scaling(1, 'app', { scale_compute: true }),
      ),
      cold: policy(
        'ewma_stabilized',
        { service: 'a|b', threshold: 3, upper_bound: false, ewma_timeless_r: 0.2 },
        scaling('-1'),
      ),
      dead: policy('host_failure', { service: ['beat'] }, {}, 'heal'),
      inverse: policy('threshold', { threshold: 1 }, scaling(-1)),
      other: policy('threshold', { threshold: 1 }, {}, 'uninstall'),
    }),
  );
  expect(document.groups.auto.policies).toEqual({
    hot: {
      type: 'threshold',
      metric: 'cpu.user',
      statistic: 'maximumOfAverages',
      window: '30s',
      stability: '20s',
      high: { at_least: 90, add: 1 },
    },
    cold: {
      type: 'threshold',
      metric: 'unknown',
      statistic: 'minimumOfAverages',
      window: '1m30s',
      low: { at_most: 3, remove: 1 },
    },
    dead: { type: 'heal', metric: 'beat', after: '1m', cooldown: '5m' },
  });
  expect(said).toContain('cold: the pattern "a|b" names no single metric');
  expect(said).toContain('inverse: dropped');
  expect(said).toContain('other: dropped: it runs "uninstall"');
});

test("Tidemark's own policies carry over", () => {
  const cpu = { type: 'threshold', metric: 'cpu', window: '1m', high: { above: 80, add: '50%' } };
  const { document, said } = converted(blueprintFile({ cpu }, { dry_run: true }));
  expect(document.groups.auto).toMatchObject({
    members: ['vm'],
    dry_run: true,
    policies: { cpu: { ...cpu, window: 60 } },
  });
  expect(said).not.toContain('approximated');
});

test('a policy moves to the node that it scales', () => {
  const hot = policy('threshold', { threshold: 1 }, scaling(1));
  const { document, said } = converted(blueprintFile({ hot }, { members: ['app'] }));
  expect(document.groups.auto.members).toEqual(['vm']);
  expect(said).toContain('it watched app; the samples must now be sent for vm');
});

const INDEX = join(SHARED, 'data/blueprints/INDEX.tsv');

test.runIf(existsSync(INDEX))('every public blueprint converts to a valid document', () => {
  const files = readFileSync(INDEX, 'utf8')
    .trim()
    .split('\n')
    .slice(1)
    .map((row) => row.split('\t')[0]);
  expect(files.length).toBeGreaterThan(30);
  for (const file of files) converted(join(INDEX, '..', file));
});
