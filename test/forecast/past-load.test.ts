import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readPastLoad } from '../../src/engine/past-load.js';
import { EmbeddedHistory } from '../../src/history/embedded.js';
import { atOnce } from '../../src/util/slices.js';
import { runtimeWith, tempDir } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { DAY, dailyJump, Learning, ruleOf } from './loads.js';

const REF = { tenant: 'acme', deployment: 'shop' };
const HOURS = 2;

/**
 * The load at each minute of the last two hours.
 * @param senders For each, its instance, the seconds between its samples, and its value at a second, if it has one.
 */
async function loadByMinute(keys, senders, isWanted = () => true) {
  const clock = new ManualClock();
  const history = new EmbeddedHistory(join(tempDir(), 'history.db'), 30 * 86_400, runtimeWith(clock));
  onTestFinished(() => history.close());
  const now = Math.floor(clock.now() / 60) * 60;
  for (const [instance, interval, valueAt] of senders)
    for (let second = 0; second < HOURS * 3600; second += interval) {
      const [time, value] = [now - HOURS * 3600 + second, valueAt(second)];
      if (value !== undefined) history.append([{ ...REF, node: 'web', instance, metric: 'load', time, value }]);
    }
  const { loads } = await readPastLoad(history, { ...REF, nodes: ['web'], rule: ruleOf(keys), now }, isWanted);
  expect(loads.subarray(0, -HOURS * 240).every(Number.isNaN)).toBe(true);
  return [...loads.subarray(-HOURS * 240)].filter((_, index) => index % 4 === 0);
}

const minutes = (loadAt) => Array.from({ length: HOURS * 60 }, (_, minute) => loadAt(minute));

test('instances add up whatever their pace, one that has gone adds nothing, and an outage is no lull', async () => {
  const unlessDown = (valueAt) => (second) => (second >= 1200 && second < 2400 ? undefined : valueAt(second));
  const loads = await loadByMinute({}, [
    ['web_1', 5, unlessDown((second) => (second < 3600 ? 10 : 15))],
    ['web_2', 120, unlessDown((second) => (second < 3600 ? 10 : 15))],
    ['web_3', 20, unlessDown((second) => (second < 3600 ? 10 : undefined))],
    [undefined, 60, () => 999],
  ]);
  expect(loads).toEqual(minutes((minute) => (minute >= 20 && minute < 40 ? Number.NaN : 30)));
});

test("the node's own samples are read where the scope says so, or an instance's are only strays", async () => {
  const own = [undefined, 60, () => 50];
  const stray = ['web_1', 60, (second) => (second === 600 ? 1 : undefined)];
  expect(await loadByMinute({ scope: 'node' }, [own, ['web_1', 60, () => 1]])).toEqual(minutes(() => 50));
  expect(await loadByMinute({}, [own, stray])).toEqual(minutes(() => 50));
});

test.each([
  ['throughput', 30],
  ['cpuPercentage', 3],
])('counters give their %s, across a restart', async (time_statistic, expected) => {
  const loads = await loadByMinute({ time_statistic }, [
    ['web_1', 4, (second) => 10 * second],
    ['web_2', 60, (second) => 20 * (second <= 3000 ? second : second - 3000)],
  ]);
  expect(loads.slice(1, -1)).toEqual(minutes(() => expect.closeTo(expected)).slice(1, -1));
});

test('a reading that is cut short has the newest part', async () => {
  let slices = 0;
  const loads = await loadByMinute({}, [['web_1', 15, () => 7]], () => slices++ < 2);
  expect(loads).toEqual(minutes((minute) => (minute < 105 ? Number.NaN : 7)));
});

test('what it learns from the past is used at once, but to scale in only after five minutes of the present', () => {
  const learning = new Learning({}, 4 * DAY + 2100);
  const past = Float64Array.from({ length: 4 * DAY }, (_, step) => (step < 100 ? Number.NaN : dailyJump(step)));
  expect(atOnce(learning.forecasts.study('scaling.p').learn(0, past))).toBe(true);
  const seconds = (4 * DAY - 100) * 15;
  expect(learning.outlook).toMatchObject({ learned: seconds, fromHistory: seconds, settled: false });
  learning.until(learning.step + 20, dailyJump);
  expect(learning.outlook.settled).toBe(false);
  learning.until(4 * DAY + 2154, dailyJump);
  expect(learning.outlook).toMatchObject({ fromHistory: seconds, settled: true });
  expect(learning.outlook.forecast).toBeGreaterThan(45);
});

test('the past of a metric that the policy no longer reads is dropped', () => {
  const learning = new Learning();
  const study = learning.forecasts.study('scaling.p');
  learning.edit({ metric: 'other' });
  expect(atOnce(study.learn(0, Float64Array.of(1, 2, 3)))).toBe(false);
  expect(learning.outlook).toBeUndefined();
});
