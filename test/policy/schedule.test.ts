import fc from 'fast-check';
import { expect, test } from 'vitest';
import { comingPeriods, periodsAround } from '../../src/model/calendar.js';
import { readDocument } from '../../src/readers/document.js';
import { SimulatedNode } from '../../src/simulate/simulated-node.js';
import { CPU, fromAll, shop, simulate, specOf } from '../support/documents.js';

const at = (text) => Date.parse(`${text}Z`) / 1000;
const shown = (time) => new Date(time * 1000).toISOString().slice(5, 16);
const schedule = (keys) => ({
  type: 'schedule',
  timezone: 'Europe/Berlin',
  start: '0 8 * * *',
  duration: '1h',
  min: 4,
  ...keys,
});

/** Each change of count, in UTC. */
function changes(keys, from, hours, min = 1) {
  const document = shop({ node: { instances: { initial: min, min, max: 5 } }, policies: { s: schedule(keys) } });
  const node = new SimulatedNode('web', specOf(document), at(from));
  const found = [];
  for (let now = at(from); now < at(from) + hours * 3600; now += 60)
    for (const { verdict } of node.evaluate(now)) found.push(`${shown(now)} ${verdict.to}`);
  return found;
}

test('schedule: whole days leave no gap at midnight, nor on the day of 25 hours', () => {
  expect(changes({ start: '0 0 * * *', duration: '24h' }, '2026-10-23T12:00', 96)).toEqual(['10-23T12:00 4']);
});

test('schedule: a policy attached in mid-window acts at once, across midnight too', () => {
  expect(changes({ start: '0 22 * * *', duration: '8h' }, '2026-01-06T02:00', 12)).toEqual([
    '01-06T02:00 4',
    '01-06T05:00 1',
  ]);
});

test("schedule: Friday's window ends on Friday, and a node at zero wakes on Monday", () => {
  expect(changes({ start: '0 8 * * MON-FRI', duration: '10h' }, '2026-01-09T00:00', 80, 0)).toEqual([
    '01-09T07:00 4',
    '01-09T17:00 0',
    '01-12T07:00 4',
  ]);
});

test.each([
  ['08:00 stays 08:00', {}, '2026-03-28', ['03-28T07:00 4', '03-28T08:00 1', '03-29T06:00 4', '03-29T07:00 1']],
  [
    'a skipped start is the jump',
    { start: '30 2 29 3 *', duration: '2h' },
    '2026-03-28',
    ['03-29T01:00 4', '03-29T02:30 1'],
  ],
  [
    'a skipped window keeps its length',
    { start: '15 2 29 3 *', duration: '30m' },
    '2026-03-28',
    ['03-29T01:00 4', '03-29T01:30 1'],
  ],
  [
    'a repeated hour counts once',
    { start: '15 2 25 10 *', duration: '30m' },
    '2026-10-24',
    ['10-25T00:15 4', '10-25T00:45 1'],
  ],
  [
    'a night ends by the clock',
    { start: '0 22 24 10 *', duration: '8h' },
    '2026-10-24',
    ['10-24T20:00 4', '10-25T05:00 1'],
  ],
])('dst: %s', (_, keys, day, expected) => {
  expect(changes(keys, `${day}T00:00`, 48)).toEqual(expected);
});

test('asked afresh at any moment near a change of the clocks, it agrees with the periods in their order', () => {
  const nights = [
    ['Europe/Berlin', '2026-10-25T00:00'],
    ['America/New_York', '2026-03-08T07:00'],
    ['Australia/Lord_Howe', '2026-04-04T15:00'],
    ['America/Santiago', '2026-09-06T04:00'],
  ];
  fc.assert(
    fc.property(
      fc.constantFrom(...nights),
      fc.integer({ min: 0, max: 59 }),
      fc.integer({ min: -7200, max: 7200 }),
      ([timezone, night], minute, offset) => {
        const recurrence = { timezone, start: `${minute} * * * *`, duration: 1200 };
        const now = at(night) + offset;
        const periods = comingPeriods(recurrence, at(night) - 4 * 3600, 9);
        const { last, next } = periodsAround(recurrence, now);
        expect([last.start, next.start]).toEqual([
          periods.findLast(({ start }) => start <= now).start,
          periods.find(({ start }) => start > now).start,
        ]);
      },
    ),
    { seed: 6, numRuns: 60 },
  );
});

