import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/net/listen.js';
import { send } from '../../src/net/request.js';
import { repeat, systemClock } from '../../src/util/clock.js';
import { sendTraffic } from '../guides/traffic.js';
import { findProgram, isRunning, needs, ROOT, tempDir, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';

test('the HAProxy example installs, scales out on load, heals a killed instance, scales in and uninstalls', {
  timeout: 150_000,
}, async (context) => {
  needs(context, 'haproxy and python3', findProgram('haproxy') && findProgram('python3'));
  const server = await startServerProcess();
  const pids = new Set<number>();
  const instances = async () => {
    const all = await server.instances('site');
    for (const { runtime_properties } of all) if (runtime_properties.pid) pids.add(Number(runtime_properties.pid));
    return Object.fromEntries(all.map(({ id, runtime_properties }) => [id, runtime_properties]));
  };
  onTestFinished(async () => {
    await server.workflow('uninstall', { ignore_failure: true }, 'site');
  });
  const inputs = { port: await freePort(), folder: tempDir(), window: '2s', heal_after: '4s' };
  const applied = await server.cli(
    'apply',
    join(ROOT, 'examples/haproxy/blueprint.yaml'),
    '--name',
    'site',
    ...Object.entries(inputs).flatMap((pair) => ['-i', pair.join('=')]),
  );
  expect(applied.code, applied.stderr).toBe(0);
  const { url } = (await server.ok('GET', '/deployments/site/outputs')).outputs;
  const ask = () =>
    send({ method: 'GET', url, headers: { connection: 'close' }, timeout: 2 }).then(
      ({ status, text }) => (status === 200 ? text : 'refused'),
      () => 'refused',
    );
  const answering = async () => [...new Set(await Promise.all([1, 2, 3, 4].map(ask)))].sort().join();
  expect(await answering()).toBe('web_1');

  const load = repeat(systemClock, 0.05, async () => void (await answering()), console.error);
  onTestFinished(() => load.stop());
  await until(async () => (await answering()) === 'web_1,web_2');

  const { pid } = (await instances()).web_1;
  process.kill(Number(pid), 'SIGKILL');
  await until(
    async () => (await server.list('executions', 'workflow_id=heal&status=terminated')).length === 1,
    'a heal',
    60,
  );
  expect((await instances()).web_1.pid).not.toBe(pid);
  await until(async () => (await answering()) === 'web_1,web_2');

  await load.stop();
  await until(async () => (await server.count('site')) === 1);
  await until(async () => (await server.instances('site')).length === 2);
  expect(Object.keys((await instances()).balancer_1.backends)).toEqual(['web_1']);
  await until(async () => (await answering()) === 'web_1');
  expect(await server.actions('site')).toEqual([
    [1, 2],
    [2, 1],
  ]);

  const scale = (delta) => server.workflow('scale', { scalable_entity_name: 'web', delta }, 'site');
  await server.ok('POST', '/deployments/site/nodes/web/pause', {});
  await scale(1);
  const traffic = sendTraffic(url);
  await until(() => traffic.answers.has('web_2'));
  expect((await scale(-1)).status).toBe('terminated');
  expect(await traffic.stop()).toEqual([]);

  expect((await server.workflow('uninstall', {}, 'site')).status).toBe('terminated');
  await until(() => ![...pids].some(isRunning));
  expect(await ask()).toBe('refused');
});
