import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { checkDefinition } from '../../src/drivers/conformance.js';
import { dockerDefinition } from '../../src/drivers/docker/definition.js';
import { readDocument } from '../../src/readers/document.js';
import { fileIn, needs, tempDir, until } from '../support/basics.js';
import { canRunDocker, startDockerEngine } from '../support/docker-engine.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { messages, WORKER } from './workers.js';

const WEB = `trap exit TERM; echo $TIDEMARK_INSTANCE > /index.html; httpd -f -p $PORT -h / & wait`;
const TWO = { instances: { initial: 2, min: 1, max: 3 } };

let engine: Awaited<ReturnType<typeof startDockerEngine>>;
beforeEach(async (context) => {
  needs(
    context,
    'a Docker engine that can run (docker.io, busybox-static and iproute2, as root)',
    engine || canRunDocker(),
  );
  engine ??= await startDockerEngine();
}, 120_000);
afterAll(() => engine?.dispose());

const containers = async () => (await engine.docker('ps', '-aq')).split('\n').filter(Boolean);

/** Each container runs `script` in a folder that it shares with the test. */
async function started(script: string, settings = () => ({}), node = {}) {
  const [server, dir] = [await startTestServer(), tempDir()];
  onTestFinished(async () => {
    const left = await containers();
    if (left.length > 0) await engine.docker('rm', '-f', ...left);
  });
  const driver = {
    type: 'docker',
    host: engine.host,
    image: 'box',
    command: ['sh', '-c', `cd /shared; ${script}`],
    volumes: [`${dir}:/shared`],
    status_interval: 1,
    ...settings(dir),
  };
  const document = shop({ policies: null, node: { driver, retries: 0, instances: { initial: 1, max: 3 }, ...node } });
  const installed = await server.ended((await server.put(document)).body.executions[0]);
  const own = async (name = 'web_1') => (await server.instances()).find(({ id }) => id === name).runtime_properties;
  const calls = (name) =>
    readFileSync(join(dir, 'calls'), 'utf8')
      .split('\n')
      .filter((line) => line.includes(name));
  return { server, dir, document, installed, own, calls };
}

test('the driver keeps the rules of every driver', async () => {
  const settings = { host: engine.host, image: 'box', command: ['sh', '-c', WEB], ports: [8080] };
  await checkDefinition(dockerDefinition, { settings, count: async () => (await containers()).length });
});

test('a container serves at its published port, and is followed there after a restart by hand', async () => {
  const { server, own } = await started(WEB, () => ({ ports: [8080, '8125/udp'] }));
  const before = await own();
  expect(await engine.fetch(`http://${before.ip}:${before.port}/`)).toBe('web_1');
  await engine.docker('restart', before.container_id);
  await server.tickUntil(async () => (await own()).port !== before.port);
  const after = await own();
  expect([
    after.container_id,
    `127.0.0.1:${after.port_8125_udp}`,
    await engine.fetch(`http://${after.ip}:${after.port}/`),
  ]).toEqual([before.container_id, await engine.docker('port', before.container_id, '8125/udp'), 'web_1']);
});

test("a long interval of the image's check is not waited for, and its start period is", async () => {
  await engine.image('slow', 'HEALTHCHECK --interval=5m --start-period=1m CMD test -e /ready');
  const { server, document, installed } = await started(`(sleep 1; touch /ready) & ${WEB}`, () => ({
    image: 'slow',
    ports: [80],
    start_timeout: '200ms',
  }));
  expect(installed.error).toBe('');
  Object.assign(document.nodes.web.driver, {
    health: { command: ['test', '-e', '/never'], interval: '5m' },
    start_timeout: 1,
  });
  await server.apply(document);
  expect([(await server.setInstances(2)).error, (await containers()).length]).toEqual([
    'start of web_2 failed: the container was not healthy within 1s',
    1,
  ]);
});

test("a port of the host's network belongs to one instance", async () => {
  const health = { command: 'wget -qO- http://127.0.0.1:8080/', interval: '200ms' };
  const { server, document } = await started(WEB, () => ({ network: 'host', ports: [8080], health }));
  expect(readDocument(JSON.stringify(document)).warnings[0].message).toContain('only one instance can have port 8080');
  expect((await server.setInstances(2)).error).toContain("port 8080/tcp of the host's network belongs to web_1");
  const { body } = await server.put({ ...document, deployment: 'other' });
  expect((await server.ended(body.executions[0])).error).toContain('belongs to another container');
  Object.assign(document.nodes.web, TWO);
  expect([(await server.put(document)).status, await engine.fetch('http://127.0.0.1:8080/')]).toEqual([400, 'web_1']);
});

