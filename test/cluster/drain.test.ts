import { expect, onTestFinished, test } from 'vitest';
import { fileIn, until } from '../support/basics.js';
import { ServerProcess, startServerProcess } from '../support/cli.js';
import { createDatabase } from '../support/daemons.js';
import { shop } from '../support/documents.js';
import { loggedScripts } from '../support/drivers.js';
import { asEnvironment, sharedServer } from '../support/production.js';

test('a worker with no samples removes the idle instance, and the drain and its caller outlive a kill -9 of both', {
  timeout: 180_000,
}, async (context) => {
  const database_url = await createDatabase(sharedServer(context, 'postgres'));
  const env = asEnvironment({ database_url, redis_url: sharedServer(context, 'redis') });
  const api = await startServerProcess({ env, args: ['--concurrency', '0'] });
  const worker = new ServerProcess({ command: 'worker', env, args: ['--concurrency', '1'] });
  worker.dataDir = api.dataDir;
  onTestFinished(() => worker.kill());
  await worker.start();
  const { driver, dir, calls } = loggedScripts({ stop: 'until test -e go; do sleep 0.05; done' });
  await api.apply(shop({ node: { driver, scale_in: { busy: 'jobs', only_idle: true } }, policies: null }));
  await api.explain();
  await api.raw('POST', '/graphite', 'shop.web.web_1.jobs 0\nshop.web.web_2.jobs 3\n');

  const waiting = api.cli('set-instances', 'shop', 'web', '1');
  await until(() => calls().includes('stop web_1'));
  await Promise.all([api.kill(), worker.kill()]);
  await Promise.all([api.start(), worker.start()]);
  await until(async () => (await api.eventTypes()).includes('workflow_resumed'));
  expect((await api.setInstances(2)).status).toBe('terminated');
  expect((await api.cli('protect', 'shop', 'web_2', '--reason', 'import')).code).toBe(0);
  expect((await api.cli('status', 'shop')).stdout).toMatch(
    / 2 +0 +2 +1\n.*web_1 +draining.*PROTECTED.*web_2 .*import/s,
  );
  fileIn(dir, 'go', '');
  expect(await waiting).toMatchObject({ code: 0, stdout: expect.stringContaining('web has 1 instance') });
  expect([calls('web_1').slice(3), await api.names()]).toEqual([
    ['stop web_1', 'delete web_1'],
    ['web_2', 'web_3'],
  ]);
});
