import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fromAll, shop, specOf } from '../support/documents.js';
import { loggedScripts } from '../support/drivers.js';
import { healed, messages, pass } from '../support/policy-blueprints.js';
import { startTestServer } from '../support/server.js';

const policies = { alive: { type: 'heal', metric: 'cpu', after: 10, grace: 0, cooldown: 30 } };
const fixed = (initial, node = {}) =>
  shop({ node: { instances: { initial, min: initial, max: initial }, elastic: false, ...node }, policies });

test('silent instances of a fixed node are healed one at a time, with a cooldown that survives a restart', async () => {
  const server = await startTestServer();
  expect((await server.apply(fixed(4))).warnings).toEqual([]);
  await pass(server, 5, fromAll(1));
  await pass(server, 10, { web_1: 1, web_2: 1 });
  expect(await healed(server)).toEqual(['web_3']);
  await server.restart();
  const living = { web_1: 1, web_2: 1, web_3: 1 };
  await pass(server, 20, living);
  expect((await server.explain()).summary).toBe(
    'web stays at 4: scaling.alive: web_4 has not sent cpu for 35s; the cooldown between heals lasts another 5s.',
  );
  await server.ok('POST', '/deployments/shop/pause', {});
  await pass(server, 15, living);
  expect((await messages(server, 'trigger_failed')).filter((text) => text.includes('paused by admin'))).toHaveLength(1);
  await server.ok('POST', '/deployments/shop/resume', {});
  await pass(server, 5, living);
  expect([await healed(server), await server.count()]).toEqual([['web_3', 'web_4'], 4]);
});

test('a heal that failed is tried again, later', async () => {
  const scripts = loggedScripts({ start: 'test ! -e broken' });
  const server = await startTestServer();
  await server.apply(shop({ node: { driver: scripts.driver, retries: 0 }, policies }));
  writeFileSync(join(scripts.dir, 'broken'), '');
  await pass(server, 65, { web_1: 1 });
  expect(await server.list('executions', 'workflow_id=heal')).toMatchObject([{ status: 'failed' }]);
  await pass(server, 5, { web_1: 1 });
  expect(await healed(server)).toEqual(['web_2', 'web_2']);
});

const none = { driver: { type: 'none' } };
test.each([
  [
    shop({ node: { driver: { type: 'webhook', url: 'http://127.0.0.1/' } }, policies }),
    'the webhook driver of "web" only sets a count',
  ],
  [
    shop({ policies: { alive: { ...policies.alive, max_silent: 0.5 } } }),
    'max_silent: must be a share from 0% to 100%',
  ],
  [shop({ group: { scales: 'wbe' } }), 'scales: there is no node "wbe"; did you mean "web"?'],
  [shop({ node: { depends_on: ['wbe'] } }), 'nodes.web.depends_on.0: there is no node "wbe"'],
  [shop({ node: { depends_on: ['web'] } }), 'the dependencies form a cycle: web -> web'],
  [
    shop({
      nodes: {
        web: { ...none, depends_on: ['a'] },
        a: { ...none, depends_on: ['b'] },
        b: { ...none, depends_on: ['a'] },
      },
    }),
    'nodes.b.depends_on.0: the dependencies form a cycle: a -> b -> a',
  ],
])('a document is refused: %#', (document, message) => {
  expect(() => specOf(document)).toThrow(message);
});

test('two ways to one node are no cycle', () => {
  const nodes = { web: { ...none, depends_on: ['a', 'b'] }, a: { ...none, depends_on: ['b'] }, b: none };
  expect(specOf(shop({ nodes })).nodes.web.depends_on).toEqual(['a', 'b']);
});

test('an instance that a heal left half built is healed again, even once its agent runs', async () => {
  const scripts = loggedScripts({ start: 'test ! -e broken' });
  const server = await startTestServer();
  await server.apply(shop({ node: { driver: scripts.driver, retries: 0 }, policies }));
  writeFileSync(join(scripts.dir, 'broken'), '');
  await pass(server, 20, { web_1: 1 });
  await pass(server, 50, { web_1: 1, web_2: 1 });
  expect(await healed(server)).toEqual(['web_2', 'web_2']);
});
