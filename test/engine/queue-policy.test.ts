import { expect, test } from 'vitest';
import { readRecording, replay } from '../../src/index.js';
import { shop, specOf } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const policies = { jobs: { type: 'queue', metric: 'jobs.waiting', max_wait: 5 } };
const document = shop({ node: { instances: { initial: 0, min: 0, max: 9 } }, policies });
const figures = (waiting, active, added) => ({ 'jobs.waiting': waiting, 'jobs.active': active, 'jobs.added': added });

test('on pushed metrics it wakes, stalls, survives a restart, and can be tried on that history', async () => {
  const server = await startTestServer();
  await server.apply(document);
  await server.run(3, { _: figures(2, 0, 2) });
  expect(await server.count()).toBe(2);

  await server.run(62, { _: figures(2, 0, 2) });
  expect(await server.explain()).toMatchObject({ count: 2, conditions: ['stalled'], warnings: [] });
  expect(await server.eventTypes()).toContain('stalled');

  await server.run(2, { _: figures(0, 2, 2) });
  await server.restart(1);
  await server.run(12, { _: figures(0, 2, 2) });
  expect(await server.explain()).toMatchObject({ count: 2, conditions: [] });
  await server.run(30, { _: figures(0, 0, 2) });
  expect(await server.count()).toBe(0);

  const trial = await server.ok('POST', '/deployments/shop/groups/scaling/trial?range=1h', document.groups.scaling);
  expect(trial.count.at(-1)).toBe(0);
  expect(Math.max(...trial.count)).toBe(2);
});

test('a replay reads all of its figures', () => {
  const spec = specOf(document);
  const lines = Array.from({ length: 200 }, (_, second) =>
    Object.entries(figures(second === 0 ? 1 : 0, second > 0 && second < 100 ? 1 : 0, 1)).map(([metric, value]) =>
      JSON.stringify({ deployment: 'shop', node: 'web', metric, value, time: 1_790_000_000 + second }),
    ),
  );
  const actions = replay(spec, readRecording(spec, lines.flat().join('\n')));
  expect(actions.map(({ time, to }) => [time - 1_790_000_000, to])).toEqual([
    [0, 1],
    [105, 0],
  ]);
});
