import { expect, test } from 'vitest';
import { PASSWORD } from '../support/api.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { openGuide } from './guide.js';

test('each step of the guide shows the fault that it is for', async () => {
  const server = await startTestServer();
  const guide = openGuide('not-scaling.md');
  const follow = (words: string) =>
    guide.follow(words, { home: guide.dir, url: server.url }, { TIDEMARK_PASSWORD: PASSWORD });
  const apply = (create: string) =>
    server.apply(
      shop({
        node: { driver: { type: 'script', create }, instances: { initial: 1, max: 4 }, warmup: 0, retries: 0 },
        policy: { window: 2 },
      }),
    );
  await apply('true');

  await server.run(1, { 'web-one': 90 });
  expect(await follow('tidemark status')).toContain('web-one');

  await server.run(1, { web_1: { 'cpu.usage': 90 } });
  expect(await follow('tidemark history')).toContain('cpu.usage');

  await server.ok('POST', '/deployments/shop/pause', {});
  await server.run(4, { web_1: 90 });
  expect(await follow('tidemark explain')).toContain('paused');

  await apply('echo out of quota; exit 1');
  await server.ok('POST', '/deployments/shop/resume', {});
  await server.run(2, { web_1: 90 });
  expect(await follow('tidemark events')).toContain('out of quota');

  await apply('true');
  await follow('tidemark set-instances');
  expect(await server.explain()).toMatchObject({ count: 4, conditions: expect.arrayContaining(['pinned']) });
});
