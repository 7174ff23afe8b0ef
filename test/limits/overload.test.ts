import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { tcpListener } from '../../src/ingest/listeners/tcp-listener.js';
import { PushLoad } from '../../src/ingest/push-load.js';
import { LIMITS } from '../../src/model/limits.js';
import { listen } from '../../src/net/listen.js';
import { limitConnections } from '../../src/server/connections.js';
import { gate, runtimeWith, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const MIB = 2 ** 20;
const PUSH_PATHS = ['/write', '/api/v2/write', '/graphite', '/api/v3.1/metrics', '/api/v1/write', '/v1/metrics'];

test('with no room for its body, a push gets 429 on every route, while small ones and the API go on', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  const unfinished = [1, 2, 3].map(() => {
    const sending = request(`${server.url}/write`, { method: 'POST', headers: server.headers });
    return sending.on('error', () => undefined);
  });
  await Promise.all(unfinished.map((each) => new Promise((sent) => each.write(Buffer.alloc(32 * MIB, '#'), sent))));
  const large = (path) =>
    server.raw('POST', path, Buffer.alloc(16 * MIB, '#'), { 'content-type': 'application/x-protobuf' });
  await until(async () => (await large('/write')).status === 429);
  for (const path of PUSH_PATHS) {
    const { status, headers, text } = await large(path);
    expect([path, status, headers.get('retry-after')]).toEqual([path, 429, '2']);
    expect(text).toContain('limit of 128 MiB');
  }
  expect(await server.metric('tidemark_refusals_total{limit="overload"}')).toBe(7);
  await server.run(6, { web_1: 99, web_2: 99 });
  expect(await server.actions()).toEqual([[2, 3]]);
  for (const each of unfinished) each.destroy();
  await until(async () => (await large('/write')).status === 204);
});

test("a tenant's pushes are refused while its samples wait too long, or it has its share under way", async () => {
  let delay = 1.5;
  const load = new PushLoad({ delayOf: ({ tenant }) => (tenant === 'a' ? delay : 0) }, runtimeWith(new ManualClock()));
  const push = (tenant) => load.admit({ tenant }, 0, async () => 'taken');
  await expect(push('a')).rejects.toThrow(/limit of 1 s/);
  expect(await push('b')).toBe('taken');
  delay = 0.5;
  const { open, passed } = gate();
  const waiting = Promise.allSettled(
    Array.from({ length: LIMITS.pushesAtOnce }, () => load.admit({ tenant: 'a' }, 0, () => passed)),
  );
  await expect(push('a')).rejects.toThrow(/limit of 5000 pushes/);
  expect(await push('b')).toBe('taken');
  open(1);
  await waiting;
  expect(await push('a')).toBe('taken');
});

test("one tenant's bodies leave room for another's", async () => {
  const load = new PushLoad({ delayOf: () => 0 }, runtimeWith(new ManualClock()));
  const { open, passed } = gate();
  const hold = (tenant, until) => load.admit({ tenant }, MIB, async (more) => more(MIB) ?? until);
  const held = Promise.allSettled(Array.from({ length: 128 }, () => hold('a', passed)));
  expect(await hold('b', 'taken')).toBe('taken');
  open(1);
  expect((await held).filter(({ status }) => status === 'fulfilled')).toHaveLength(112);
});

async function opened(port, text = '') {
  const socket = connect(port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  socket.write(text);
  return { answer: socket.toArray().then(String, () => '') };
}

test('past the limit of connections the longest idle one gives way, and a busy one never does', async () => {
  const [responses, refusals] = [[], []];
  const server = createServer((_, response) => responses.push(response));
  limitConnections(server, 2, (cause) => refusals.push(cause));
  const port = await listen(server, '127.0.0.1', 0);
  onTestFinished(() => void server.close());
  const ask = async (count) => {
    const asked = await opened(port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => responses.length === count);
    return asked;
  };
  const first = await ask(1);
  const silent = await opened(port);
  await ask(2);
  expect(await silent.answer).toMatch(/^HTTP\/1.1 503 .*Retry-After: 1.*limit of 2 connections/s);
  expect(await (await opened(port)).answer).toMatch(/^HTTP\/1.1 503 /);
  await once(responses[0].end('done'), 'close');
  await ask(3);
  expect(await first.answer).toMatch(/^HTTP\/1.1 200 .*done$/s);
  expect(refusals).toHaveLength(3);
});

test('a TCP listener hangs up on a connection past its limit, and says so', async () => {
  const refusals = [];
  const { server, close } = tcpListener(
    (socket) => socket.toArray(),
    () => undefined,
    (cause) => refusals.push(cause),
  );
  onTestFinished(close);
  expect(server.maxConnections).toBe(LIMITS.connections);
  server.maxConnections = 1;
  const port = await listen(server, '127.0.0.1', 0);
  await opened(port);
  expect(await (await opened(port)).answer).toBe('');
  expect(refusals).toEqual([expect.stringContaining('limit of')]);
});
