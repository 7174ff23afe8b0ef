import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { checkSource } from '../../src/plugins/check-source.js';
import { defineSource } from '../../src/plugins/source.js';
import { serveText } from '../support/agents.js';

const good = {
  name: 'gauge',
  settings: { gauge: { type: 'url', description: 'Its address.' } },
  permission: 'deploy',
  addresses: ({ gauge }) => [gauge],
  async read({ gauge }, { request }) {
    const { status, text } = await request({ url: gauge });
    return status === 200 ? Number(text) : Number.NaN;
  },
};

async function check(changes) {
  const trial = { address: await serveText(() => '7'), query: (at) => ({ gauge: `http://${at}` }), expected: 7 };
  return checkSource(defineSource({ ...good, ...changes }), trial);
}

/** Reads properly, but only after a connection of its own, which it leaves to the server to close. */
const connecting = (settings, context) =>
  new Promise((resolve, reject) =>
    connect(new URL(settings.gauge).port, '127.0.0.1', resolve).on('error', reject).resume(),
  ).then(() => good.read(settings, context));

test('a sound source passes', () => expect(check({})).resolves.toBeUndefined());

test.each([
  [{ read: () => 8 }, 'must give 7, but gave 8'],
  [{ read: () => undefined }, 'must give a finite number or null'],
  [{ read: () => '7' }, 'gave "7"'],
  [{ read: (...given) => good.read(...given).catch(() => 0) }, 'must fail when the server hangs up, but gave 0'],
  [{ read: (...given) => good.read(...given).catch(() => null) }, 'but gave null'],
  [{ read: async ({ gauge }, { request }) => Number((await request({ url: gauge })).text) }, 'answers HTTP 503'],
  [{ read: connecting, addresses: () => [] }, 'that the outbound policy refuses'],
  [{ read: connecting }, 'close its connection'],
  [{ addresses: () => ['localhost:80'] }, 'must be a URL with a host'],
  [{ addresses: () => Promise.reject(new Error('late')) }, 'must not be async'],
  [{ permission: undefined }, 'permission must be'],
  [{ name: 'other' }, 'name must be the key'],
  [{ read: undefined }, 'read must be a function'],
  [{ settings: { gauge: { type: 'url' } } }, 'settings.gauge.description'],
])('a faulty one is told why: %# %s', (changes, message) => expect(check(changes)).rejects.toThrow(message));

/** The same as a queue, with `more` in its counts. */
const queued = (more) => ({
  queue: ['added', 'active'],
  read: async (...given) => ({ waiting: (await good.read(...given)) - 2, ...more }),
});

test("a queue's number is its waiting and active jobs together", async () => {
  await expect(check(queued({ active: 2 }))).resolves.toBeUndefined();
  await expect(check(queued({}))).rejects.toThrow('gave nothing for active');
  await expect(check(queued({ active: 2, added: -1 }))).rejects.toThrow('gave -1 for added');
  await expect(check({ queue: [] })).rejects.toThrow('gave nothing for waiting');
  await expect(check({ queue: ['busy'] })).rejects.toThrow('queue must be a list');
});
