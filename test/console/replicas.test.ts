import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { createDatabase } from '../support/daemons.js';
import { shop } from '../support/documents.js';
import { as } from '../support/people.js';
import { asEnvironment, sharedServer } from '../support/production.js';

test('a session, the overview and versions work on every replica, and a logout ends it on all', async (context) => {
  const database_url = await createDatabase(sharedServer(context, 'postgres'));
  const env = asEnvironment({ database_url, redis_url: sharedServer(context, 'redis') });
  const replicas = await Promise.all([startServerProcess({ env }), startServerProcess({ env })]);
  await until(async () => (await replicas[0].metric('tidemark_partitions_owned')) === 32);
  for (let index = 0; index < 8; index++) {
    await replicas[0].apply(shop({ deployment: `shop${index}`, policies: null }));
    await replicas[0].ok('POST', `/deployments/shop${index}/pause`);
  }
  const [cookie] = (await replicas[0].call('POST', '/session')).headers.get('set-cookie').split(';');
  const [first, second] = replicas.map((replica) => as(replica, { cookie, 'x-tidemark-console': '1' }));
  for (const browser of [first, second])
    await until(async () => (await browser.ok('GET', '/overview')).totals.conditions.paused === 8);
  for (const replica of replicas)
    expect((await replica.raw('GET', '/metrics')).text).toMatch(/^tidemark_node_instances/m);

  // Of saves that race from one version, through both replicas, one wins.
  const path = '/deployments/shop0/groups/scaling';
  const group = (cooldown) => shop({ group: { cooldown } }).groups.scaling;
  const etag = (await first.call('PUT', path, group(0))).headers.get('etag');
  const saves = [first, second, first, second].map((browser, index) =>
    browser.call('PUT', path, group(index + 1), { 'if-match': etag }),
  );
  expect((await Promise.all(saves)).map(({ status }) => status).sort()).toEqual([200, 412, 412, 412]);
  const versions = await Promise.all([first, second].map((browser) => browser.ok('GET', '/deployments/shop0')));
  expect(versions[0].etag).toBe(versions[1].etag);

  await second.ok('DELETE', '/session');
  await until(async () => (await first.call('GET', '/overview')).status === 401);
});
