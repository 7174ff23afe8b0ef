import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/net/listen.js';
import { findProgram, isRunning, needs, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { openGuide } from './guide.js';
import { sendTraffic } from './traffic.js';

test('20 scale-ins behind HAProxy under load fail no request', { timeout: 180_000 }, async (context) => {
  needs(context, 'haproxy and socat', findProgram('haproxy') && findProgram('socat'));
  const [server, port] = [await startServerProcess(), await freePort()];
  const guide = openGuide('web-service.md', { 8080: port });
  const balancer = () => Number(readFileSync(join(guide.dir, 'haproxy.pid'), 'utf8'));
  onTestFinished(async () => {
    if (!isRunning(balancer())) return;
    process.kill(balancer());
    await server.cli('delete', 'site', '--force');
  });
  await guide.follow('tidemark apply', server);
  const scaleTo = async (count) =>
    server.ended(await server.ok('PUT', '/deployments/site/nodes/web/instances', { count }));

  const traffic = sendTraffic(`http://127.0.0.1:${port}`);
  for (let round = 0; round < 4; round++) {
    traffic.answers.clear();
    await scaleTo(6);
    await until(() => traffic.answers.size === 6);
    for (const count of [5, 4, 3, 2]) await scaleTo(count);
    await (round === 0 ? guide.follow('set-instances', server) : scaleTo(1));
  }
  expect(await traffic.stop()).toEqual([]);
  expect(traffic.served).toBeGreaterThan(200);
  const endings = await server.list('events', 'event_type=instance_deleted');
  expect([
    endings.length,
    await server.eventTypes('event_type=hook_failed&event_type=instance_killed&event_type=output'),
  ]).toEqual([20, []]);
  expect(await server.metric('tidemark_samples_total{outcome="accepted"}')).toBeGreaterThan(0);

  const [{ runtime_properties }] = await server.instances('site');
  await guide.follow('tidemark delete', server);
  await until(() => ![balancer(), runtime_properties.pid].some(isRunning));
});
