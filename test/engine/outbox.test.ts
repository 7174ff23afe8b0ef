import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Outbox } from '../../src/model/notice.js';
import { retryAfter } from '../../src/net/request.js';
import { bodyOf, inert } from '../../src/notifications/message.js';
import { claim, conclude, post } from '../../src/notifications/outbox.js';

const notice = (event = 'action') => ({
  event,
  status: 'done',
  tenant: 'default_tenant',
  deployment: 'shop',
  message: event,
});
const sizeOf = ({ notices, heldBack }) =>
  notices.length + Object.values(heldBack).reduce((sum, count) => sum + count, 0);

/** Runs an outbox second by second, and returns each attempt. */
function simulate(seconds: number, arrivals, answer = (_attempt) => undefined) {
  const attempts = [];
  let outbox: Outbox | undefined;
  for (let now = 1000; now < 1000 + seconds; now++) {
    const added = arrivals(now - 1000) ?? [];
    if (added.length > 0) outbox = post(outbox, undefined, added, now);
    if (!outbox || outbox.dueAt > now) continue;
    outbox = claim(outbox, `m${now}`, now);
    if (!outbox) continue;
    const failure = answer(attempts.length);
    attempts.push({ ...outbox.sending, at: now - 1000, failure });
    outbox = conclude(outbox, failure, now);
  }
  return { attempts, outbox };
}

test('a steady stream gets five messages, and then one a minute, with the rest counted', () => {
  const { attempts } = simulate(200, (second) => [notice(second === 40 ? 'failure' : 'action')]);
  expect(attempts.map(({ at }) => at)).toEqual([5, 11, 17, 23, 29, 65, 125, 185]);
  expect([attempts[5].notices.length, attempts[5].notices[0].event, attempts[5].heldBack]).toEqual([
    20,
    'failure',
    { action: 16 },
  ]);
  expect(bodyOf(attempts[5]).text.split('\n').at(-1)).toBe('16 more notifications held back (action: 16)');
});

test('retries back off under one id and honour Retry-After; what is given up is counted in the next', () => {
  const answer = (attempt) =>
    attempt < 8 ? { message: 'down', final: false, retryAfter: attempt === 0 ? 30 : undefined } : undefined;
  const { attempts } = simulate(1000, (second) => (second === 0 || second === 900 ? [notice()] : []), answer);
  expect(attempts.map(({ at }) => at)).toEqual([5, 35, 45, 65, 105, 185, 345, 665, 905]);
  expect([new Set(attempts.map(({ id }) => id)).size, attempts[8].heldBack]).toEqual([2, { action: 1 }]);
});

test('an idle outbox is deleted after a day', () => {
  expect(simulate(86_500, (second) => (second === 0 ? [notice()] : [])).outbox).toBeUndefined();
});

test('whatever arrives and whatever fails, each notice is delivered or counted once, within the limits', () => {
  const burst = fc.tuple(
    fc.nat(400),
    fc.array(fc.constantFrom('action', 'failure', 'blind'), { maxLength: 60, size: 'max' }),
  );
  const failure = fc.constantFrom(
    undefined,
    undefined,
    { final: true },
    { final: false },
    { final: false, retryAfter: 40 },
  );
  const property = fc.property(
    fc.array(burst, { minLength: 1, maxLength: 40, size: 'max' }),
    fc.array(failure),
    (bursts, failures) => {
      const arrivals = new Map(bursts.map(([second, events]) => [second, events.map(notice)]));
      const { attempts, outbox } = simulate(
        2500,
        (second) => arrivals.get(second),
        (attempt) => failures[attempt],
      );
      const accounted = [...attempts.filter((attempt) => !attempt.failure), ...(outbox ? [outbox.waiting] : [])];
      expect(accounted.reduce((sum, batch) => sum + sizeOf(batch), 0)).toBe([...arrivals.values()].flat().length);
      const begun = attempts.filter((attempt) => attempt.attempts === 1);
      for (const [index, { at, notices }] of begun.entries()) {
        expect(notices.length).toBeLessThanOrEqual(20);
        for (const [earlier, other] of begun.slice(0, index).entries())
          expect(at - other.at).toBeGreaterThanOrEqual((index - earlier - 4) * 60);
      }
    },
  );
  fc.assert(property, { seed: 7, numRuns: 60 });
});

test("users' text cannot mention, link or begin a line, and still reads the same", () => {
  expect(inert('<!channel> &amp; 1.5')).toBe('&lt;!channel&gt; &amp;amp; 1.5');
  const pieces = fc.constantFrom(
    '<',
    '>',
    '@',
    'here',
    '#',
    'http',
    '://',
    'www',
    '.',
    'com',
    '[x]',
    '(',
    '\n',
    '\u2028',
    '&',
  );
  const property = fc.property(fc.array(pieces), (parts) => {
    const safe = inert(parts.join(''));
    expect(safe).not.toMatch(/[<>\n\u2028]|[@#.][a-z]|:\/\/|\]\(/);
    expect(safe.replaceAll('\u200b', '').replaceAll('&lt;', '<').replaceAll('&gt;', '>').replaceAll('&amp;', '&')).toBe(
      parts.join('').replace(/\s+/g, ' '),
    );
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});

test.each([
  ['12', 12],
  ['Thu, 01 Jan 1970 00:02:00 GMT', 20],
  ['Thu, 01 Jan 1970 00:00:00 GMT', 0],
  ['-1', undefined],
  ['soon', undefined],
  [undefined, undefined],
])('Retry-After: %s', (value, seconds) => {
  expect(retryAfter({ headers: { 'retry-after': value } }, 100)).toBe(seconds);
});