test('thresholds work within an open window, and of windows that conflict the larger count wins', () => {
  const always = (keys) => schedule({ start: '@daily', duration: '1d', min: undefined, ...keys });
  const last = (policies, cpu) => simulate(shop({ policies }), 60, () => fromAll(cpu)).at(-1)[2];
  expect([
    last({ cpu: CPU, s: always({ min: 3 }) }, 5),
    last({ cpu: CPU, s: always({ max: 3 }) }, 95),
    last({ a: always({ min: 4 }), b: always({ max: 3 }) }, 50),
  ]).toEqual([3, 3, 4]);
});

test.each([
  [{ timezone: 'Europe/Berln' }, 'did you mean "Europe/Berlin"'],
  [{ start: '0 0 8 * * *' }, 'is not five cron fields'],
  [{ start: 'H 8 * * *' }, 'is not five cron fields'],
  [{ start: '0 8 30 2 *' }, 'is not a cron expression that ever starts'],
  [{ min: 9 }, '9 is outside the 1 to 5 instances of node "web"'],
  [{ max: 3 }, 'must not be more than max'],
  [{ min: undefined }, 'needs "min", "max" or both'],
])('%j is refused', (keys, message) => {
  expect(() => specOf(shop({ policies: { s: schedule(keys) } }))).toThrow(message);
});

test.each([
  ['with a duration', { start: '2026-12-24 18:00' }, ['12-24T17:00 4', '12-24T18:00 1']],
  ['of whole days', { start: '2026-12-24', end: '2026-12-25' }, ['12-23T23:00 4', '12-25T23:00 1']],
  [
    'in another zone',
    { start: '2026-12-24T09:00', end: '2026-12-24T10:30', timezone: 'Asia/Kolkata' },
    ['12-24T03:30 4', '12-24T05:00 1'],
  ],
  ['over a change of the clocks', { start: '2026-10-24 22:00', duration: '8h' }, ['10-24T20:00 4', '10-25T05:00 1']],
  [
    'that starts in a skipped hour',
    { start: '2026-03-29 02:30', end: '2026-03-29 04:00' },
    ['03-29T01:00 4', '03-29T02:00 1'],
  ],
])('a window on a date, %s', (_name, keys, expected) => {
  const from = new Date(Date.parse(keys.start.slice(0, 10)) - 86_400_000).toISOString().slice(0, 16);
  expect(changes({ ...(keys.end && { duration: undefined }), ...keys }, from, 96)).toEqual(expected);
});

test('a date comes once', () => {
  const once = schedule({ start: '2026-12-24', duration: 3600 });
  expect(['2026-01-01', '2026-12-23T23:30', '2027-01-01'].map((now) => comingPeriods(once, at(now), 3).length)).toEqual(
    [1, 1, 0],
  );
});

test.each([
  [{ start: '2026-02-30' }, 'is not a date such as'],
  [{ start: '24.12.2026' }, 'is not a date such as'],
  [{ start: '2026-12-24T18:00Z' }, 'by the clocks of "timezone"'],
  [{ start: '2026-12-24', duration: undefined }, 'is required, or else "end"'],
  [{ start: '2026-12-24', end: '2026-12-25' }, 'give either "end" or "duration"'],
  [{ start: '2026-12-24 10:00', end: '2026-12-24 10:00', duration: undefined }, 'must be after "start"'],
  [{ end: '2026-12-25', duration: undefined }, 'goes only with a date'],
])('the window %j is refused', (keys, message) => {
  expect(() => specOf(shop({ policies: { s: schedule(keys) } }))).toThrow(message);
});

test('a schedule after which nothing lowers the count is warned of', () => {
  const warnings = (others) => readDocument(JSON.stringify(shop({ policies: { s: schedule(), ...others } }))).warnings;
  expect(warnings({ cpu: { ...CPU, low: undefined } })).toMatchObject([
    { message: expect.stringContaining('nothing will ever lower') },
  ]);
  expect([warnings({ cpu: CPU }), warnings({})]).toEqual([[], []]);
});

test.each([
  [{ start: '2020-12-24 18:00' }, ['this window is over, and will not open again']],
  [{ start: '2020-12-24', duration: undefined, end: '2999-01-01' }, []],
  [{ start: '2099-03-29 02:30' }, [expect.stringContaining('jump over "2099-03-29 02:30"')]],
  [{ start: '2099-03-28', duration: undefined, end: '2099-03-29 02:00' }, [expect.stringContaining('jump over')]],
  [{ start: '2099-03-29 03:00' }, []],
  [{ start: '30 2 * * *' }, []],
])('a window of %j is warned of with %j', (keys, expected) => {
  const { warnings } = readDocument(JSON.stringify(shop({ policies: { s: schedule(keys) } })));
  expect(warnings.map(({ message }) => message)).toEqual(expected);
});
