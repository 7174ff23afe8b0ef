// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the strings are Groovy
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { isRecipe, readRecipe } from '../../src/cloudify/recipe/read.js';
import { readDocument } from '../../src/readers/document.js';
import { readYaml } from '../../src/readers/yaml.js';
import { formatProblem, InvalidInputError } from '../../src/util/errors.js';
import { tempDir } from '../support/basics.js';

const MAIN = 'app/web/web-service.groovy';

function folderWith(files) {
  const dir = tempDir();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content as string);
  }
  return dir;
}

/** Paths in what it returns or throws are relative to the test's folder. */
function read(source, others = {}) {
  const dir = folderWith({ [MAIN]: source, ...others });
  const short = (text) => text.replaceAll(`${dir}/app/web/`, '').replaceAll(`${dir}/`, '');
  try {
    const { document, yaml, warnings } = readRecipe(join(dir, MAIN));
    expect(readYaml(yaml, 'converted').value).toEqual(document);
    expect(readDocument(yaml).spec.deployment).toBe(document.deployment);
    const [group] = Object.values(document.groups ?? {});
    const [node] = Object.values(document.nodes);
    return {
      document,
      node,
      group,
      policy: Object.values(group?.policies ?? {})[0],
      yaml: short(yaml),
      said: short(warnings.map(formatProblem).join('\n')),
    };
  } catch (error) {
    throw error instanceof InvalidInputError ? new Error(short(error.message)) : error;
  }
}

const service = (body) => `service {\nname "web"\n${body}\n}`;
const HIGH = 'highThreshold { value 9; instancesIncrease 1 }';
const rule = (statistics = '', sides = HIGH) =>
  `scalingRule {\nserviceStatistics { metric "m"; ${statistics} }\n${sides}\n}`;
const ruled = (statistics?, sides?) =>
  service(`elastic true; maxAllowedInstances 3\nscalingRules([${rule(statistics, sides)}])`);

const FULL = `import static Helpers.*
/* numInstances 9 */
service {
  name = "web"
  icon "http://example.org/a.png" // maxAllowedInstances 9
  elastic(true)
  numInstances 2
  maxAllowedInstances = 6
  scaleCooldownInSeconds 20
  scaleOutCooldownInSeconds 3661
  samplingPeriodInSeconds 5
  lifecycle {
    start { def name = "}"; println "\${[1].collect { "'{" }} \\""; name =~ /["{]\\// ; numInstances 7 }
    stop '''}
    '''
  }
  scalingRules ([
    scalingRule {
      serviceStatistics {
        metric "Total Requests"
        movingTimeRangeInSeconds 20
        statistics Statistics.maximumThroughput
      }
      highThreshold {
        value 1
        instancesIncrease 2
      }
      lowThreshold { value 0.2; instancesDecrease 1 }
    },
  ])
  plugins([
    plugin { name "port"; className "org.example.PortLiveness"; config(["Port": [80]]) },
    plugin {
      name "jmx"
      className "org.cloudifysource.usm.jmx.JmxMonitor"
      config([
        "Total Requests": ["Catalina:type=GlobalRequestProcessor,name=\\"http-\${http.port}\\"", "requestCount"],
        Broken: "x",
        PORT: "$jmxPort", Username: "watcher", password: 'a$b',
      ])
    }
  ])
}`;
const FULL_PROPERTIES = { 'app/web/web-service.properties': 'http { port = 8000 + 80 }\njmxPort = 11099' };

