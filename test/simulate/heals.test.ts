import { expect, test } from 'vitest';
import { readRecording, readTestFile, replay, runTestFile } from '../../src/index.js';
import { runTrial } from '../../src/simulate/trial/trial.js';
import { fileIn, tempDir } from '../support/basics.js';
import { tidemark } from '../support/cli.js';
import { CPU, shop, specOf } from '../support/documents.js';
import { healed, pass } from '../support/policy-blueprints.js';
import { startTestServer } from '../support/server.js';

const START = 1_790_000_000;
const NAMES = ['web_1', 'web_2', 'web_3', 'web_4'];
const alive = { type: 'heal', metric: 'cpu', after: 10, grace: 0, cooldown: 30 };
const documentOf = (group = {}) =>
  shop({ node: { instances: { initial: 4, min: 4, max: 4 }, elastic: false }, policies: { alive }, group });

/** Every 5 s from each instance, up to the second that `lastOf` gives for it. */
const samplesOf = (lastOf, end, start = START) =>
  NAMES.flatMap((instance) =>
    Array.from({ length: (lastOf[instance] ?? end) / 5 + 1 }, (_, index) =>
      JSON.stringify({ deployment: 'shop', node: 'web', instance, metric: 'cpu', time: start + 5 * index, value: 1 }),
    ),
  ).join('\n');

function healsOf(document, samples) {
  const spec = specOf(document);
  const heals = [];
  expect(replay(spec, readRecording(spec, samples), undefined, (heal) => heals.push(heal))).toEqual([]);
  return heals;
}

test('a replay and a trial heal what a server heals, when it does', async () => {
  const server = await startTestServer();
  await server.apply(documentOf());
  const start = server.clock.now();
  await pass(server, 5, Object.fromEntries(NAMES.map((name) => [name, 1])));
  for (let second = 5; second < 115; second++) await pass(server, 1, second % 5 === 0 && { web_1: 1, web_2: 1 });
  const real = await healed(server);
  expect(real).toEqual(['web_3', 'web_4', 'web_3', 'web_4']);
  const times = (await server.list('events', ''))
    .filter(({ event_type }) => event_type === 'trigger_succeeded')
    .map(({ timestamp }) => Date.parse(timestamp) / 1000);

  const replayed = healsOf(documentOf(), samplesOf({ web_3: 0, web_4: 0 }, 115, start));
  const tried = await server.raw(
    'POST',
    '/api/v3.1/deployments/shop/groups/scaling/trial',
    JSON.stringify(documentOf().groups.scaling),
  );
  for (const heals of [replayed, tried.body.heals]) {
    expect(heals.map(({ instance }) => instance)).toEqual(real);
    expect(heals.map(({ time }) => time)).toEqual(times);
  }
});

test('an outage of the monitoring heals nothing, and a dry run tells of a silence once', () => {
  expect(healsOf(documentOf(), samplesOf({ web_2: 20, web_3: 20, web_4: 20 }, 300))).toEqual([]);
  expect(healsOf(documentOf({ dry_run: true }), samplesOf({ web_3: 20 }, 300))).toMatchObject([
    { time: START + 30, instance: 'web_3', dry_run: true },
  ]);
});

test("a heal policy leaves a replay's actions as they are", () => {
  const cpu = { ...CPU, window: 10, lost_after: 60, low: { below: 30 } };
  const actionsOf = (policies) => {
    const spec = specOf(shop({ node: { instances: { initial: 4, min: 3, max: 4 } }, policies }));
    return replay(spec, readRecording(spec, samplesOf({ web_3: 0 }, 300)));
  };
  expect(actionsOf({ cpu })).toHaveLength(1);
  expect(actionsOf({ cpu, alive })).toEqual(actionsOf({ cpu }));
});

test('the command shows heals, and keeps them out of the lines of --json unless asked', async () => {
  const dir = tempDir();
  const files = [
    fileIn(dir, 'shop.yaml', JSON.stringify(documentOf())),
    fileIn(dir, 's.jsonl', samplesOf({ web_3: 20 }, 60)),
  ];
  const [plain, json, heals] = await Promise.all(
    [[], ['--json'], ['--json', '--heals']].map((flags) => tidemark(['replay', ...files, ...flags])),
  );
  expect(plain.stdout).toMatch(/heal web_3 +scaling.alive: web_3 has not sent cpu for 10s.*0 actions.*, and 1 heal/s);
  expect([json.stdout, json.stderr]).toEqual(['', expect.stringContaining('1 heal; add --heals')]);
  expect(JSON.parse(heals.stdout)).toMatchObject({ time: START + 30, node: 'web', instance: 'web_3' });
});

function failuresOf(keys, document = documentOf()) {
  const series = [
    { metric: 'cpu', values: '1x1m' },
    { metric: 'cpu', of: 'web_3', values: '1x5 _x4 1x3' },
  ];
  const text = JSON.stringify({ document, tests: [{ name: 'silent', interval: 5, series, ...keys }] });
  return runTestFile(readTestFile(fileIn(tempDir(), 't.yaml', text)))[0].failures.map(({ expected, got }) => [
    expected,
    got,
  ]);
}

test.each([
  [[{ at: 30, instance: 'web_3' }], []],
  [[], [['no further heal', 'a heal of web_3 at 30s']]],
  [[{ at: 20, instance: 'web_3' }], [['a heal of web_3 at 20s', 'no heal']]],
  [[{ at: 30, instance: 'web_2' }], [['a heal of web_2 at 30s', 'a heal of web_3 at 30s']]],
])('a test that expects the heals %j', (heals, failures) => expect(failuresOf({ heals })).toEqual(failures));

test('in a test that lists its heals, one holds the node while its instance boots', () => {
  const during = { at: 31, until: 44, count: 4, serving: 3, reasons: 'execution_running' };
  expect(failuresOf({ boot: 15, expect: [{ at: 0, until: 55, serving: 4 }] })).toEqual([]);
  const heals = [{ at: 30, instance: 'web_3' }];
  expect(failuresOf({ boot: 15, heals, expect: [during, { at: 45, until: 55, serving: 4 }] })).toEqual([]);
  expect(() => failuresOf({ heals: [] }, documentOf({ dry_run: true }))).toThrow('web has no live heal policy');
});

test('a trial does not take a scale-in for a silence', async () => {
  const series = NAMES.map((instance) => ({
    instance,
    metric: 'cpu',
    points: Array.from({ length: instance === 'web_4' ? 5 : 13 }, (_, index) => [5 * index, 1]),
  }));
  const trial = { spec: specOf(documentOf()), node: 'web', series, unshared: [], start: 0, end: 60, step: 10, boot: 0 };
  const healsWith = async (count) =>
    (
      await runTrial({
        ...trial,
        counts: [
          [0, 4],
          [25, count],
        ],
      })
    ).heals;
  expect(await healsWith(4)).toMatchObject([{ time: 30, instance: 'web_4' }]);
  expect(await healsWith(3)).toEqual([]);
});
