import { expect, test } from 'vitest';
import { shop } from '../support/documents.js';
import { loggedScripts } from '../support/drivers.js';
import { pass } from '../support/policy-blueprints.js';
import { startTestServer } from '../support/server.js';

test.each([
  ['false', 2],
  ['true', 1],
])('after a heal whose stop ran `%s` and whose delete failed, samples make the count %i', async (stop, count) => {
  const { driver } = loggedScripts({ stop, delete: 'false' });
  const policies = { alive: { type: 'heal', metric: 'cpu', after: 10, grace: 0, cooldown: 30 } };
  const server = await startTestServer();
  await server.apply(shop({ node: { driver, retries: 0 }, policies }));
  await pass(server, 15, { web_1: 1 });
  expect(await server.count()).toBe(1);
  await pass(server, 3, { web_1: 1, web_2: 1 });
  expect(await server.count()).toBe(count);
});
