import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readRecording, replay } from '../../src/index.js';
import { ROOT } from '../support/basics.js';
import { tidemark } from '../support/cli.js';
import { shop, specOf } from '../support/documents.js';

const CASES = join(ROOT, 'test/fixtures/cases');
const jsonLines = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('the command gives exactly the actions of each reference case', async () => {
  expect(readdirSync(CASES)).not.toEqual([]);
  for (const name of readdirSync(CASES)) {
    const { stdout } = await tidemark(['replay', 'document.yaml', 'samples.jsonl', '--json'], {
      cwd: join(CASES, name),
    });
    const actions = jsonLines(stdout).map(({ reasons: _reasons, ...action }) => action);
    expect(actions, name).toEqual(jsonLines(readFileSync(join(CASES, name, 'actions.jsonl'), 'utf8')));
  }
});

const spec = specOf(shop({ node: { instances: { initial: 1, max: 2 } } }));
const times = [5, 0, 3, 1, 2, 4].map((second) => 1_790_000_000 + second);

test.each([
  [
    'JSON lines',
    (time) =>
      JSON.stringify({
        deployment: 'shop',
        node: 'web',
        instance: 'web_1',
        metric: 'cpu',
        value: 90,
        time: new Date(time * 1000),
      }),
  ],
  ['line protocol', (time) => `cpu,deployment=shop,node=web,instance=web_1 value=90 ${time}000000000`],
  ['Graphite text', (time) => `shop.web.web_1.cpu 90 ${time}`],
])('unsorted %s gives the action with its reason', (_name, line) => {
  expect(replay(spec, readRecording(spec, times.map(line).join('\n')))).toEqual([
    {
      time: 1_790_000_004,
      node: 'web',
      from: 1,
      to: 2,
      reasons: [{ code: 'high_held', message: 'scaling.cpu: averageOfAverages of cpu over 4s is 90, above 80' }],
    },
  ]);
});

const TIME = Date.UTC(2024, 2, 31, 14, 5) / 1000;
const FORMATS = {
  JSON: (value, time) => `{"deployment":"shop","node":"web","metric":"cpu","value":${value},"time":"${time}"}`,
  'line protocol': (value, time) => `cpu,deployment=shop,node=web value=${value} ${time}`,
  Graphite: (value, time) => `shop.web.web_1.cpu ${value} ${time}`,
};
const pointsIn = (text) => readRecording(spec, text).samples.map(({ time, value }) => [time, value]);

test.each(Object.entries(FORMATS))('%s gives the same samples however it was saved', (_name, line) => {
  const saved = [
    ...[`${TIME}000`, `${TIME}000000`, `${TIME}000000000`].map((time) => line(1234.5, time)),
    ...['2024-03-31T16:05:00+02:00', '31.03.2024 14:05', '3/31/2024 2:05 PM', '31 Mar 2024 14:05:00 UTC'].map((time) =>
      line(1234.5, time),
    ),
    ...['1234,5', '1.234,5', '1,234.5'].map((value) => line(value, TIME)),
    `Samples of March 2024\r\n\r\npath value time\r\n${line(1234.5, TIME)}\r\n\r\n`,
  ];
  for (const text of saved) expect(pointsIn(text), text).toEqual([[TIME, 1234.5]]);
  expect(pointsIn(line(1, '2024-03-31 14:05:00,25'))).toEqual([[TIME + 0.25, 1]]);
  // A later row settles both the order of day and month, and what the comma means.
  expect(pointsIn(`${line('1,234', '01/04/2024 14:05')}\n${line('2,5', '31/03/2024 14:05')}`)).toEqual([
    [TIME, 2.5],
    [TIME + 86_400, 1.234],
  ]);
});

test.each([';', '\t', '\u00a0'])('Graphite text may have %j between its columns', (separator) => {
  expect(pointsIn(['shop.web.web_1.cpu', '1,5', TIME].join(separator))).toEqual([[TIME, 1.5]]);
});

test.each([
  ['', 'f: it holds no samples'],
  ['shop.web.web_1.cpu 1 5\nshop.web.web_1.cpu x 6', 'f:2: the value "x" is not a finite number'],
  ['shop.web.web_1.cpu 1', 'f:1: the sample has no time'],
  ['shop.web.web_1.cpu 1 20240331140500', 'f:1: the time is not in epoch seconds, milliseconds'],
  ['shop.web.web_1.cpu 1 202403311405', 'f:1: the time is not in epoch seconds, milliseconds'],
  ['Title\nshop.web.web_1.cpu 1,234 5', 'f:2: "1,234" may have decimals or thousands; write'],
  ['shop.web.web_1.cpu;1.234;5', 'f:1: "1.234" may have decimals or thousands; write'],
  ['shop.web.web_1.cpu 1.234 5\nshop.web.web_1.cpu 1,5 6', 'f:2: "1,5" has a comma, and other values have a point'],
  ['shop.web.web_1.cpu 1 03/04/2024 10:00', 'f:1: "03/04/2024 10:00" may have the day or the month first'],
  ['shop.web.web_1.cpu x 5\nshop.web.web_1.cpu 1 6', 'f:1: the value "x" is not a finite number'],
  ['shop.web.web_1.cpu 1 5\nTotal 1\nshop.web.web_1.cpu 1 6', 'f:2: the sample has no time'],
  ['shop.web.web_1.cpu 1 5\nshop.web.web_1.cpu 1 1790000000', 'past the limit of 400 days'],
  ['blog.web.web_1.cpu 1 5', 'f:1: no sample matches the document: there is no deployment "blog"'],
])('%j is refused', (text, message) => {
  expect(() => readRecording(spec, text, 'f')).toThrow(message);
});
