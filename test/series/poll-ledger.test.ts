import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PollLedger } from '../../src/series/poll-ledger.js';

const of = fc.constantFrom;
const FAULT = { quality: 'failed', cause: 'it is down' };
const specWith = (interval) => ({ scrape: { interval } });

const steps = fc.array(
  fc.oneof(
    fc.record({ wait: of(1, 10, 25, 61) }),
    fc.record({ instance: of('a', 'b'), fault: of(undefined, undefined, FAULT) }),
    fc.record({ started: fc.subarray(['a', 'b']), interval: of(1, 10) }),
    { weight: 3, arbitrary: fc.record({ asked: of(['a'], ['b'], ['a', 'b']), window: of(10, 10, 60) }) },
  ),
  { maxLength: 30, size: 'max' },
);

/** Asks at every step that is a question, or only at the last. */
function lastAnswer(taken, asksEach) {
  let now = 0;
  let answer: unknown;
  const ledger = new PollLedger(() => now);
  ledger.follow(specWith(10), ['a', 'b']);
  for (const [at, { wait, instance, fault, started, interval, asked, window }] of taken.entries()) {
    if (wait) now += wait;
    else if (instance) ledger.note({ poll: instance, instance, metrics: undefined, fault });
    else if (started) ledger.follow(specWith(interval), started);
    else if (asksEach || at === taken.length - 1)
      answer = ledger.flawsOf(
        asked.map((name) => ({ instance: name })),
        'cpu',
        window,
      );
  }
  return answer;
}

test('an answer does not depend on what was asked before', () => {
  fc.assert(
    fc.property(steps, (all) => {
      for (const [at, { asked }] of all.entries())
        if (asked) expect(lastAnswer(all.slice(0, at + 1), true)).toEqual(lastAnswer(all.slice(0, at + 1), false));
    }),
    { seed: 1, numRuns: 400 },
  );
});

test('values that may lack a part are flawed until a window after the latest end, whatever is noted later', () => {
  let now = 0;
  const ledger = new PollLedger(() => now);
  const note = (quality, cause, lapsesAfter) =>
    ledger.note({ poll: cause, instance: undefined, metrics: ['hits'], fault: { quality, cause }, lapsesAfter });
  note('partial', 'parts were lost', 30);
  note('partial', 'a shorter loss', 5);
  note('failed', 'refused', 5);
  now = 29;
  expect([ledger.excuseOf('a', 'hits'), ledger.excuseOf('a', 'cpu')]).toEqual(['parts were lost', undefined]);
  now = 39;
  expect(ledger.excuseOf('a', 'hits')).toBeUndefined();
  expect(ledger.shortfallOf('hits', 10)).toEqual([
    { code: 'source_failing', quality: 'partial', cause: 'parts were lost' },
  ]);
  now = 40;
  expect(ledger.shortfallOf('hits', 10)).toEqual([]);
});