test.each(['\n', '\r\n', '\r'])('a recipe becomes a document, with line ends %j', (end) => {
  const { document, yaml, said } = read(FULL.replaceAll('\n', end), FULL_PROPERTIES);
  expect(document).toEqual({
    deployment: 'web',
    nodes: {
      web: {
        instances: { initial: 2, min: 1, max: 6 },
        elastic: true,
        driver: { type: 'none' },
        jmx: {
          url: 'http://{ip}:{port}/jolokia',
          interval: '5s',
          username: 'watcher',
          password: 'a$b',
          metrics: { 'Total Requests': ['Catalina:type=GlobalRequestProcessor,name="http-8080"', 'requestCount'] },
        },
      },
    },
    groups: {
      web_scaling: {
        members: ['web'],
        cooldown: { after_out: '3661s', after_in: '20s' },
        policies: {
          total_requests: {
            type: 'threshold',
            metric: 'Total Requests',
            statistic: 'maximumThroughput',
            window: '20s',
            high: { above: 1, add: 2 },
            low: { below: 0.2, remove: 1 },
          },
        },
      },
    },
  });
  expect(yaml).toContain(`# Skipped:
#   web-service.groovy:5: icon: skipped
#   web-service.groovy:12: lifecycle: skipped
#   web-service.groovy:32: plugin: "org.example.PortLiveness" is skipped`);
  expect(said).toContain(':36: JMX "Broken" is left out');
  expect(said).toContain('over RMI at port 11099');
});

test("the defaults are Cloudify's, not Tidemark's", () => {
  expect(read(service('')).node).toMatchObject({ instances: { initial: 1, min: 1, max: 1 }, elastic: false });
  expect(read(ruled()).group).toMatchObject({
    cooldown: '0s',
    policies: { m: { statistic: 'averageOfAverages', window: '5m' } },
  });
});

describe('constants', () => {
  const properties = {
    'app/web/web-service.properties':
      'n = 4\ntext = "${n}"\nsizes = [small: 2, "big": [3, 7]]\na.b.c = 5\npool {\n size = n + 2\n twice = size * 2 }\nlate = System.getenv("X")\nif (n > 3) { m = 8 } else { m = 9 }',
  };
  test.each([
    ['1 + 2 * 3 - -1', 8],
    ['(1 + 2) * 3', 9],
    ['2 ** 3 % 5', 3],
    ['0x10 + 010 + 1_0L', 34],
    ['(7 / 2) as int', 3],
    ['7.intdiv(2)', 3],
    ['0.1 * 30', 3],
    ['n > 3 && !false ? 6 : late', 6],
    ['n == 5 ? 1 : n == 4 ? 2 : 3', 2],
    ['null ?: 3', 3],
    ['n +\n1', 5],
    ['n \\\n + 1', 5],
    ['true\n? 2\n: 3', 2],
    ['"${n}"', 4],
    ['"1$n"', 14],
    ['text.toInteger() + 1', 5],
    ['text + 1', 41],
    ['Integer.parseInt(text)', 4],
    ['Math.max(n, 2)', 4],
    ['TimeUnit.MINUTES.toSeconds(2)', 120],
    ['sizes.small', 2],
    ['sizes["big"][-1]', 7],
    ['"$a.b.c"', 5],
    ['pool.twice', 12],
    ['m', 8],
  ])('%j is %d', (expression, value) => {
    expect(read(service(`maxAllowedInstances ${expression}`), properties).node.instances.max).toBe(value);
  });

  test.each([
    ['def n = 2\nn += 3\nmaxAllowedInstances n', 5],
    ['int n\nif (1 > 2) n = 2\nelse if (true) n = 3; else n = 4\nmaxAllowedInstances n', 3],
    ['if (true) { maxAllowedInstances 4 } else { maxAllowedInstances 5 }', 4],
    ['def n = 2\nlifecycle { start { n = 7 } }\nmaxAllowedInstances n', 2],
    ['def n = 2\ndef f = { def n = 3 }\nmaxAllowedInstances n', 2],
  ])('%j gives %d', (body, value) => expect(read(service(body)).node.instances.max).toBe(value));

  test('isLocalCloud is a named assumption, where scaling rests on it', () => {
    const local = 'def most = context.isLocalCloud() ? 1 : 200\n';
    const { node, said } = read(service(`${local}maxAllowedInstances most`));
    expect(node.instances.max).toBe(200);
    expect(said).toContain('web-service.groovy:3: context.isLocalCloud() is taken as false');
    expect(read(service(`${local}network { port most }`)).said).not.toContain('isLocalCloud');
  });
});

