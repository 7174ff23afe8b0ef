import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileIn, tempDir } from '../support/basics.js';
import { startServerProcess, tidemark } from '../support/cli.js';
import { shop } from '../support/documents.js';

const T = 1_700_000_010;
const TARGET = { type: 'target', metric: 'load', target: 10, window: 15 };

function files(document = shop({ policies: { p: TARGET } })) {
  const dir = tempDir();
  const text = `\ufefftime;load\r\n${T};20,0\r\n${T + 60};40,0\r\n${T + 225};40,0\r\n`;
  return {
    document: fileIn(dir, 'shop.yaml', JSON.stringify(document)),
    trace: fileIn(dir, 'load.csv', Buffer.from(text, 'utf16le')),
    timeline: join(dir, 'timeline.csv'),
    report: join(dir, 'report.html'),
  };
}

function rowsOf(timeline: string) {
  const [header, ...rows] = readFileSync(timeline, 'utf8').trimEnd().split('\n');
  expect(header).toBe('time,load,instances,ready');
  return rows.map((row) => row.split(',').map(Number));
}

test('the timeline has a row a tick, and the scores follow from it', async () => {
  const { document, trace, timeline, report } = files();
  const { code, stdout, stderr } = await tidemark([
    ...['backtest', document, trace, '--node', 'web', '--capacity', '10', '--boot', '1m', '--json'],
    ...['--timeline', timeline, '--report', report, '--skip', '30s', '--hpa-target', '50%'],
  ]);
  expect([code, stderr]).toEqual([0, expect.stringContaining('The load is "load", by the times in "time": 3 points')]);
  const rows = rowsOf(timeline);
  expect(rows.map(([time, load]) => [time, load])).toEqual(
    Array.from({ length: 16 }, (_, index) => [T + 15 * index, index < 4 ? 20 : 40]),
  );
  // The load rises at tick 4, is seen at tick 5, and what is then ordered boots for four ticks.
  expect(rows.findIndex(([, , instances]) => instances > 2)).toBe(5);
  expect(rows.findIndex(([, , , ready]) => ready > 2)).toBe(9);
  const sum = (of) => rows.slice(2).reduce((total, row) => total + of(row), 0);
  expect(JSON.parse(stdout)).toMatchObject({
    scored_from: T + 30,
    policy: {
      instance_hours: expect.closeTo(sum((row) => row[2]) / 240, 9),
      unserved: sum(([, load, , ready]) => Math.max(0, load - 10 * ready)) / sum((row) => row[1]),
    },
    baselines: { hpa: { target: 50 }, fixed: { mean_instances: 4 }, clairvoyant: { unserved: 0 } },
  });
  expect(readFileSync(report, 'utf8')).toContain('<h1>Backtest of shop/web</h1>');
});

test("a dry run acts where nothing is live, and an adaptive policy's capacity serves", async () => {
  const policies = { p: { type: 'adaptive', metric: 'load', capacity: 10 } };
  const { document, trace } = files(shop({ policies, group: { dry_run: true } }));
  const { stdout, stderr } = await tidemark(['backtest', document, trace, '--boot', '0']);
  expect(stderr).toContain('group scaling is a dry run, and acts here as if live');
  expect(stdout).toContain('One instance serves 10 and boots in 0s');
  expect(stdout).toMatch(/your policies +[\d.]+ +[\d.]+% +[1-9]/);
});

test('wrong usage is 2, a wrong input is 1, and the trace is never overwritten', async () => {
  const { document, trace } = files();
  const before = readFileSync(trace);
  const refusals = [
    [[], 2, 'give --capacity'],
    [['--capacity', '10', '--node', 'wbe'], 1, 'did you mean "web"?'],
    [['--capacity', '10', '--skip', '1h'], 1, 'leaves nothing to score'],
    [['--capacity', '10', '--timeline', trace], 1, 'already reads or writes this file'],
  ];
  for (const [args, code, message] of refusals)
    expect(await tidemark(['backtest', document, trace, ...args])).toMatchObject({
      code,
      stderr: expect.stringContaining(message),
    });
  expect(readFileSync(trace)).toEqual(before);
});

test("a live deployment's history is a trace, summed over its instances", async () => {
  const { document, timeline } = files();
  const server = await startServerProcess();
  expect((await server.cli('apply', document)).code).toBe(0);
  // The first page of a --since of 7h ends an hour ago, in the middle of these.
  const start = Math.floor(Date.now() / 60_000) * 60 - 3900;
  const samples = [1, 2].flatMap((n) =>
    Array.from({ length: 41 }, (_, step) =>
      [
        { metric: 'served', value: 1000 + 150 * n * step },
        { metric: 'users', value: n + step },
      ].map((sample) => ({
        ...sample,
        deployment: 'shop',
        node: 'web',
        instance: `web_${n}`,
        time: start + 15 * step,
      })),
    ).flat(),
  );
  await server.ok('POST', '/metrics', samples);
  const run = (...args) =>
    server.cli('backtest', document, ...args, '--since', '7h', '--capacity', '10', '--timeline', timeline);
  const loads = () => rowsOf(timeline).map(([, load]) => load);
  expect((await run('history:served', '--counter')).stderr).toContain('summed over 2 series');
  expect(loads()).toEqual(Array(40).fill(30));
  await run('history:users');
  expect(loads()).toEqual(Array.from({ length: 41 }, (_, step) => 3 + 2 * step));
  expect(await run('history:nothing')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no samples of "nothing"'),
  });
});

test('with --job-time, the trace is jobs a second that wait in a queue', async () => {
  const jobs = { type: 'queue', metric: 'jobs.waiting', max_wait: 30 };
  const { document, trace, report } = files(shop({ node: { instances: { max: 50 } }, policies: { jobs } }));
  const { stdout } = await tidemark([
    'backtest',
    document,
    trace,
    '--job-time',
    '2s',
    '--concurrency',
    '4',
    '--boot',
    '10s',
    '--report',
    report,
  ]);
  expect(Number(/(\d+) jobs of 2s on average. A worker runs 4 at a time/.exec(stdout)[1]) / 8400).toBeCloseTo(1, 1);
  expect(stdout).toMatch(/WITHIN 30S.*\nyour policies .*\nKEDA at /);
  expect(readFileSync(report, 'utf8')).toContain('Cost against KEDA');
});
