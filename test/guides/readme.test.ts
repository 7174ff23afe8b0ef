import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { PASSWORD } from '../support/api.js';
import { findProgram, needs } from '../support/basics.js';
import { startTestServer } from '../support/server.js';
import { openGuide } from './guide.js';

test("the README's first deployment scales out, away from the checkout", async (context) => {
  needs(context, 'curl', findProgram('curl'));
  const server = await startTestServer();
  const guide = openGuide('../../README.md', { 'http://127.0.0.1:8100': server.url });
  // Each `sleep` moves the server's clock by a second.
  const clock = createServer((_, response) => void server.tick().then(() => response.end()));
  onTestFinished(() => void clock.close());
  guide.addCommand('sleep', `curl -sS http://127.0.0.1:${await listen(clock, '127.0.0.1', 0)}`);
  guide.addCommand('npx', 'exec "$@"');

  const output = await guide.follow('apply', { home: guide.dir, url: server.url }, { TIDEMARK_PASSWORD: PASSWORD });
  expect(output).toContain('0 -> 4');
});