test.each([
  'maxAllowedInstances "nproc".execute().text',
  'maxAllowedInstances context.attributes.thisService["max"]',
  'maxAllowedInstances "${absent}"',
  'maxAllowedInstances new Random().nextInt(4)',
  'maxAllowedInstances absent ? 2 : 3',
  'def n = 1\n3.times { n++ }\nmaxAllowedInstances n',
  'def n = 1\nfor (i in 1..3) n += i\nmaxAllowedInstances n',
  'def n = 1\ndef all = [1, 2].each { n += it }\nmaxAllowedInstances n',
  'def n = 1\ndef grow = { n = 5 }\ngrow()\nmaxAllowedInstances n',
  'def n = 1\nif (absent) { n = 2 }\nmaxAllowedInstances n',
  'def m = [n: 1]\nm.n = 2\nmaxAllowedInstances m.n',
  'def m = [n: 1]\nm["n"] = 2\nmaxAllowedInstances m.n',
  'def m = [n: 1]\nm.put("n", 2)\nmaxAllowedInstances m.n',
  'if (absent) maxAllowedInstances 4',
  'if (absent) return\nmaxAllowedInstances 4',
  'try { maxAllowedInstances = 4 } catch (e) { }',
  'switch (absent) { case 1: maxAllowedInstances 4 }',
])('what needs running code is an error, not a guess: %j', (body) => {
  expect(() => read(service(body))).toThrow(
    /^web-service.groovy:\d: maxAllowedInstances: cannot be known without running the recipe: /,
  );
});

test.each([
  ['statistics Statistics.percentileOfAverages(90)', { statistic: 'percentileOfAverages(90)' }],
  ['statistics Statistics.minimumOfMinimums()', { statistic: 'minimumOfMinimums' }],
  ['statistics Statistics.maximumOfMaximums; timeStatistics Statistics.throughput', { statistic: 'maximumThroughput' }],
  ['timeStatistics Statistics.throughput; statistics Statistics.maximumOfMaximums', { statistic: 'maximumOfMaximums' }],
  [
    'timeStatistics Statistics.percentile(99.5); instancesStatistics Statistics.median',
    { instances_statistic: 'median', time_statistic: 'percentile(99.5)' },
  ],
  [
    'timeStatistics Statistics.averageCpuPercentage',
    { instances_statistic: 'average', time_statistic: 'cpuPercentage' },
  ],
  ['Statistics.maximumOfAverages', { statistic: 'averageOfAverages' }],
])('%s', (statistics, expected) => expect(read(ruled(statistics)).policy).toMatchObject(expected));

test.each([
  [ruled('timeStatistics Statistics.averageCpuPercentage'), ':5: timeStatistics: this is read as a percentage'],
  [ruled('Statistics.maximumOfAverages'), ':5: this statement is not a setting of serviceStatistics'],
  [ruled('movingTimeRangeInSeconds 60'), 'no longer than the sampling period of 60 s'],
  [ruled('', `${HIGH}\nlowThreshold { value 1 }`), ':7: lowThreshold: is left out'],
  [ruled('', ''), ':4: this rule is left out'],
  [ruled(), ':4: "m" has no JMX source'],
  [service(`scalingRules([${rule()}, ${rule()}])`), 'of several rules'],
  [service(`elastic false\nscalingRules([${rule()}])`), ':3: elastic: the service is not elastic, but'],
  [service('numInstances 3'), ':3: numInstances: maxAllowedInstances is not set, so it is taken as 3'],
  [
    service('maxAllowedInstance 3'),
    ':3: maxAllowedInstance: is not a setting of a service, and is skipped; did you mean "maxAllowedInstances"?',
  ],
  ['service { name "my app\\n#" }', '"my_app_" is used'],
])('warning %# is told', (source, warning) => expect(read(source).said).toContain(warning));

