import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { ProgressBar, stagedProgress } from '../../src/cli/progress-bar.js';
import { readDocument } from '../../src/index.js';
import { retireComments, rewrite } from '../../src/simulate/tune/rewrite.js';
import { search } from '../../src/simulate/tune/search.js';
import { tunablesOf, withSettings } from '../../src/simulate/tune/settings.js';
import { tune } from '../../src/simulate/tune/tune.js';
import { fileIn, ROOT, tempDir } from '../support/basics.js';
import { tidemark } from '../support/cli.js';

const example = (name) => readFileSync(join(ROOT, 'policies', name), 'utf8');
const TARGET = example('target.yaml');
/** Ten hours in minutes: a wave of 2 to 8 instances' load, with ripples. */
const wave = (minute) => Math.round(500 - 300 * Math.cos(minute / 30) + 20 * Math.sin(minute * 1.7));
const surging = (minute) => wave(minute) * (minute >= 420 && minute % 40 < 3 ? 6 : 1);
const OPTIONS = { maxUnserved: 0.001, train: 0.7, skip: 0, runs: 30, seed: 1 };

function tuned(text, shape = wave, options = {}) {
  const workload = { start: 0, tick: 30, capacity: 100, boot: 120 };
  const ticks = Float64Array.from({ length: 1200 }, (_, tick) => shape(tick >> 1));
  return tune(load(text), 'web', { ...workload, load: ticks }, { ...OPTIONS, ...options });
}

test.each(['target.yaml', 'cpu.yaml'])('%s comes out cheaper, within the budget', (name) => {
  const { training, runs } = tuned(example(name).replace('above: 75', 'above: 50').replace('max: 10 ', 'max: 30 '));
  expect(runs).toBe(30);
  expect(training.after.unserved).toBeLessThanOrEqual(0.001);
  expect(training.after.instance_hours).toBeLessThan(0.9 * training.before.instance_hours);
});

test('the held-out part does not affect the result', () => {
  const [calm, wild] = [tuned(TARGET), tuned(TARGET, surging)];
  expect(wild.document).toEqual(calm.document);
  expect(wild.training).toEqual(calm.training);
  expect(wild.held_out.after.unserved).toBeGreaterThan(calm.held_out.after.unserved + 0.01);
});

test('the same seed gives the same result, and another takes another way', () => {
  const result = tuned(TARGET, wave, { seed: 7 });
  expect(tuned(TARGET, wave, { seed: 7 })).toEqual(result);
  const others = [8, 9, 10].find((seed) => !isDeepStrictEqual(tuned(TARGET, wave, { seed }).changes, result.changes));
  expect(others).toBeDefined();
});

test('the search follows the edge of the budget, where no single move helps', () => {
  const axes = [
    { size: 40, start: 10, level: true },
    { size: 10, start: 0, level: false },
  ];
  // A rung of the second axis costs 2%, and allows a rung of the level, which saves 5%.
  const measure = ([level, care]) => ({
    cost: 0.95 ** level * 1.02 ** care,
    unserved: 0.001 * 1.6 ** (level - care - 10),
  });
  expect(search({ axes, measure, budget: 0.001, runs: 40, seed: 1 })).toEqual([19, 9]);
});

test('--policy narrows the settings, and an adaptive policy has only its cooldown', () => {
  const keysOf = (text, only?) =>
    tunablesOf(readDocument(text).spec, 'web', 15, only).settings.map(({ path }) => path.join('.'));
  const both = `${TARGET}      other: { type: threshold, metric: load, high: { above: 5 } }\n`;
  expect(keysOf(both).join()).toContain('other.high.above');
  expect(keysOf(both, ['cpu_tracking.cpu'])).toEqual(keysOf(TARGET));
  expect(() => keysOf(both, ['cpus'])).toThrow('did you mean "cpu"?');
  expect(() => keysOf(example('schedule.yaml'), ['office_hours'])).toThrow('nothing to tune');
  expect(tunablesOf(readDocument(example('adaptive.yaml')).spec, 'web', 15)).toMatchObject({
    settings: [
      { path: ['groups', 'capacity', 'cooldown', 'after_out'] },
      { path: ['groups', 'capacity', 'cooldown', 'after_in'] },
    ],
    notes: [expect.stringContaining('nothing to tune other than')],
  });
});

