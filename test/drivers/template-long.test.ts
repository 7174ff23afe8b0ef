import { expect, test } from 'vitest';
import { render } from '../../src/cloudify/template/render.js';

test.each([0, 1, 2, 3, 4, 5, 6])(
  'a long text is changed as a whole would be, with its cuts moved by %i',
  async (shift) => {
    const v = 'x'.repeat(shift) + 'ΑΣΑ 𐐀Σ'.repeat(10_000);
    const rendered = await render('t', '{{ v|lower }}\n{{ v|upper }}\n{{ [v] }}\n{{ v|tojson }}', { v });
    const [lower, upper, listed, json] = rendered.split('\n');
    expect([
      lower === v.toLowerCase(),
      upper === v.toUpperCase(),
      listed === `['${v}']`,
      JSON.parse(json) === v,
    ]).toEqual([true, true, true, true]);
    await expect(render('t', `${'x'.repeat(shift)}${'\r\n'.repeat(40_000)}{{`, {})).rejects.toThrow(/^t:40001: /);
  },
);

test('a long list is sorted, and equal items keep their order', async () => {
  const v = Array.from({ length: 500 }, (_, at) => `${at % 3 ? 'k' : 'K'}${(at * 37) % 41}`);
  const expected = v.toSorted((a, b) => Number(a.slice(1) > b.slice(1)) - Number(a.slice(1) < b.slice(1)));
  expect(await render('t', "{{ v|sort|join(' ') }}", { v })).toBe(expected.join(' '));
});