test.each([
  [service('numInstances 3\nmaxAllowedInstances 2'), ':3: numInstances: 3 is outside'],
  [service('numInstances 1.5'), ':3: numInstances: must be a whole number from 1, not 1.5'],
  [service('maxAllowedInstances 99999'), ':3: maxAllowedInstances: must be at most 10000'],
  [service('elastic true\nelastic false'), ':4: elastic: is already set on line 3'],
  [service('elastic "maybe"'), ':3: elastic: must be true or false'],
  [ruled('movingTimeRange 5'), ':5: movingTimeRange: is not a setting of serviceStatistics; did you mean'],
  [ruled('statistics Statistics.maxOfAverages'), 'did you mean "maximumOfAverages"?'],
  [ruled('instancesStatistics Statistics.throughput'), '"throughput" is not a statistic here'],
  [ruled('timeStatistics Statistics.percentile(101)'), 'needs a percentile from 0 to 100'],
  [ruled('', 'highThreshold { instancesIncrease 1 }'), ':6: this highThreshold has no value'],
  [ruled('', 'highThreshold { value 1; instancesIncrease(-1) }'), 'must be a whole number from 0, not -1'],
  [ruled('', `${HIGH}\nlowThreshold { value 10; instancesDecrease 1 }`), ':4: the low threshold (10) overlaps'],
  [service('scalingRules load("absent.groovy")'), 'there is no file "absent.groovy" to load'],
  [service('scalingRules load("web-service.groovy")'), 'scalingRules: must be a scalingRule block'],
  [service('icon "a'), ':3: invalid Groovy: this string is never closed'],
  [service('lifecycle {'), ':1: invalid Groovy: this "{" is never closed'],
  [service('icon(]'), ':3: invalid Groovy: this "]" does not close'],
  ['application { name "a" }', "give one of the application's *-service.groovy files"],
  [service('extend "../absent"'), ':3: extend: there is no recipe at app/absent'],
  [service('extend "."'), 'extends or loads itself'],
  [service(`icon ${'('.repeat(5000)}`), 'nested deeper than the limit'],
  [service(`numInstances ${'- '.repeat(50_000)}1`), 'cannot be known'],
  [service(`def s = "ab"\n${'s = s + s\n'.repeat(60)}`), 'build more than the limit'],
  [service(`def s = [1]\n${'s += s\n'.repeat(60)}`), 'build more than the limit'],
])('error %# is told', (source, message) => expect(() => read(source)).toThrow(message));

test('named statistics and loaded rules', () => {
  const named = `serviceStatistics([serviceStatistics { name "busy"; metric "threads" }])
    perInstanceStatistics([perInstanceStatistics { name "each"; metric "threads" }])
    scalingRules([load("rule.groovy")])`;
  const loaded = (name) => ({
    'app/web/rule.groovy': `scalingRule { serviceStatistics "${name}"; highThreshold { value limit; instancesIncrease 1 } }`,
  });
  expect(read(`limit = 7\n${service(named)}`, loaded('busy')).policy).toMatchObject({
    metric: 'threads',
    high: { above: 7 },
  });
  expect(() => read(service(named), loaded('each'))).toThrow(
    'rule.groovy:1: serviceStatistics: "each" is in perInstanceStatistics',
  );
  expect(() => read(service(named), loaded('bussy'))).toThrow('did you mean "busy"?');
  expect(
    read(service('scalingRules load("all.groovy")'), { 'app/web/all.groovy': `return [${rule()}, ${rule()}]` }).group
      .policies,
  ).toHaveProperty('m_2');
});

