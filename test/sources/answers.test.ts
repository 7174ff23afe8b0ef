import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { instancePolls, queryPolls } from '../../src/sources/source-polls.js';
import { openIntake } from '../support/intake.js';
import { poll as query, serveTcp } from './rig.js';

/** Each answer is ended by closing the connection, as Python's http.server does. */
async function serveInTurn(...bodies) {
  const server = await serveTcp((_, socket) => {
    socket.end(Buffer.concat([Buffer.from('HTTP/1.0 200 OK\r\n\r\n'), Buffer.from(bodies.shift())]));
  });
  return Object.assign(server, { url: `http://${server.address}/` });
}

/** The value, or else the failure, of each scrape. */
async function scrapes(bodies, more = {}) {
  const server = await serveInTurn(...bodies);
  const { intake, topology, clock, samples } = openIntake({ node: { scrape: { url: server.url, ...more } } });
  const services = { intake, outbound: new OutboundPolicy(), clock, secrets: { readerFor: () => ({}) } };
  const [poll] = instancePolls(topology, services);
  const results = [];
  for (const _ of bodies) {
    const ran = poll.run(new AbortController().signal);
    results.push(
      await ran.then(
        () => samples.at(-1).value,
        ({ message }) => message.replace(server.url, 'URL'),
      ),
    );
  }
  return { results, received: server.received };
}

test('a page that stops in the middle of a number is a failure', async () => {
  const { results } = await scrapes(['cpu 50\n', 'cpu 5', 'cpu 5', 'cpu 60\n']);
  const cut = 'URL closed the connection in the middle of a line';
  expect(results).toEqual([50, cut, cut, 60]);
});

test('an exporter that never ends its last line is read', async () => {
  expect((await scrapes(['cpu 50', 'cpu 60'])).results).toEqual([50, 60]);
});

test('gzip is unpacked, within the limit on size', async () => {
  const packed = gzipSync('cpu 50\n');
  const { results } = await scrapes([packed, packed.subarray(0, -9), gzipSync(Buffer.alloc(2 ** 24 + 1))]);
  expect(results).toEqual([
    50,
    'the answer is bad gzip: unexpected end of file',
    'the answer is larger than 16777216 bytes',
  ]);
  expect(await query({ http: (await serveInTurn(gzipSync('7'))).url })).toEqual({ q: 7 });
});

test("a scrape sends the document's headers", async () => {
  const { received } = await scrapes(['cpu 50\n'], { headers: { 'X-Scope-OrgID': 'shop' } });
  expect(received).toContain('x-scope-orgid: shop\r\n');
});

test.each([
  ['another protocol', (socket) => socket.end('AMQP\0\0\x09\x01'), "so give that of the server's HTTP API"],
  ['a reset', (socket) => socket.resetAndDestroy(), 'the port may expect TLS'],
])('a poll that meets %s says what to change', async (_, answer, hint) => {
  const { address } = await serveTcp((_, socket) => void answer(socket));
  const { intake, topology, clock } = openIntake({ node: { queries: { q: { http: `http://${address}` } } } });
  const [poll] = queryPolls(topology, {
    intake,
    outbound: new OutboundPolicy(),
    clock,
    secrets: { readerFor: () => ({}) },
  });
  await expect(poll.run(new AbortController().signal)).rejects.toThrow(hint);
});
