import { once } from 'node:events';
import { createServer } from 'node:net';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { listen } from '../../../src/net/listen.js';
import { ReplyReader } from '../../../src/net/pages/reply-reader.js';
import { send } from '../../../src/net/request.js';

const MOST_BYTES = 60;
const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}transfer-encoding: chunked\r\n\r\n`;

let served = '';
let url = '';
const server = createServer((socket) =>
  socket.on('error', () => undefined).once('data', () => socket.end(served, 'latin1')),
);
beforeAll(async () => {
  url = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
});
afterAll(() => once(server.close(), 'close'));

/** A new connection each time, and undefined for an error. */
async function byNode(reply) {
  served = reply;
  const got = await send({ method: 'GET', url, timeout: 30, mostBytes: MOST_BYTES, agent: false }).catch(() => {});
  return got && { status: got.status, body: got.bytes.toString('latin1') };
}

/** Through one buffer that is overwritten after each read, as a socket's is. */
function read(reply, sizes = [reply.length], mostBytes = MOST_BYTES) {
  const reader = new ReplyReader(mostBytes);
  const buffer = Buffer.alloc(Math.max(...sizes));
  let whole = false;
  for (let at = 0, turn = 0; at < reply.length && !whole; turn++) {
    const length = buffer.write(reply.slice(at, at + sizes[turn % sizes.length]), 'latin1');
    whole = reader.read(buffer, length);
    buffer.fill('\n');
    at += length;
  }
  if (!whole && !reader.endsAtClose) throw new Error('cut short');
  return reader;
}

function byReader(reply, sizes) {
  try {
    const { status, bytes } = read(reply, sizes);
    return { status, body: bytes.toString('latin1') };
  } catch {
    return undefined;
  }
}

const of = fc.constantFrom;
const piece = fc.oneof(
  fc.string({ unit: of('a', '0', '\r', '\n', '\xff', '\0'), minLength: 1, maxLength: 30 }),
  of('HTTP/1.1 200 OK\r\n\r\n', '0\r\n\r\n', gzipSync('cpu 1\n').toString('latin1')),
);
const framed = fc.array(piece, { maxLength: 4 }).chain((pieces) => {
  const body = pieces.join('');
  const chunked = fc
    .tuple(of('chunked', 'Chunked', 'gzip, chunked'), of('', '00'), of('', ';a', ';a="b"'), of('', 'sum: 1\r\n'))
    .map(([coding, zeros, extension, trailer]) => {
      const chunks = pieces.map((each) => `${zeros}${each.length.toString(16)}${extension}\r\n${each}\r\n`);
      return `Transfer-Encoding: ${coding}\r\n\r\n${chunks.join('')}0\r\n${trailer}\r\n`;
    });
  return fc.oneof(
    chunked,
    of(`content-length: ${body.length}`, `Content-Length:0${body.length} `).map((line) => `${line}\r\n\r\n${body}`),
    of('', 'transfer-encoding: gzip\r\n').map((line) => `${line}\r\n${body}`),
  );
});
const replies = fc
  .tuple(
    of('', '', 'HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n'),
    of('HTTP/1.1 200 OK', 'HTTP/1.0 200 OK', 'HTTP/1.1 200', 'HTTP/1.1 302 ', 'HTTP/1.1 503 Tr\xe8s occup\xe9'),
    fc.subarray(['content-encoding: gzip\r\n', 'x-empty:\r\n', 'x-content-length: 3\r\n', 'location: /\xe9\r\n']),
    framed,
  )
  .map(([interim, status, headers, rest]) => `${interim}${status}\r\n${headers.join('')}${rest}`);
const splits = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 5 });
const RUNS = { seed: 1, numRuns: 400 };

test('a reply is read as node:http reads it, however it is split, and wherever it is cut short', () =>
  fc.assert(
    fc.asyncProperty(replies, fc.option(fc.nat(), { freq: 2 }), splits, async (whole, cut, sizes) => {
      const reply = cut === null ? whole : whole.slice(0, cut % whole.length);
      expect(byReader(reply, sizes)).toEqual(await byNode(reply));
    }),
    RUNS,
  ));

test('a damaged reply is refused, or else read as node:http reads it', () =>
  fc.assert(
    fc.asyncProperty(
      replies,
      fc.nat(),
      of('', ...'\r\n :;0f-\0'),
      fc.nat(1),
      splits,
      async (whole, place, put, taken, sizes) => {
        const at = place % whole.length;
        const reply = whole.slice(0, at) + put + whole.slice(at + taken);
        const ours = byReader(reply, sizes);
        expect(ours).toEqual(byReader(reply));
        if (ours) expect(ours).toEqual(await byNode(reply));
      },
    ),
    RUNS,
  ));

test.each([
  ['SSH-2.0-OpenSSH\r\n', 'it does not begin with a status line'],
  ['HTTP/1.1 200 OK\n\n', 'a line does not end in CR LF'],
  ['HTTP/1.1 101 Switching Protocols\r\n\r\n', 'it switches protocols unasked'],
  [`${OK}content-length : 1\r\n\r\na`, 'a header cannot be read'],
  [`${OK}content-length: 1\r\ncontent-length: 2\r\n\r\nab`, 'its Content-Length is not one number'],
  [`${OK}content-length: -1\r\n\r\n`, 'its Content-Length is not one number'],
  [
    `${OK}content-length: 5\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n`,
    'both Content-Length and Transfer-Encoding',
  ],
  [`${CHUNKED}${'f'.repeat(20)}\r\n`, "a chunk's size cannot be read"],
  [`${CHUNKED}1\r\nab\r\n`, 'a chunk is longer than its size'],
  [`${OK}a: ${'b'.repeat(20_000)}`, 'larger than 16384 bytes'],
  ['HTTP/1.1 100 Continue\r\n\r\n'.repeat(1000), 'larger than 16384 bytes'],
  [`${CHUNKED}0\r\n${'a: b\r\n'.repeat(5000)}`, 'larger than 16384 bytes'],
  [`${OK}\r\n${'a'.repeat(61)}`, 'the answer is larger than 60 bytes'],
])('refusal %# says why', (reply, message) => {
  expect(() => read(reply)).toThrow(message);
});

test('the lines of many chunks do not count as headers', () => {
  expect(read(`${CHUNKED}${'1\r\na\r\n'.repeat(9000)}0\r\n\r\n`, [999], 9000).bytes.toString()).toBe('a'.repeat(9000));
});

test.each([
  [`${OK}content-length: 1\r\n\r\na`, true],
  [`${CHUNKED}0\r\n\r\n`, true],
  ['HTTP/1.1 204 No Content\r\n\r\n', true],
  ['HTTP/1.1 304 Not Modified\r\ncontent-length: 9\r\n\r\n', true],
  [`${OK}Connection: Close\r\ncontent-length: 0\r\n\r\n`, false],
  ['HTTP/1.0 200 OK\r\ncontent-length: 0\r\n\r\n', false],
  [`${OK}content-length: 1\r\n\r\nab`, false],
])('after %j the connection can be kept: %s', (reply, kept) => {
  expect(read(reply)).toMatchObject({ keepsAlive: kept, endsAtClose: false });
});