test('a drain runs its hook, and outlasts a restart of the server with one SIGTERM', async () => {
  const hook = (dir) => `echo "$TIDEMARK_OPERATION $TIDEMARK_INSTANCE $PORT" >> ${dir}/calls`;
  const settings = (dir) => ({
    ports: [80],
    stop_timeout: '1h',
    hooks: { after_start: hook(dir), before_stop: hook(dir) },
  });
  const { server, dir, own, calls } = await started(WORKER, settings, TWO);
  const [{ port }, scaling] = [await own('web_2'), await server.request(1)];
  await until(() => calls('term').length > 0);
  await server.restart();
  await until(async () => (await server.eventTypes()).includes('workflow_resumed'));
  // Time for a second signal, were one sent.
  await delay(1500);
  fileIn(dir, 'done', '');
  expect(await server.ended(scaling)).toMatchObject({ status: 'terminated', warnings: [] });
  expect(calls('web_2')).toEqual(['up web_2', `after_start web_2 ${port}`, `before_stop web_2 ${port}`, 'term web_2']);

  const before = await own();
  await engine.docker('restart', before.container_id);
  await server.tickUntil(() => calls('after_start web_1').length === 2);
  await server.idle();
  expect(calls('_st').slice(-2)).toEqual([
    `before_stop web_1 ${before.port}`,
    `after_start web_1 ${(await own()).port}`,
  ]);
});

test('a container that the engine kills while no server is running is reported', async () => {
  const { server, own, calls } = await started(WORKER, () => ({ stop_timeout: 1 }));
  const { container_id } = await own();
  const ending = await server.ok('POST', '/executions', { deployment_id: 'shop', workflow_id: 'uninstall' });
  await until(() => calls('term').length > 0);
  await server.server.stop();
  await engine.docker('stop', '-t', '1', container_id);
  await server.start();
  expect([(await server.ended(ending)).warnings, await containers()]).toEqual([
    ['web_1 was killed, since it had not ended within its stop_timeout of 1s'],
    [],
  ]);
});

test.each(['before', 'after'])(
  'a connection that breaks %s the engine has the stop gives one SIGTERM',
  async (when) => {
    let broken = false;
    const proxy = createServer((near) => {
      const far = connect(engine.host.slice('unix://'.length));
      for (const end of [near, far]) end.on('error', () => undefined).on('close', () => [near.destroy(), far.end()]);
      far.pipe(near);
      near.on('data', async (data) => {
        if (broken || !data.includes('/stop?')) return void far.write(data);
        broken = true;
        if (when === 'after') {
          far.write(data);
          await until(() => calls('term').length > 0);
        }
        near.destroy();
      });
    });
    const socket = join(tempDir(), 'proxy.sock');
    await once(proxy.listen(socket), 'listening');
    onTestFinished(() => void proxy.close());
    const settings = () => ({ host: `unix://${socket}`, stop_timeout: '1h' });
    const { server, dir, calls } = await started(WORKER, settings, { retries: 1, retry_interval: 0 });
    const ending = server.workflow('uninstall');
    await until(() => calls('term').length > 0);
    await delay(1500);
    fileIn(dir, 'done', '');
    expect([(await ending).status, broken, calls('term')]).toEqual(['terminated', true, ['term web_1']]);
  },
);

test('a container that keeps running out of memory is a crash loop, until it stays up', async () => {
  const script =
    'trap exit TERM; until [ -e grow ]; do sleep 0.05; done; echo "loading the index"; exec tail /dev/zero';
  const { server, dir } = await started(script, () => ({ memory_mb: 16 }), { retries: 1, retry_interval: 0 });
  const grow = fileIn(dir, 'grow', '');
  await server.tickUntil(async () => (await messages(server, 'crash_loop')).length > 0);
  rmSync(grow);
  await server.restart();
  expect((await server.explain()).crash_loops).toMatchObject([
    { cause: 'the container ran out of memory', out_of_memory: true, exit_status: 137, output: 'loading the index' },
  ]);
  await server.tickUntil(async () => (await server.instances())[0].state === 'started');
  await server.idle();
  await server.clock.advance(60);
  await server.tickUntil(async () => (await server.explain()).conditions.length === 0);
});
