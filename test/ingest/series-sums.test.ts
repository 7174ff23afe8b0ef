import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SeriesSums } from '../../src/ingest/sums/series-sums.js';

const END = Number.NaN;

/** `send` takes [key, time, value, start] parts. `totals` is what a window would hold, where a later total replaces an earlier. */
function summing(kind, { complete = false, limit = undefined, timed = true, isRate = false, gaps = undefined } = {}) {
  const sums = new SeriesSums(limit);
  const totals = {};
  const refused = [];
  const send = (now, ...parts) => {
    const match = { deployment: 'd', node: 'n', instance: 'i', metric: 'm', isRate };
    const given = parts.map(([key, time, value, start]) => ({
      match,
      time,
      value,
      timed,
      gaps,
      addend: { key, kind, complete, start },
    }));
    const open = new Map();
    sums.add(given, now, open, ({ addend }) => refused.push(addend.key));
    const points = [...open.keys()].flatMap((sum) => sums.settle(sum, now));
    for (const [time, value] of points) totals[time] = value;
    return points.map(([, value]) => value);
  };
  return { send, totals, refused };
}

const increases = (totals) =>
  Object.values(totals).flatMap((total, index, all) => (index > 0 ? total - all[index - 1] : []));

test('however scrapes are cut into requests and shards, and sent again, each time gets the sum of its series', () => {
  const scrapes = fc.array(fc.array(fc.nat(1000), { minLength: 3, maxLength: 3 }), { minLength: 1, maxLength: 12 });
  const turns = fc.array(fc.tuple(fc.nat(2), fc.integer({ min: 1, max: 6 }), fc.boolean()));
  fc.assert(
    fc.property(scrapes, turns, fc.constantFrom('gauge', 'counter'), (drawn, order, kind) => {
      const values = drawn.map((scrape, time) => scrape.map((value) => value + (kind === 'counter' ? 1000 * time : 0)));
      const { send, totals } = summing(kind);
      const queues = [0, 1, 2].map((key) => values.map((scrape, time) => [String(key), time, scrape[key]]));
      for (const [key, count, again] of [...order, [0, 12], [1, 12], [2, 12]]) {
        const batch = queues[key].splice(0, count);
        send(0, ...batch);
        if (again) send(0, ...batch);
      }
      expect(Object.values(totals)).toEqual(values.map(([a, b, c]) => a + b + c));
    }),
    { seed: 7, numRuns: 300 },
  );
});

test('one series comes through exactly, however long its backlog, and out of order', () => {
  const { send } = summing('gauge');
  const values = Array.from({ length: 50 }, (_, index) => (index === 3 ? 1e18 : (index * 0.37) % 1));
  expect(send(0, ...values.map((value, time) => ['a', time + 1, value]))).toEqual(values);
  expect(send(0, ['a', 0.5, 9])).toEqual([9]);
  expect(send(0, ['a', 48.5, 8])).toEqual([8]);
});

test('a gauge leaves the sum when it ends or falls silent, and a sum of nothing is not 0', () => {
  const { send, totals } = summing('gauge');
  send(0, ['a', 0, 0.1], ['b', 0, 0.2], ['c', 0, 4]);
  send(1, ['a', 1, 0], ['b', 1, END], ['c', 1, 4]);
  send(20, ['a', 20, 0]);
  expect(totals[20]).toBe(4);
  send(40, ['a', 40, 0], ['a', 41, END], ['a', 42, 3]);
  expect(totals).toMatchObject({ 1: 4, 41: END, 42: 3 });
});

test('a series that a scrape lacks has ended', () => {
  const { send } = summing('gauge', { complete: true });
  expect([send(0, ['a', 0, 1], ['b', 0, 2]), send(1, ['a', 1, 1])]).toEqual([[3], [1]]);
});

test('a counter that ends, restarts or first appears with a large total adds only what it has counted', () => {
  const { send, totals } = summing('counter');
  send(0, ['a', 0, 100], ['b', 0, 900_000], ['c', 0, 50_000]);
  send(10, ['a', 10, 110], ['b', 10, END], ['c', 10, 50_010]);
  send(20, ['a', 20, 120], ['c', 20, 4]);
  send(30, ['a', 30, 130], ['c', 30, 14], ['d', 30, 7_000_000]);
  send(40, ['a', 40, 140], ['c', 40, 24], ['d', 40, 7_000_010]);
  expect([totals[0], ...increases(totals)]).toEqual([950_100, 20, 14, 20, 30]);
});

