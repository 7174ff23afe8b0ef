import { expect, test, vi } from 'vitest';
import { Masker } from '../../src/model/masking.js';

const SECRET = 'x9Kq2mV7pLw4Zr8TnB3cY6hD';

/** Makes every chance to pause a pause, and counts the turns of the event loop during `work`. */
async function turnsOf(work) {
  let [now, turns, ended] = [0, 0, false];
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 100));
  const count = () => ended || setImmediate(count, turns++);
  count();
  const result = await work().finally(() => {
    ended = true;
    clock.mockRestore();
  });
  return { result, turns };
}

test.each([
  ['one letter', 'aaaaaaaaaaa', 'a', '***'],
  ['escapes', 'AAAA', '%41', '***'],
  ['cuts', SECRET, 'x9Kq... ', '***... '.repeat(40_000)],
])('a long text of %s is masked with many pauses', async (_name, secret, unit, masked) => {
  const masker = new Masker([secret]);
  await masker.prepare();
  const { result, turns } = await turnsOf(() => masker.maskInTurns(unit.repeat(40_000)));
  expect(result === masked).toBe(true);
  expect(turns).toBeGreaterThan(20);
});

test('a text that comes while a secret is half learnt is masked', async () => {
  const masker = new Masker([SECRET]);
  const { result } = await turnsOf(async () => {
    const learning = masker.prepare();
    const masked = masker.mask(`got ${Buffer.from(SECRET).toString('hex')}`);
    await learning;
    return masked;
  });
  expect(result).toBe('got ***');
});