test('extend, and the order in which properties win', () => {
  const parent = {
    'services/base/base-service.groovy': `service { name "base"; elastic "\${on}"; minAllowedInstances a; numInstances b; maxAllowedInstances c
      scaleOutCooldownInSeconds d; scaleInCooldownInSeconds 1; scalingRules([${rule()}, ${rule()}]) }`,
    'services/base/base-service.properties': 'on = true; a = 1; b = 1; c = 1; d = 1',
    'services/base/base-service.overrides': 'a = 2; b = 2; c = 2; d = 2',
    'app/web/web-service.properties': 'b = 3; c = 3; d = 3',
    'app/shop-application.groovy': 'application { }',
    'app/shop-application.properties': 'c = 4; d = 4',
    'app/shop-application.overrides': 'd = 5',
  };
  const { document, node, group } = read(
    `service { extend "../../services/base"; scaleInCooldownInSeconds 9; scalingRules([${rule()}]) }`,
    parent,
  );
  expect(document.deployment).toBe('base');
  expect(node.instances).toEqual({ min: 2, initial: 3, max: 4 });
  expect(group.cooldown).toEqual({ after_out: '5s', after_in: '9s' });
  expect(Object.keys(group.policies)).toEqual(['m']);
  expect(read('service { extend "base" }', parent).said).toContain('so services/base is taken');
  expect(() => read('service { numInstances 2\nextend "base" }', parent)).toThrow(':2: extend: must come first');
});

test('a cycle of extend is refused, and so is too long a chain', () => {
  expect(() => read('service { extend "../b" }', { 'app/b/b-service.groovy': 'service { extend "../web" }' })).toThrow(
    'app/b/b-service.groovy:1: web-service.groovy extends or loads itself',
  );
  const chain = Array.from({ length: 20 }, (_, n) => [`app/${n}/a-service.groovy`, `service { extend "../${n + 1}" }`]);
  expect(() => read('service { extend "../0" }', Object.fromEntries(chain))).toThrow('deeper than the limit of 16');
});

test('the beans that a monitors closure passes to getJmxMetrics are read', () => {
  const { node, said } = read(
    service(`def port = 80
    lifecycle {
      def bean = "a:port=$port"
      monitors {
        def beans = [busy: [bean, "Busy"], sessions: ["a:path=\${context.attributes.path}", "Sessions"]]
        return Helpers.getJmxMetrics("127.0.0.1", 1099, beans)
      }
    }`),
  );
  expect(node.jmx.metrics).toEqual({ busy: ['a:port=80', 'Busy'] });
  expect(said).toContain('JMX "sessions" is left out: it cannot be known');
});

test('another code page is harmless in a comment, and refused in a value', () => {
  expect(read(Buffer.from(`// caf\xe9\n${service('')}`, 'latin1')).document.deployment).toBe('web');
  expect(() => read(Buffer.from('service { name "caf\xe9" }', 'latin1'))).toThrow('not UTF-8');
});

test('a folder stands for its recipe, and the deployment can be named', () => {
  const dir = folderWith({ [MAIN]: service('') });
  expect([MAIN, 'app/web', 'app', 'shop.yaml'].map((path) => isRecipe(join(dir, path)))).toEqual([
    true,
    true,
    false,
    false,
  ]);
  expect(readRecipe(join(dir, 'app/web'), { deployment: 'shop' }).document).toMatchObject({
    deployment: 'shop',
    nodes: { web: {} },
  });
});

test('a damaged recipe gives a valid document or a plain error', () => {
  const file = join(folderWith({ [MAIN]: '', ...FULL_PROPERTIES }), MAIN);
  const pieces = FULL.split(/\b/);
  const junk = fc.constantFrom(
    '',
    '\n',
    ' if (x) ',
    ' else ',
    '=',
    '.',
    ',',
    ':',
    '?',
    '()',
    '[]',
    '{}',
    '"',
    '/',
    ' def ',
    ' return ',
    ' as ',
    'constructor',
    '__proto__',
  );
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(pieces.length), junk), { minLength: 1, maxLength: 4 }), (edits) => {
      const replaced = new Map(edits);
      writeFileSync(file, pieces.map((piece, index) => replaced.get(index) ?? piece).join(''));
      let yaml: string;
      try {
        ({ yaml } = readRecipe(file));
      } catch (error) {
        if (!(error instanceof InvalidInputError)) throw error;
        return void outcomes.add('refused');
      }
      outcomes.add(readDocument(yaml) && 'read');
    }),
    { seed: 7, numRuns: Number(process.env.FUZZ_RUNS ?? 400) },
  );
  expect([...outcomes].sort()).toEqual(['read', 'refused']);
});
