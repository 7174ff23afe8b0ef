import { expect, test } from 'vitest';
import { decodeText } from '../../src/readers/decode.js';
import { readDocument } from '../../src/readers/document.js';
import { readYaml } from '../../src/readers/yaml.js';
import { CPU, shop, specOf } from '../support/documents.js';

const DOCUMENT = `deployment: shop
nodes:
  web:
    instances: { initial: 2, min: 1, max: 8 }
    driver: { type: none }
groups:
  scaling:
    members:
      - web
    policies:
      traffic:
        type: threshold
        metric: requests
        high: { above: 100 }
`;

test('what only looks like a slip is read as written', () => {
  const text =
    'description: “Shop”\na: "“b”\u00a0"\nc: 5\u00a0km\nd: [80,443]\ne: {1: 2,3: 4}\nf: [1.125, 0.500, 1.50]';
  expect(readYaml(text, 'f').value).toEqual({
    description: '“Shop”',
    a: '“b”\u00a0',
    c: '5\u00a0km',
    d: [80, 443],
    e: { 1: 2, 3: 4 },
    f: [1.125, 0.5, 1.5],
  });
  expect(readYaml('version: 1.100', 'f', 'pyyaml').value).toEqual({ version: 1.1 });
  expect(() => readYaml('above: 1.100', 'f', 'pyyaml')).toThrow('may have decimals or thousands');
});

test('defaults are filled in', () => {
  const { nodes, groups } = readDocument(DOCUMENT).spec;
  expect(nodes.web).toMatchObject({ elastic: true, warmup: 0, timeout: 600 });
  expect(groups.scaling).toMatchObject({ cooldown: { after_out: 60, after_in: 0 }, dry_run: false });
  expect(groups.scaling.policies.traffic).toMatchObject({
    window: 300,
    stability: 0,
    lost_after: 900,
    high: { add: 1 },
  });
});

test('one duration sets both cooldowns', () => {
  expect(specOf(shop({ group: { cooldown: '2m' } })).groups.scaling.cooldown).toEqual({
    after_out: 120,
    after_in: 120,
  });
});

test('a document with its defaults filled in reads as itself', () => {
  const spec = specOf(
    shop({
      node: { driver: { type: 'process', command: 'x', health: '/up' } },
      policy: { high: { above: 90, add: '25%' } },
    }),
  );
  expect(specOf(spec)).toEqual(spec);
});

test.each([
  [
    'metric: requests',
    'metric: requests\n        windw: 1m',
    'f.yaml:14: groups.scaling.policies.traffic.windw: unknown key "windw"; did you mean "window"?',
  ],
  [
    'instances:',
    'stop_timeout: 1h\n    instances:',
    'f.yaml:4: nodes.web.stop_timeout: unknown key "stop_timeout"; it belongs under "driver"',
  ],
  ['max: 8', 'maks: 8', 'f.yaml:4: nodes.web.instances.maks: unknown key "maks"; did you mean "max"?'],
  ['- web', '- web\n      - wbe', 'f.yaml:10: groups.scaling.members.1: there is no node "wbe"; did you mean "web"?'],
  ['        metric: requests\n', '', 'f.yaml:11: groups.scaling.policies.traffic.metric: is required'],
  [
    'type: none',
    'type: vm',
    'f.yaml:5: nodes.web.driver.type: must be one of none, process, script, webhook, kubernetes, docker, aws_asg, aws_ecs, openstack_heat, not "vm"',
  ],
  ['initial: 2', 'initial: 9', 'f.yaml:4: nodes.web.instances: initial (9) is outside min..max (1..8)'],
  [
    'above: 100',
    'above: .inf',
    'f.yaml:14: groups.scaling.policies.traffic.high.above: must be a finite number, not Infinity',
  ],
  ['type: threshold', 'type: threshold\n        statistic: maxOfAverages', 'did you mean "maximumOfAverages"?'],
  ['requests', '“requests”', 'f.yaml:13: YAML would keep these curly quotes'],
  ['requests', 'requests\u00a0', 'f.yaml:13: there is a no-break or invisible space (U+00A0)'],
  ['requests', 'requests\u00a0# per second', 'f.yaml:13: there is a no-break'],
  ['metric: ', 'metric:\u00a0', 'f.yaml:13: there is a no-break'],
  ['  web:', '\u00a0\u00a0web:', 'f.yaml:3: there is a no-break'],
  ['groups:', '\ufeffgroups:', 'f.yaml:6: there is a no-break or invisible space (U+FEFF)'],
  ['  web:', '\tweb:', 'f.yaml:3: invalid YAML: tab characters'],
  ['100', '1,5', 'f.yaml:14: a comma ends the number here'],
  ['100', '1.000', 'f.yaml:14: a number such as 1.500 may have decimals or thousands'],
  ['groups:', '---\ngroups:', 'f.yaml:7: it holds several YAML documents'],
  ['deployment:', '```yaml\ndeployment:', "f.yaml:1: this is Markdown's ``` line"],
  ['nodes:', 'deployment: twice\nnodes:', 'f.yaml:2: invalid YAML: duplicated mapping key'],
  ['deployment: shop', 'deployment: ../shop', 'f.yaml:1: deployment: a name has up to 128 letters'],
])('changing %j to %j is reported with its place', (from, to, message) => {
  expect(() => readDocument(DOCUMENT.replace(from, to), 'f.yaml')).toThrow(message);
});

