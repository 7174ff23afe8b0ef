import fc from 'fast-check';
import { expect, test } from 'vitest';
import { render } from '../../src/cloudify/template/render.js';
import { jinja2 } from '../support/jinja.js';
import { REFUSED, RENDERED, VARIABLES } from './template-cases.js';

test.each(RENDERED)('%j', async (template, text) => {
  expect(await render('t', template, VARIABLES)).toBe(text);
});

test.each(REFUSED)('%j is refused', async (template, cause) => {
  await expect(render('t', `\n${template}`, VARIABLES)).rejects.toThrow(`t:2: ${cause}`);
});

test("the table's values are Jinja2's", (context) => {
  const texts = jinja2(
    context,
    RENDERED.map(([template]) => [template, VARIABLES]),
  );
  expect(RENDERED.map(([template], at) => [template, texts[at]])).toEqual(RENDERED);
});

/** Each job must give what Jinja2 gives, or be refused. Enough must render, or refusing all would pass. */
async function expectNoneWrong(context, jobs, leastRendered) {
  const expected = jinja2(context, jobs);
  const wrong = [];
  let rendered = 0;
  for (const [at, [template, variables]] of jobs.entries()) {
    const text = await render('t', template, variables).catch((error) => {
      if (!/^t:\d+: (?!Cannot )/.test(error.message)) throw error;
    });
    if (text === undefined) continue;
    rendered++;
    if (text !== expected[at]) wrong.push(JSON.stringify([template, variables, text, expected[at]]));
  }
  expect(wrong.slice(0, 40)).toEqual([]);
  expect(rendered).toBeGreaterThan(leastRendered);
}

const VALUES = [
  undefined,
  null,
  true,
  0,
  1,
  -7,
  2.5,
  '',
  'a',
  ' aB,a😀 ',
  '-1_0.5',
  "<'é",
  [],
  [2, 1],
  ['b', 'A'],
  { b: 1, a: [] },
];
const FILTERS =
  'default length lower upper trim replace join capitalize string safe int float list first last reverse sort dictsort items tojson'.split(
    ' ',
  );
const METHODS = 'items keys values get lower upper strip replace split startswith endswith join'.split(' ');
const TESTS = 'defined undefined none string number mapping iterable even odd'.split(' ');
const OPERATORS = ['+', '-', '*', '/', '//', '%', '~', '==', '!=', '<', '<=', '>', '>=', 'in', 'not in', 'and', 'or'];

test('no operator, filter, method or test differs from Jinja2 on any kind of value', async (context) => {
  const unary = [
    ...FILTERS.map((name) => `a|${name}`),
    ...METHODS.map((name) => `a.${name}()`),
    ...TESTS.map((name) => `a is ${name}`),
    '-a',
    'not a',
    '[a]',
  ];
  const binary = [
    ...FILTERS.map((name) => `a|${name}(b)`),
    ...METHODS.map((name) => `a.${name}(b)`),
    ...OPERATORS.map((symbol) => `a ${symbol} b`),
    'a[b]',
    '{a: b}',
    'a|replace(b, 1, 2)',
    'a.split(b, 1)',
    'range(a, b)|list',
  ];
  const jobs = VALUES.flatMap((a) => [
    ...unary.map((code) => [`{{ ${code} }}`, { a }]),
    ...VALUES.flatMap((b) => binary.map((code) => [`{{ ${code} }}`, { a, b }])),
  ]);
  await expectNoneWrong(context, jobs, 3000);
});

test('no random expression differs from Jinja2', async (context) => {
  const pick = (items) => fc.constantFrom(...items);
  const leaf = pick([
    ...Object.keys(VARIABLES),
    'nope',
    '0',
    '-2',
    '1.0',
    '0.1',
    'true',
    "'b'",
    "'<a b'",
    "'12'",
    '(1, 2)',
    'range(3)',
    'hosts.items()',
    'name|safe',
    'ports|reverse',
  ]);
  const grow = (inner) =>
    fc
      .oneof(
        fc.tuple(inner, pick(OPERATORS), inner),
        fc.tuple(inner, pick(FILTERS.map((name) => `|${name}`))),
        fc.tuple(inner, pick(FILTERS.map((name) => `|${name}(`)), leaf, pick([')'])),
        fc.tuple(
          inner,
          pick([...TESTS.map((name) => `is ${name}`), ...METHODS.map((name) => `.${name}()`), '[0]', '.a']),
        ),
        fc.tuple(pick(['-', 'not', '']), pick(['(']), inner, pick([')', ',)'])),
        fc.tuple(pick(['[']), inner, pick([',']), leaf, pick([']'])),
        fc.tuple(leaf, pick(['if']), inner, pick(['', 'else 1'])),
      )
      .map((words) => words.join(' '));
  const codes = fc.sample(fc.oneof(grow(grow(leaf)), grow(grow(grow(leaf)))), { seed: 1, numRuns: 2500 });
  await expectNoneWrong(
    context,
    codes.map((code) => [`{{ ${code} }}`, VARIABLES]),
    500,
  );
});

test('no mix of tags and white space differs from Jinja2', async (context) => {
  const [sign, gap] = [
    fc.constantFrom('', '-', '+'),
    fc.constantFrom('', ' ', '\n', ' a\t', '\r\n\x85', '}', '\xa0{ '),
  ];
  const tag = (open, code, close) =>
    fc
      .tuple(gap, sign, fc.constantFrom('', '-'), gap)
      .map(([before, left, right, after]) => `${before}${open}${left} ${code} ${right}${close}${after}`);
  const simple = fc.oneof(tag('{{', 'n', '}}'), tag('{#', 'n', '#}'), tag('{%', 'set n = n + 1', '%}'));
  const blocks = [
    ['if n', 'endif'],
    ['raw', 'endraw'],
    ['for p in ports', 'endfor'],
  ].map(([open, close]) =>
    fc.tuple(tag('{%', open, '%}'), simple, tag('{%', close, '%}')).map((parts) => parts.join('')),
  );
  const templates = fc.sample(fc.array(fc.oneof(simple, ...blocks), { minLength: 1, maxLength: 3 }), {
    seed: 1,
    numRuns: 400,
  });
  await expectNoneWrong(
    context,
    templates.map((parts) => [parts.join(''), VARIABLES]),
    390,
  );
});