test('whatever befalls each series, the total never gains more than was counted, nor less than the steady ones did', () => {
  const event = fc.constantFrom('counts', 'counts', 'counts', 'restarts', 'silent', 'ends', 'replaced');
  fc.assert(
    fc.property(fc.array(fc.tuple(event, event), { minLength: 2, maxLength: 40 }), fc.boolean(), (rounds, complete) => {
      const { send, totals } = summing('counter', { complete });
      const series = [0, 1].map((key) => ({ key: String(key), value: 1e6 }));
      for (const [round, events] of [['counts', 'counts'], ...rounds].entries()) {
        const time = 10 * round;
        const parts = series.flatMap((each, index) => {
          each.value += 10;
          if (events[index] === 'restarts') each.value = 3;
          if (events[index] === 'replaced') Object.assign(each, { key: `${index} ${round}`, value: 5e6 });
          return events[index] === 'silent' ? [] : [[each.key, time, events[index] === 'ends' ? END : each.value]];
        });
        send(time, ['steady', time, time], ...parts);
      }
      let gained = 0;
      for (const [round, increase] of increases(totals).entries()) {
        gained += increase;
        expect(increase).toBeGreaterThan(10 - 1e-6);
        expect(gained).toBeLessThan(30 * (round + 1) + 1e-6);
      }
    }),
    { seed: 5, numRuns: 300 },
  );
});

test('a counter that was long away adds no burst, and one alone comes through as it is', () => {
  const { send, totals } = summing('counter');
  for (let time = 0; time <= 600; time += 10)
    send(time, ['a', time, time], ...(time > 10 && time < 600 ? [] : [['b', time, time]]));
  expect(Math.max(...increases(totals))).toBeCloseTo(20);
  expect(summing('counter').send(0, ['a', 0, 1000], ['a', 1, 990], ['a', 2, 30])).toEqual([1000, 990, 30]);
});

test('after an outage of all its series, the sum has counted all that they did', () => {
  const { send, totals } = summing('counter');
  for (const time of [0, 10, 20, 200, 210]) {
    send(time, ['a', time, time]);
    send(time + 5, ['b', time + 5, time + 5]);
  }
  expect((totals[205] - totals[15]) / 190).toBeCloseTo(2, 1);
  expect(totals[215] - totals[205]).toBeCloseTo(20);
});

test('start times tell a series that has just begun from an old one, and a restart that no drop shows', () => {
  const { send, totals } = summing('counter');
  send(100, ['a', 100, 10, 1]);
  send(110, ['a', 110, 20, 1], ['young', 110, 7, 104], ['old', 110, 1e6, 2], ['unknown', 110, 1e6, 110]);
  send(120, ['a', 120, 25, 113], ['young', 120, 8, 104], ['old', 120, 1e6, 2], ['unknown', 120, 1e6, 110]);
  expect(increases(totals)).toEqual([17, 26]);
});

test('a late delta is counted at its own time, or refused where that is too long ago', () => {
  const { send, totals, refused } = summing('delta');
  for (const time of [10, 30, 40, 20, 20]) send(40, ['a', time, time]);
  expect(totals).toEqual({ 10: 10, 20: 30, 30: 60, 40: 100 });
  for (let time = 50; time <= 400; time += 10) send(time, ['a', time, 0]);
  send(400, ['a', 25, 1000], ['b', 25, 1000], ['c', 400, 1e6, -9000]);
  expect([totals[400], refused]).toEqual([100, ['a', 'b', 'c']]);
});

test.each(['gauge', 'counter', 'delta'])('a sum of %ss goes on after its clock is set back an hour', (kind) => {
  for (const timed of [true, false]) {
    const { send } = summing(kind, { timed });
    const given = [0, 10, 20, 30, 40, 50].map((now) => {
      const time = 9000 + now - (now > 20 ? 3600 : 0);
      const value = kind === 'delta' ? 10 : now;
      return send(now, ['a', time, value], ['b', time, value]);
    });
    expect(given[5][0] - given[4][0]).toBe(20);
  }
});

test('a running total that a policy reads is marked off from those of an earlier process', () => {
  const { send } = summing('counter', { isRate: true });
  expect([send(0, ['a', 0, 5]), send(1, ['a', 1, 6])]).toEqual([[END, 5], [6]]);
});

test('deltas run up a total, and one that is sent again counts once', () => {
  const { send } = summing('delta');
  const batch = [
    ['a', 2, 1],
    ['b', 2, 10],
  ];
  expect([send(1, ['a', 1, 5]), send(2, ...batch), send(2, ...batch), send(3, ['b', 3, 2])]).toEqual([
    [5],
    [16],
    [16],
    [18],
  ]);
});

test('past the limit new series are refused, until old ones are forgotten', () => {
  const { send, refused } = summing('gauge', { limit: 2 });
  expect(send(0, ['a', 0, 1], ['b', 0, 2], ['c', 0, 4])).toEqual([3]);
  expect(send(4000, ['c', 4000, 4])).toEqual([4]);
  expect(refused).toEqual(['c']);
});

