import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { expect, onTestFinished, test } from 'vitest';
import { findProgram, needs, ROOT, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { startRedis } from '../support/daemons.js';
import { openGuide } from './guide.js';

test('the guide takes BullMQ workers from 0 and back, through bursts and crashes, with each job done once', async (context) => {
  needs(context, 'redis-server', findProgram('redis-server'));
  const [redis, server] = await Promise.all([startRedis(), startServerProcess()]);
  const queue = new Queue('mail', { connection: { url: redis.url } });
  onTestFinished(async () => {
    if (!server.running) await server.start();
    await server.cli('delete', 'mail', '--force');
    await queue.close();
    await redis.stop();
  });
  // On a busy machine the first job would end before the third worker has started.
  const guide = openGuide('queue-workers.md', { '6379': redis.port, 'seconds: 12': 'seconds: 22' });
  // The checkout and its packages stand in for what npm would install.
  const packages = join(guide.dir, 'node_modules');
  mkdirSync(packages);
  symlinkSync(ROOT, join(packages, 'tidemark'));
  guide.addCommand('npm', `shift; for name; do ln -s '${ROOT}/node_modules/'$name node_modules; done`);
  await guide.follow('npm install', server);
  const fleet = async () => (await server.explain('mail', 'worker')).instances;
  const crash = () => server.kill().then(() => server.start());

  await guide.follow('tidemark apply', server);
  expect(await fleet()).toMatchObject({ desired: 0 });
  await guide.follow('addBulk', server);
  await until(async () => (await queue.getActiveCount()) === 3, 'a worker for each job');
  expect(await guide.follow('tidemark explain', server)).toContain('jobs.waiting is');

  await guide.follow('tidemark set-instances', server);
  await until(async () => (await fleet()).draining >= 2, 'two busy workers to drain');
  await crash();
  await guide.follow('addBulk', server);
  await until(async () => (await queue.getWaitingCount()) === 0, 'workers for the second burst');
  await crash();

  await until(async () => (await queue.getCompletedCount()) === 6, 'all jobs to finish', 120);
  await until(async () => Object.values(await fleet()).every((count) => count === 0), 'the workers to go', 60);
  await until(async () => (await queue.getWorkersCount()) === 0, 'their connections to close');
  const jobs = await queue.getCompleted();
  expect(jobs.map(({ attemptsStarted, stalledCounter }) => [attemptsStarted, stalledCounter])).toEqual(
    Array(6).fill([1, 0]),
  );
  expect(await queue.getJobCounts('wait', 'active', 'failed')).toMatchObject({ wait: 0, active: 0, failed: 0 });
  const types = await server.eventTypes();
  expect(types).toContain('instance_draining');
  expect(types.filter((type) => /killed|crash|failed/.test(type))).toEqual([]);
}, 300_000);
