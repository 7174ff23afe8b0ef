import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Lazy, Properties } from '../../src/cloudify/operations/values.js';
import { render } from '../../src/cloudify/template/render.js';
import { FatalDriverError } from '../../src/drivers/driver.js';

const variables = { n: 3, name: 'Web', none_yet: null, ports: [80, 443], backends: { b: { ip: 'y' }, a: { ip: 'x' } } };

test.each([
  [
    '{{ name }}:{{ ports[1] }} {{ ports.0 }} {{ backends["a"].ip }} [{{ nope }}] {{ none_yet }} {{ n > 2 }}',
    'Web:443 80 x [] None True',
  ],
  [
    '{% for id, b in backends.items() %}{{ loop.index }}{{ id }}={{ b.ip }}{{ "," if not loop.last }}{% endfor %}',
    '1b=y,2a=x',
  ],
  [
    '{% for id, b in backends | dictsort if b.ip != "y" %}{{ id }}{% endfor %}{% for x in [] %}{% else %}!{% endfor %}',
    'a!',
  ],
  ['{% if n < 2 %}a{% elif n in [3] and nope is not defined %}b{% else %}c{% endif %}', 'b'],
  ['a \n {%- set m = n * 2 + 1 -%} \n {{ m // 2 ~ "x" }}{# {{ #}', 'a3x'],
  [
    '{{ nope | default("d") | upper }} {{ ports | join("+") }} {{ "7" | int + ports | length }} {{ ports }}',
    'D 80+443 9 [80, 443]',
  ],
  [
    '{% raw %}{{ n }}{% endraw %} {{ "}}" }} {{ backends.get("c", 1) }} {{ range(1, n) | list }} {{ backends.a }}',
    "{{ n }} }} 1 [1, 2] {'ip': 'x'}",
  ],
  [
    '[{{ name.constructor }}{{ backends.__proto__ }}] {{ name.lower().startswith("w") }} {{ "a" not in backends }}',
    '[] True False',
  ],
])('%j', async (template, text) => {
  expect(await render('t', template, variables)).toBe(text);
});

test("Python 2's iteritems works, and the final newline is kept", async () => {
  expect(await render('t', '{% for k, v in backends.iteritems() %}{{ k }}{% endfor %}\r\n', variables)).toBe('ba\n');
});

test.each([
  ['a\n{{ nope.x }}', 't:2: "nope" is undefined'],
  ['\n\n{{ n | uper }}', 't:3: the filter "uper" is not supported; did you mean "upper"?'],
  ['{% if n %}', 't:1: {% endif %} is missing'],
  ['{% include "x" %}', 't:1: the tag "include" is out of place, or not one of if, for, set and raw'],
  ['{{ range(1000000000) }}', 't:1: a range has at most 100000 items'],
])('%j is refused', async (template, message) => {
  await expect(render('t', template, variables)).rejects.toEqual(new FatalDriverError(message));
});

test('a value is never read as a template', async () => {
  const text = fc.string({ unit: fc.constantFrom('{{', '}}', '{%', 'n', ' ', '$&', '\n') });
  await fc.assert(
    fc.asyncProperty(text, async (value) => (await render('t', '<{{ value }}>', { value, n: 1 })) === `<${value}>`),
    { seed: 1 },
  );
});

test('an error names the line of its elif, and of its for', async () => {
  await expect(render('t', '{% if 0 %}\n{% elif nope.x %}{% endif %}', {})).rejects.toThrow('t:2: "nope"');
  await expect(render('t', '{% for a, b in ["xy", "z"] %}\n{{ a }}{% endfor %}', {})).rejects.toThrow('t:1: an item');
});

test('only the properties that are read are worked out', async () => {
  const properties = new Properties({ port: async () => 80, broken: () => Promise.reject(new Error('no secret')) });
  const ctx = new Lazy({ properties: () => properties });
  const template = '{% set p = ctx.properties %}{{ p.port + 1 }} {{ "broken" in p }} {{ p|list }} {{ p.get("x", 1) }}';
  expect(await render('t', template, { ctx })).toBe("81 True ['port', 'broken'] 1");
  await expect(render('t', '{{ ctx.properties }}', { ctx })).rejects.toThrow('t:1: no secret');
  await expect(render('t', '{{ ctx }}', { ctx })).rejects.toThrow('t:1: name one of properties');
});

const doubled = (times, step = 'a ~ a') => `{% set a = 'x' %}${`{% set a = ${step} %}`.repeat(times)}`;

test.each([
  ['doubled text', doubled(40), 'a value passes 16 MiB'],
  ['doubled lists', doubled(40, '[a, a]'), 'a value passes 16 MiB'],
  ['doubled mappings', doubled(40, '{1: a, 2: a}'), 'a value passes 16 MiB'],
  ['replace', `${doubled(15)}{{ a|replace('x', a) }}`, 'a value passes 16 MiB'],
  ['join', `${doubled(15)}{{ a|join(a) }}`, 'a value passes 16 MiB'],
  ['split', `${doubled(23)}{{ a.split('x') }}`, 'a value passes 16 MiB'],
  ['a list of characters', `${doubled(23)}{{ a|list }}`, 'a value passes 16 MiB'],
  ['strip', `${doubled(21)}{{ a.strip('x') }}`, 'there is over 1 MiB to strip'],
  ['quoting', `${doubled(21)}{{ [a] }}`, 'text of over 1 MiB cannot be quoted'],
  ['an indent', '{{ [1]|tojson(1000000000) }}', 'an indent passes 80 spaces'],
  ['a search', `${doubled(20)}{{ a in a }}`, 'the text is too long to search'],
  [
    'many values',
    `${doubled(23)}{% for i in range(99) %}{% set b = a ~ i %}{% endfor %}`,
    'its values pass 256 MiB in all',
  ],
  ['output', `${doubled(23)}{{ a }}{{ a }}.`, 'the result passes 16 MiB'],
  [
    'loops',
    `{% set r = range(99999) %}${'{% for i in r %}'.repeat(3)}${'{% endfor %}'.repeat(3)}`,
    'its loops pass 200000 rounds',
  ],
  ['brackets', `{{ ${'('.repeat(50_000)} }}`, 'it is nested too deeply'],
  ['comments', `{# ${'x'.repeat(2 ** 20)} #}`, 'its tags pass 1 MiB'],
])('growth by %s is stopped', async (_, template, cause) => {
  await expect(render('t', template, {})).rejects.toThrow(`t:1: ${cause}`);
});

test('a long rendering lets the event loop turn, and is ended', async () => {
  let now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 20));
  onTestFinished(() => clock.mockRestore());
  let turned = false;
  setImmediate(() => {
    turned = true;
  });
  await expect(render('t', '{% for i in range(9999) %}{% endfor %}', {})).rejects.toThrow(
    't:1: it takes over 60 seconds',
  );
  expect(turned).toBe(true);
});