test.each([
  ['neither side', { policy: { high: undefined, low: undefined } }, 'needs "high", "low" or both'],
  ['crossed thresholds', { policy: { low: { below: 90 } } }, 'overlaps the high one'],
  ['two comparisons', { policy: { high: { above: 90, at_least: 90 } } }, 'needs one of "above" and "at_least"'],
  ['a step of nothing', { policy: { high: { above: 90, add: '0%' } } }, 'a share such as 25%'],
  ['a window of nothing', { policy: { window: 0 } }, 'must be longer than 0s'],
  ['sum over time', { policy: { time_statistic: 'sum' } }, '"sum" is not a statistic here'],
  ['a policy on a fixed node', { node: { elastic: false } }, 'has elastic: false'],
  ['a member that only Object has', { group: { members: ['constructor'] } }, 'there is no node "constructor"'],
  ['an alias to another node', { node: { hosts: { box: 'db_1' } } }, 'named web_<n>'],
  ['a template with no metric', { templates: ['servers.<host>'] }, 'must end in <metric>'],
  ['too many instances', { node: { instances: { max: 10_001 } } }, 'must be at most 10000'],
  [
    'a header on two lines',
    { node: { driver: { type: 'webhook', url: 'http://127.0.0.1/', headers: { a: 'x\r\nb: y' } } } },
    'on one line',
  ],
])('%s is refused', (_name, changes, message) => {
  expect(() => specOf(shop(changes))).toThrow(message);
});

test('anchors and merge keys work', () => {
  const text = `${DOCUMENT.replace('traffic:', 'traffic: &base')}      other: { <<: *base, metric: cpu }\n`;
  expect(readDocument(text).spec.groups.scaling.policies.other).toMatchObject({ metric: 'cpu', high: { above: 100 } });
});

test('aliases that expand past the limit, or into themselves, are refused', () => {
  const levels = Array.from({ length: 12 }, (_, n) => `l${n + 1}: &l${n + 1} [${`*l${n},`.repeat(9)}]`);
  expect(() => readDocument(['l0: &l0 x', ...levels].join('\n'))).toThrow('passes the limit');
  expect(() => readDocument('a: &a [*a]')).toThrow(/passes the limit|invalid YAML/);
});

test('min: 0 with a policy that may be node-level is a warning until its scope is given', () => {
  const document = (scope) =>
    JSON.stringify(shop({ node: { instances: { min: 0, max: 3 } }, policies: { queue: { ...CPU, scope } } }));
  expect(readDocument(document(undefined)).warnings).toHaveLength(1);
  expect(readDocument(document('node')).warnings).toEqual([]);
});

test.each([
  ['UTF-8 with a mark', Buffer.from(`\ufeff${DOCUMENT}`)],
  ['UTF-16 with a mark', Buffer.from(`\ufeff${DOCUMENT}`, 'utf16le')],
  ['big-endian UTF-16 with none', Buffer.from(DOCUMENT, 'utf16le').swap16()],
  ['CRLF', Buffer.from(DOCUMENT.replaceAll('\n', '\r\n'))],
])('a file saved as %s reads the same', (_name, bytes) => {
  expect(readDocument(decodeText(bytes, 'f'))).toEqual(readDocument(DOCUMENT));
});

test('a code page is not guessed', () => {
  expect(() => decodeText(Buffer.from('a: 1\nb: caf\xe9', 'latin1'), 'f')).toThrow('f:2: this is not UTF-8');
});
