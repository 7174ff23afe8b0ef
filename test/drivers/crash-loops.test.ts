import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileIn, isRunning, until } from '../support/basics.js';
import { startReceiver } from '../support/receiver.js';
import { startTestServer } from '../support/server.js';
import { messages, WORKER, workers } from './workers.js';

/** Lasts until the file `crash` is there, and then runs it. */
const FRAGILE = 'touch calls; until [ -e crash ] || ! [ -e calls ]; do sleep 0.05; done; . ./crash';

test('a crash loop shows everywhere, outlasts a restart of the server, and clears once the process stays up', async () => {
  const [server, receiver] = [await startTestServer(), await startReceiver()];
  const notifications = [{ url: receiver.hook, events: ['crash_loop'], after: 0 }];
  const { document, dir } = workers({ command: FRAGILE, env: { KEY: { get_secret: 'key' } } }, {}, { notifications });
  await server.ok('PUT', '/secrets/key', { value: 'marked-secret' });
  await server.apply(document);
  fileIn(dir, 'crash', `seq 5000; printf '%s %s\\n\\033[31m<b>no\\0 db\\n' "$KEY" "$TIDEMARK_TOKEN" >&2; exit 3`);
  await server.tickUntil(() => receiver.notices().length > 0);
  rmSync(join(dir, 'crash'));
  await server.tickUntil(async () => (await server.instances())[0].state === 'started');
  await server.restart();

  const { conditions, crash_loops, warnings } = await server.explain();
  const [{ restarts, output, ...loop }] = crash_loops;
  expect([conditions, restarts >= 3, output.length]).toEqual([['crash_loop'], true, 2001]);
  expect(output).toMatch(/^….*\n5000\n\*\*\* \*\*\*\n<b>no\ufffd db$/s);
  expect(loop).toMatchObject({ instance: 'web_1', exit_status: 3, signal: null, out_of_memory: false });
  const said = /web_1 is in a crash loop, with \d+ restarts: its process ended \(exit status 3\); .*\| <b>no. db$/s;
  const { items } = await server.ok('GET', '/overview?condition=crash_loop');
  const texts = [
    ...warnings,
    ...(await messages(server, 'crash_loop')),
    receiver.notices()[0].message,
    items[0].nodes[0].reason,
  ];
  expect(texts).toEqual(Array(4).fill(expect.stringMatching(said)));
  const gauge = 'tidemark_node_condition{tenant="default_tenant",deployment="shop",node="web",condition="crash_loop"}';
  expect(await server.metric(gauge)).toBe(1);

  await server.clock.advance(50);
  await server.run(2);
  expect(await server.metric(gauge)).toBe(1);
  await server.clock.advance(10);
  await server.tickUntil(() => receiver.notices().length > 1);
  expect([await server.metric(gauge), receiver.told(), await messages(server, 'condition_cleared')]).toEqual([
    0,
    ['crash_loop firing', 'crash_loop resolved'],
    ['web_1 has stopped crashing'],
  ]);
});

test('a document that is mended during the pause before a restart counts for that restart', async () => {
  const [server, { document, dir, calls }] = [await startTestServer(), workers({ command: FRAGILE })];
  await server.apply(document);
  fileIn(dir, 'crash', 'exit 1');
  await server.tickUntil(async () => (await messages(server, 'task_failed')).length === 3);
  await server.run(1);
  document.nodes.web.driver.command = WORKER;
  await server.apply(document);
  await server.tickUntil(() => calls().length > 0);
  expect((await messages(server, 'task_failed')).length).toBe(3);
});

test('how a process ended is known, though no server was running; one crash is no loop', async () => {
  const [server, { document }] = [await startTestServer(), workers({ command: ['sh', '-c', FRAGILE] })];
  await server.apply(document);
  const [{ runtime_properties }] = await server.instances();
  await server.server.stop();
  process.kill(runtime_properties.pid, 'SIGUSR2');
  await until(() => !isRunning(runtime_properties.pid));
  await server.start();
  await server.tickUntil(async () => (await messages(server, 'instance_started')).length === 2);
  expect([await messages(server, 'instance_restarting'), (await server.explain()).conditions]).toEqual([
    ['replacing web_1: its process ended (SIGUSR2)'],
    [],
  ]);
});

test("a command's words reach it as they are", async () => {
  const words = ["it's", '"$HOME"', '`id`; }', 'two\nlines', '\\', ''];
  const script = `printf '<%s>' "$@"; ${FRAGILE}`;
  const [server, { document }] = [await startTestServer(), workers({ command: ['sh', '-c', script, 'sh', ...words] })];
  await server.apply(document);
  expect((await server.ok('GET', '/deployments/shop/instances/web_1/log')).text).toBe(`<${words.join('><')}>`);
});
