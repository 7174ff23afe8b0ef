import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { send } from '../../src/net/request.js';

test.each([
  ['is cut short', 'content-length: 9\r\n\r\nabc', 'end', 'aborted'],
  ['stalls, with no length given', '\r\nabc', 'write', 'no answer within 0.2 s'],
  ['has a broken chunk', 'transfer-encoding: chunked\r\n\r\n1\r\na\r\nzz\r\n', 'end', /aborted|Parse Error/],
  ['is too large', 'content-length: 6\r\n\r\nabcdef', 'end', 'the answer is larger than 5 bytes'],
])('a reply that %s is an error, and never a shorter reply', async (_what, rest, how, message) => {
  const server = createServer((socket) =>
    socket.on('error', () => undefined).once('data', () => socket[how](`HTTP/1.1 200 OK\r\n${rest}`)),
  );
  const url = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
  onTestFinished(() => void server.close());
  await expect(send({ method: 'GET', url, timeout: how === 'end' ? 10 : 0.2, mostBytes: 5 })).rejects.toThrow(message);
});