test('start times that move with a step of the clock are no restart', () => {
  const { send } = summing('counter');
  const given = [0, 10, 20, 30, 40, 50, 60].map((now) => {
    const offset = now >= 20 && now < 50 ? -3600 : 0;
    const parts = ['a', 'b'].map((key) => [key, 9000 + now + offset, 50_000 + now, 8000 + offset]);
    return send(now, ...parts).at(-1);
  });
  expect([given[5] - given[4] <= 20, given[6] - given[5]]).toEqual([true, 20]);
});

test.each([
  ['that were lost', 'unknown', 100, true],
  ['that were lost, or of an idle sender', 'idle', 100, false],
  ['that are overtaken', 'unknown', 30, true],
  ['that are overtaken', 'idle', 30, true],
])('deltas %s, where a gap is %s', (_name, gaps, arrival, isLeftOut) => {
  for (const startOf of [(time) => time - 10, () => undefined]) {
    const { send } = summing('delta', { gaps });
    const at = (now, time) => send(now, ['a', time, 5, startOf(time)], ['b', time, 1, startOf(time)]);
    expect([at(10, 10), at(20, 20), at(30, 30)]).toEqual([[6], [12], [18]]);
    expect([at(arrival, 100), at(arrival + 10, 110)]).toEqual([isLeftOut ? [END, 24] : [24], [30]]);
  }
});

test('a series that seldom counts makes no gap in a sum that goes on', () => {
  const { send } = summing('delta', { gaps: 'unknown' });
  const given = [10, 20, 30, 40].flatMap((time) =>
    send(time, ...(time % 30 === 10 ? [['rare', time, 1, time - 10]] : []), ['usual', time, 5, time - 10]),
  );
  expect(given).toEqual([6, 11, 16, 22]);
});

test("a gauge's last sample that is sent again after it has ended is not added again", () => {
  const { send, totals } = summing('gauge', { complete: true });
  send(0, ['a', 1, 5], ['b', 1, 7]);
  send(1, ['a', 2, 5]);
  send(2, ['b', 1, 7]);
  expect(totals).toEqual({ 1: 12, 2: 5 });
});

describe.each(['gauge', 'counter'])('the past of %ss', (kind) => {
  const past = (key, from = 0) => Array.from({ length: 100 }, (_, step) => [key, from + 10 * step, 5 + step]);

  test('is refused where it comes series by series, for all the totals that it cannot reach', () => {
    const { send, refused } = summing(kind);
    send(0, ...past('a'));
    send(0, ...past('b'));
    // The last 16 totals are remembered, and a minute before them is let pass.
    expect(refused).toEqual(Array(100 - 16 - 6).fill('b'));
  });

  test('is refused where newer samples have come before it', () => {
    const { send, refused } = summing(kind);
    send(0, ...past('a', 5000), ...past('b', 5000));
    send(0, ...past('a'), ...past('b'));
    expect(refused).toHaveLength(200);
  });

  test('is taken again without complaint, and changes nothing', () => {
    const { send, refused, totals } = summing(kind);
    send(0, ...past('a'), ...past('b'));
    const before = { ...totals };
    send(0, ...past('a'), ...past('b'));
    expect([refused, totals]).toEqual([[], before]);
  });

  test.each([1, 30])('is refused where it belongs in a hole of %i samples that later ones have passed', (length) => {
    const { send, refused } = summing(kind);
    const both = (from, to) => ['a', 'b'].flatMap((key) => past(key).slice(from, to));
    send(0, ...both(0, 40), ...both(40 + length, 40 + 2 * length));
    send(0, ...both(40, 40 + length));
    expect(refused).toHaveLength(2 * length);
  });

  test('is added up where it comes in order of time', () => {
    const { send, refused, totals } = summing(kind);
    for (const [step, part] of past('a').entries()) send(0, part, past('b')[step]);
    expect([refused, Object.values(totals)]).toEqual([[], past('a').map(([, , value]) => 2 * value)]);
  });
});

test("a total waits for the rest of its scrape's counters, but only until the next scrape", () => {
  const { send } = summing('counter');
  send(0, ['a', 0, 0], ['b', 0, 0]);
  expect([send(5, ['a', 5, 10]), send(7, ['b', 5, 10])]).toEqual([[], [20]]);
  expect([send(10, ['a', 10, 20]), send(15, ['a', 15, 30]), send(20, ['a', 20, 40])]).toEqual([[], [30, 40], [50]]);
});

test.each([1, 3, 8])(
  'a counter that lags by %i scrapes holds the totals back, so that none is given in part',
  (lag) => {
    const { send } = summing('counter');
    const given = [];
    for (let scrape = 0; scrape < 60; scrape++) {
      const quick = send(scrape, ['a', scrape, 10 * scrape]);
      const behind = scrape < 20 ? scrape : scrape - lag;
      const late = scrape < 20 || behind >= 20 ? send(scrape, ['b', behind, 10 * behind]) : [];
      if (scrape > 20 + 2 * lag) given.push([quick, late].flat().map((total) => total - 20 * behind));
    }
    expect(given).toEqual(Array(39 - 2 * lag).fill([0]));
  },
);
