import { expect, test } from 'vitest';
import { openIntake, WEB } from '../support/intake.js';

const at = (time) => `cpu,deployment=shop,instance=web_1 value=1 ${time}`;

/** Pushes each 10 s. Returns how far ahead of the server's clock each sample was passed on, or that it was refused. */
async function leadsOf({ clock, samples, write }, count, timeAt) {
  const leads = [];
  for (let push = 0; push < count; push++) {
    await clock.advance(10);
    const { rejected } = await write(at(timeAt(clock.now())));
    leads.push(rejected ? 'refused' : samples.at(-1).time - clock.now());
  }
  return leads;
}

test.each([
  [3600, /1h ahead of/],
  [-7 * 86_400, /7d behind/],
])('a steady lead of %d s is taken from its second push, until the clock is set', async (lead, warning) => {
  const opened = openIntake();
  expect(await leadsOf(opened, 4, (now) => now + lead)).toEqual(['refused', 0, 0, 0]);
  expect(opened.intake.warningsOf(WEB)).toEqual([expect.stringMatching(warning)]);
  expect(await leadsOf(opened, 1, (now) => now + 1e6)).toEqual(['refused']);
  expect(await leadsOf(opened, 1, (now) => now + lead)).toEqual([0]);
  expect(await leadsOf(opened, 7, (now) => now - 1)).toEqual(new Array(7).fill(-1));
  expect(opened.intake.warningsOf(WEB)).toEqual([]);
});

test("agents are taken again after each step back of the server's clock", async () => {
  const opened = openIntake();
  await leadsOf(opened, 2, (now) => now);
  opened.clock.step(-3600);
  expect(await leadsOf(opened, 3, (now) => now + 3600)).toEqual(['refused', 0, 0]);
  opened.clock.step(-3600);
  expect(await leadsOf(opened, 3, (now) => now + 7200)).toEqual([0, 0, 0]);
});

test.each([
  ['milliseconds', (now) => now * 1000],
  ['minutes', (now) => Math.floor(now / 60)],
  ['a time that stands still', () => 4e9],
])('%s are refused for ever', async (_, timeAt) => {
  const opened = openIntake();
  expect(new Set(await leadsOf(opened, 20, timeAt))).toEqual(new Set(['refused']));
  expect(opened.intake.warningsOf(WEB)).toEqual([]);
});

test('batches keep their spacing, and a lead at the limit does not flap across it', async () => {
  const batched = openIntake();
  for (const _push of [1, 2, 3]) {
    await batched.clock.advance(30);
    batched.samples.length = 0;
    await batched.write(...[-20, -10, 0].map((age) => at(batched.clock.now() + 3600 + age)));
  }
  expect(batched.samples.map(({ time }) => time - batched.samples[0].time)).toEqual([0, 10, 20]);
  const leads = [61, 61, 59, 61];
  expect(await leadsOf(openIntake(), 4, (now) => now + leads.shift())).toEqual(['refused', 0, -2, 0]);
});