test.each([
  ['block and flow', example('steps.yaml'), 'api'],
  ['one cooldown', TARGET, 'web'],
  ['CRLF', example('target-to-zero.yaml').replaceAll('\n', '\r\n'), 'worker'],
  ['no cooldown, and no last newline', example('schedule.yaml').trimEnd(), 'web'],
  ['JSON', JSON.stringify(load(TARGET), null, 2), 'web'],
])('any settings are written into the text, which keeps its comments: %s', (_, text, node) => {
  const { settings } = tunablesOf(readDocument(text).spec, node, 15);
  fc.assert(
    fc.property(fc.tuple(...settings.map(({ size }) => fc.nat(size - 1))), (point) => {
      const after = withSettings(load(text), settings, point);
      const { yaml, layoutKept } = rewrite(text, load(text), after);
      expect(layoutKept).toBe(true);
      expect(load(yaml)).toEqual(after);
      expect(yaml.match(/#.*/g)).toEqual(text.match(/#.*/g));
    }),
    { seed: 1, numRuns: 30 },
  );
});

test.each([
  ['its own line', 'a: 1 # one\nb: 5\n', 'a: 2\nb: 5\n'],
  ['no comment', 'a: 1\nb: 5\n', 'a: 2\nb: 5\n'],
  ['other lines', '# near 1\na: 1 # one\nb: 5 # five\n', 'NOTE# near 1\na: 2\nb: 5 # five\n'],
  ['a modeline', '# yaml-language-server: x\n# near 1\na: 1\n', '# yaml-language-server: x\nNOTE# near 1\na: 2\n'],
  ['quotes', '{ a: 1, b: "x #y" } # one\n', 'NOTE{ a: 2, b: "x #y" } # one\n'],
])('no comment passes an old value off as the present one: %s', (_, lines, expected) => {
  const note = '# Tuned. The comments below were written for the earlier values:\n#   a: 1 -> 2\n\n';
  for (const newLine of ['\n', '\r\n']) {
    const text = lines.replaceAll('\n', newLine);
    const tuned = { document: { ...load(text), a: 2 }, changes: [{ key: 'a', from: 1, to: 2 }] };
    const { yaml } = rewrite(text, load(text), tuned.document);
    expect(retireComments(text, yaml, tuned)).toBe(expected.replace('NOTE', note).replaceAll('\n', newLine));
  }
});

test('a change does not leak through an alias', () => {
  const text = 'a: &shared { x: 1 }\nb: *shared\n';
  const { yaml, layoutKept } = rewrite(text, load(text), { a: { x: 2 }, b: { x: 1 } });
  expect([load(yaml), layoutKept]).toEqual([{ a: { x: 2 }, b: { x: 1 } }, false]);
});

test('progress is one redrawn line on a terminal, and a few plain lines elsewhere', () => {
  const outputOf = (isTTY) => {
    const pieces = [];
    let now = 0;
    const bar = new ProgressBar(10, 'runs', { isTTY, write: (text) => pieces.push(text) }, { monotonic: () => now });
    while (now < 10) bar.update(++now);
    return pieces;
  };
  expect(outputOf(true)[4]).toBe('\r\x1b[K[############------------] 5/10 runs, about 5s left');
  expect(outputOf(false).slice(3)).toEqual(['8/10 runs, about 2s left\n', '10/10 runs\n']);
});

test('a run shows its stages only once it has proved to be long', () => {
  const linesOf = (secondsAStep) => {
    const lines = [];
    let now = 0;
    const { onProgress } = stagedProgress({ write: (text) => lines.push(text) }, { monotonic: () => now });
    for (const noun of ['pages', 'ticks'])
      for (let done = 1; done <= 100; done++, now += secondsAStep) onProgress(noun, done, 100);
    return lines.map((line) => line.split(/[,\n]/)[0]);
  };
  expect(linesOf(0.005)).toEqual([]);
  expect(linesOf(0.0625)).toEqual(['33/100 pages', '93/100 ticks']);
});

function traceIn(cwd, shape) {
  const rows = Array.from({ length: 600 }, (_, minute) => `${1_700_000_000 + minute * 60},${shape(minute)}\n`);
  fileIn(cwd, 'trace.csv', `time,load\n${rows.join('')}`);
  return ['trace.csv', '--capacity', '100'];
}

test('the printed document backtests to the reported figures', async () => {
  const cwd = tempDir();
  const trace = traceIn(cwd, surging);
  const args = ['tune', fileIn(cwd, 'shop.yaml', TARGET), ...trace, '--runs', '20'];
  const [plain, json] = await Promise.all([tidemark(args, { cwd }), tidemark([...args, '--json'], { cwd })]);
  const { yaml, training, held_out } = JSON.parse(json.stdout);
  expect(plain).toMatchObject({
    code: 0,
    stdout: yaml,
    stderr: expect.stringContaining('MISSED on the held-out part'),
  });
  expect(yaml).not.toBe(TARGET);

  const skip = (Date.parse(held_out.from) - Date.parse(training.from)) / 1000;
  const backtest = (...more) =>
    tidemark(['backtest', fileIn(cwd, 'tuned.yaml', plain.stdout), ...trace, '--json', ...more], { cwd });
  const whole = JSON.parse((await backtest()).stdout).policy;
  const rest = JSON.parse((await backtest('--skip', String(skip))).stdout).policy;
  expect(rest).toEqual(held_out.after);
  expect(whole.instance_hours).toBeCloseTo(training.after.instance_hours + held_out.after.instance_hours);
  expect(whole.actions).toBe(training.after.actions + held_out.after.actions);
});

test('it fails where nothing meets the budget, and refuses wrong usage', async () => {
  const cwd = tempDir();
  const args = ['tune', fileIn(cwd, 'shop.yaml', TARGET.replace('max: 100', 'max: 5')), ...traceIn(cwd, wave)];
  const [unmet, ...wrong] = await Promise.all(
    [
      ['--runs', '5'],
      ['--max-unserved', '0.1'],
      ['--train', '100%'],
    ].map((more) => tidemark([...args, ...more], { cwd })),
  );
  expect(unmet.stderr).toMatch(/peak needs 9 instances.*Nothing that was tried met the budget of 0.1%/s);
  expect(readDocument(unmet.stdout).spec.deployment).toBe('shop');
  expect([unmet, ...wrong].map(({ code }) => code)).toEqual([1, 2, 2]);
});
