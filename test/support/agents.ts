import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { systemClock } from '../../src/util/clock.js';
import { ROOT, until } from './basics.js';
import { TestServer } from './server.js';

/** The code blocks of one section of docs/agents.md. Its document comes last. Each change must apply to some block. */
export function setUpOf(heading: string, changes: Record<string, string> = {}) {
  let section = readFileSync(join(ROOT, 'docs/agents.md'), 'utf8')
    .split(/^## /m)
    .find((each) => each.startsWith(`${heading}\n`));
  for (const [from, to] of Object.entries(changes)) {
    expect(section).toContain(from);
    section = section.replaceAll(from, to);
  }
  const blocks = [...section.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, text]) => text);
  return {
    blocks,
    document: blocks.at(-1).replace('window: 1m', 'window: 1s').replace('interval: 15s', 'interval: 1s'),
  };
}

/** On the real clock, as real agents are. */
export async function startLiveServer(settings = {}) {
  const server = Object.assign(new TestServer(settings), { clock: systemClock });
  await server.start();
  onTestFinished(() => server.server.stop());
  return server;
}

export async function pushToken(server) {
  return (await server.ok('POST', '/tokens', { deployment_id: 'shop' })).value;
}

/** Waits for a scale-out that no bad or stray sample came with, and returns its reason. */
export async function scaleOut(server, meanwhile = () => undefined) {
  const decision = await until(async () => {
    await meanwhile();
    return (await server.list('decisions', 'action=scale_out'))[0];
  }, 'a scale-out');
  expect((await server.ok('GET', '/status')).samples).toMatchObject({ unmatched: 0, rejected: 0 });
  // A scale-out within the first window of polls also says why a scale-in would wait.
  return decision.reasons.find(({ message }) => !message.endsWith('scale-in waits')).message;
}

/** History as { 'instance metric': values }; `_` is the node itself. */
export async function historyOf(server) {
  const series = await server.list('metrics', 'deployment_id=shop');
  return Object.fromEntries(
    series.map(({ instance_id, metric, points }) => [
      `${instance_id ?? '_'} ${metric}`,
      points.map(([, value]) => value),
    ]),
  );
}

/** An HTTP server on loopback. `answer` gives a body, or [status, body]. Returns its host and port. */
export async function serveText(answer: (request) => unknown) {
  const server = createServer((request, response) => {
    const given = answer(request);
    const [status, body] = Array.isArray(given) ? given : [200, given];
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
}
