import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { documentSchema } from '../../src/model/deployment-spec.js';
import { ruleSetsOf } from '../../src/model/rule-set.js';
import { checkSpec } from '../../src/model/spec-checks.js';
import { withFaultLimit } from '../../src/readers/fault-limit.js';
import { examine } from '../../src/readers/validate.js';
import { countValues, readYaml } from '../../src/readers/yaml.js';
import { nearest } from '../../src/util/text.js';
import { CPU, shop, specOf } from '../support/documents.js';

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const named = (count, make, prefix = 'n') => Object.fromEntries(times(count, (n) => [`${prefix}${n}`, make(n)]));

test('a million faults cost no more than the first fifty, and no refinement sees what was skipped', () => {
  let judged = 0;
  const never = z.string().refine(() => ++judged < 0, 'is wrong');
  const schema = z.record(z.string(), z.array(z.object({ never }))).refine((all) => all.n999[0].never);
  const list = times(1000, () => ({ never: '' }));
  const { findings } = examine(schema, { ...named(999, () => list), n999: null });
  expect(findings).toEqual(times(50, (n) => ({ path: ['n0', n, 'never'], message: 'is wrong' })));
  expect(judged).toBe(50);
});

test('faults in a branch of a union do not count against the branch that fits', () => {
  const schema = z.array(z.union([z.array(z.string()), z.array(z.number().transform((n) => n + 1))]));
  const rows = (first) => times(60, () => times(60, (n) => first + n));
  expect(examine(schema, rows(0))).toEqual({ data: rows(1) });
});

test('with the limit on faults, a schema gives the same value and the same first faults', () => {
  const spoil = (value, choices) => {
    const choice = choices.next().value;
    if (choice !== undefined && choice.at === 0) return choice.value;
    if (typeof value !== 'object') return value;
    const entries = Object.entries(value).map(([key, item]) => [key, spoil(item, choices)]);
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  };
  const wrong = fc.constantFrom(
    null,
    'x y',
    -1,
    [],
    {},
    times(70, () => ({})),
    named(70, () => 1),
  );
  const outcome = ({ data, error }) => data ?? error.issues.slice(0, 50).map(({ code, path }) => [code, path]);
  const document = JSON.parse(
    JSON.stringify(shop({ node: { driver: { type: 'script', create: ['a', 'b'], env: { A: 1 } } } })),
  );
  fc.assert(
    fc.property(fc.array(fc.record({ at: fc.nat(12), value: wrong }), { maxLength: 40, size: 'max' }), (choices) => {
      const input = spoil(document, choices.values());
      expect(outcome(withFaultLimit(documentSchema).safeParse(input))).toEqual(
        outcome(documentSchema.safeParse(input)),
      );
    }),
    { seed: 11, numRuns: 300 },
  );
});

test('a value is placed at its line, and one that is absent or aliased at the nearest that is written', () => {
  const text = 'a:\r\n  "b c": &x\n    - 1\n    - { d: 2,\n        e: 3 }\r  f: *x\ng: |\n  text\n  more\nh:\n';
  const { place } = readYaml(text, 'file');
  const paths = [
    [],
    ['a', 'b c'],
    ['a', 'b c', 0],
    ['a', 'b c', 1, 'e'],
    ['a', 'b c', 1, 'z'],
    ['a', 'f', 1],
    ['h'],
    ['z'],
  ];
  expect(paths.map((path) => place({ path, message: '' }).line)).toEqual([1, 2, 3, 5, 4, 6, 10, 1]);
});

test('aliases cannot stand for more text than could be stored', () => {
  const text = `a: &a ${'x'.repeat(100_000)}\nb: [${times(6000, () => '*a')}]`;
  expect(() => readYaml(text, 'file')).toThrow(/with its aliases expanded, it passes the limit of \d+ MiB of text/);
});

test('each group is read a fixed number of times, however many nodes there are', () => {
  const readsPerGroup = (count) => {
    const spec = specOf({
      deployment: 'big',
      nodes: named(count, () => ({ driver: { type: 'none' }, instances: { min: 0, max: 2 } })),
      groups: named(count, (n) => ({ members: [`n${n}`], policies: { p: CPU } }), 'g'),
    });
    let reads = 0;
    const counted = (group) => new Proxy(group, { get: (target, key) => ++reads && target[key] });
    const groups = named(count, (n) => counted(spec.groups[`g${n}`]), 'g');
    checkSpec({ ...spec, groups });
    for (const [n, [name, node]] of Object.entries(spec.nodes).entries())
      expect(ruleSetsOf(name, node, groups)[0].rules.map((rule) => rule.name)).toEqual([`g${n}.p`]);
    return reads / count;
  };
  expect(readsPerGroup(200)).toBe(readsPerGroup(20));
});

test('cross checks stop at the faults that a refusal lists', () => {
  const spec = specOf(shop());
  const [group] = Object.values(spec.groups);
  const { errors } = checkSpec({ ...spec, groups: { g: { ...group, members: times(5000, (n) => `absent${n}`) } } });
  expect(errors).toHaveLength(50);
});

test('a suggestion looks at 10,000 usual names, and at only so many long ones', () => {
  expect(
    nearest(
      'service-9999x',
      times(10_000, (n) => `service-${n}`),
    ),
  ).toBe('service-9999');
  let offered = 0;
  function* long() {
    while (++offered < 10_000) yield String(offered).padEnd(128, 'x');
  }
  nearest('y'.repeat(64), long());
  expect(offered).toBeLessThan(100);
});

test('a mapping may have 50,000 keys, and no more', () => {
  const wide = (keys) => ({ env: Object.fromEntries(Array.from({ length: keys }, (_, index) => [`k${index}`, 0])) });
  expect(countValues(wide(50_000), 'body')).toBe(50_002);
  expect(() => countValues(wide(50_001), 'body')).toThrow('passes the limit of 50000 keys in one mapping');
});
