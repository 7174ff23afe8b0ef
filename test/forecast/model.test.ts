import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { DAY, dailyJump, Learning } from './loads.js';

const JUMP = 2160;

/** Whether the forecast has the jump a boot before it comes, and not an hour before that. */
function foresees(learning, jump, loadAt) {
  learning.until(jump - 200, loadAt);
  const early = learning.outlook.forecast;
  learning.until(jump - 6, loadAt);
  return early < 20 && learning.outlook.forecast > 45;
}

test('a model of 0.1.0 carries on with all that it had learned', () => {
  // The forecaster of 0.1.0 wrote it, after five days of `dailyJump`.
  const stored = () => JSON.parse(gunzipSync(readFileSync(new URL('model-0.1.0.json.gz', import.meta.url))).toString());
  const learning = new Learning({}, 5 * DAY);
  expect(learning.forecasts.restore('scaling.p', stored())).toBe(true);
  const { format, errors, ledger, ...rest } = stored();
  const [[, model]] = learning.forecasts.models();
  expect([format, model.format]).toEqual([1, 2]);
  expect(model).toMatchObject({ ...rest, errors: { byTimeOfDay: errors.byTimeOfDay }, ledger: { load: ledger.load } });
  expect(model.ledger.ways[1]).toMatchObject(ledger.ways[1]);
  expect(foresees(learning, 5 * DAY + JUMP, dailyJump)).toBe(true);
  expect(learning.outlook).toMatchObject({ bootMeasured: true, learned: learning.step * 15, fromHistory: 0 });
  expect(JSON.stringify(model)).not.toContain('null');
});

/** Berlin's clocks went forward at 01:00 UTC on this day. */
const SUMMER = Date.parse('2025-03-30') / 15_000;
const inBerlin = (step) => dailyJump(step + (step < SUMMER + 240 ? 240 : 480));

test('patterns follow the clocks of the time zone into summer time', () => {
  const [local, universal] = [{ timezone: 'Europe/Berlin' }, {}].map((keys) =>
    foresees(new Learning(keys, SUMMER - 4 * DAY), SUMMER + JUMP - 480, inBerlin),
  );
  expect([local, universal]).toEqual([true, false]);
});

test('a new time zone leaves the patterns where they were, and they follow it from then on, also once stored', () => {
  const learning = new Learning({}, SUMMER - 5 * DAY);
  learning.until(SUMMER - DAY, inBerlin);
  learning.edit({ timezone: 'Europe/Berlin' });
  expect(foresees(learning, SUMMER - DAY + JUMP - 240, inBerlin)).toBe(true);
  const restarted = new Learning({ timezone: 'Europe/Berlin' }, learning.step);
  restarted.forecasts.restore('scaling.p', JSON.parse(JSON.stringify(learning.forecasts.models()[0][1])));
  expect(foresees(restarted, SUMMER + JUMP - 480, inBerlin)).toBe(true);
});
