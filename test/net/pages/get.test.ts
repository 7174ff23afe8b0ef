import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../../src/net/listen.js';
import { OutboundPolicy } from '../../../src/net/outbound.js';

const page = (body) => `HTTP/1.1 200 OK\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
const toLoopback = async () => [{ address: '127.0.0.1', family: 4 }];

async function target(answer, outbound = new OutboundPolicy({}, toLoopback)) {
  const sockets = [];
  const requests = [];
  const server = createServer((socket) => {
    sockets.push(socket);
    socket.on('error', () => undefined).on('data', (data) => answer(socket, requests.push(String(data)), String(data)));
  });
  const port = await listen(server, '127.0.0.1', 0);
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const get = async (more = {}) => {
    const { status, bytes } = await outbound.get({ url: `http://127.0.0.1:${port}`, timeout: 30, ...more });
    return `${status} ${bytes}`;
  };
  return { get, port, sockets, requests };
}

const closed = (socket) => socket.closed || new Promise((resolve) => socket.on('close', resolve));

test("a request has its address's path, host and user, and the headers that are given", async () => {
  const { get, port, requests } = await target((socket) => socket.write(page('')));
  await get({ url: `http://me:p%40ss@web.test:${port}/a b?c=é#d`, headers: { 'User-Agent': 'mine', 'x-key': 'k\n' } });
  expect(requests).toEqual([
    `GET /a%20b?c=%C3%A9 HTTP/1.1\r\nhost: web.test:${port}\r\nuser-agent: mine\r\nauthorization: Basic ${btoa('me:p@ss')}\r\nx-key: k\r\n\r\n`,
  ]);
  await expect(get({ headers: { a: 'b\r\nc: d' } })).rejects.toThrow('Invalid character in header content');
  await expect(get({ headers: { 'a: b\r\nc': 'd' } })).rejects.toThrow('Header name must be a valid HTTP token');
  expect(requests).toHaveLength(1);
});

test('a refused address is not connected to, whether it is given or a name leads to it', async () => {
  const { get, port, sockets } = await target(() => {}, new OutboundPolicy({ deny: ['127.0.0.1'] }, toLoopback));
  for (const host of ['127.0.0.1', '0x7f000001', 'web.test'])
    await expect(get({ url: `http://${host}:${port}` })).rejects.toMatchObject({ code: 'outbound_refused_error' });
  expect(sockets).toEqual([]);
});

test('large answers that arrive side by side stay apart, and their connections are used again', async () => {
  const { get, sockets } = await target((socket, _, request) =>
    socket.write(page(/x: (.)/.exec(request)[1].repeat(3e5))),
  );
  for (const letters of ['abcd', 'efgh']) {
    const answers = await Promise.all([...letters].map((x) => get({ headers: { x } })));
    expect(answers.map((answer, at) => answer === `200 ${letters[at].repeat(3e5)}`)).toEqual([true, true, true, true]);
  }
  expect(sockets).toHaveLength(4);
});

test('a kept connection that is closed as a request sets out is replaced, once', async () => {
  const { get, requests } = await target((socket, nth) =>
    nth === 1 || nth === 3 ? socket.write(page('a')) : socket.end(),
  );
  expect([await get(), await get()]).toEqual(['200 a', '200 a']);
  await expect(get()).rejects.toThrow('closed before the answer was whole');
  expect(requests).toHaveLength(5);
});

test('what arrives on an idle connection is never taken for the next answer', async () => {
  const { get, sockets } = await target((socket) => socket.write(page('asked')));
  await get();
  sockets[0].write(page('unasked'));
  await closed(sockets[0]);
  expect(await get()).toBe('200 asked');
});

test('a redirect is not followed, and a reply may end with its connection', async () => {
  const { get, requests } = await target((socket) => socket.end('HTTP/1.0 302 Found\r\nlocation: /b\r\n\r\nmoved'));
  expect(await get()).toBe('302 moved');
  expect(requests).toHaveLength(1);
});

test.each([
  ['is cut short', (socket) => socket.end(page('abc').slice(0, -1)), 30, 'closed before the answer was whole'],
  ['stalls', (socket) => socket.write('HTTP/1.1 200 OK\r\n\r\nabc'), 0.3, 'no answer within 0.3 s'],
  ['is too large', (socket) => socket.write(page('a'.repeat(2 ** 24 + 1))), 30, 'larger than 16777216 bytes'],
  ['is no HTTP', (socket) => socket.write('-ERR unknown command\r\n'), 30, 'the answer is not valid HTTP'],
])('a reply that %s is an error, and its connection is closed', async (_what, answer, timeout, message) => {
  const { get, sockets } = await target(answer);
  await expect(get({ timeout })).rejects.toThrow(message);
  await Promise.all(sockets.map(closed));
});

test('an abort closes the connection, and gives its reason', async () => {
  const stopping = new AbortController();
  const { get, sockets } = await target(() => stopping.abort(new Error('edited')));
  await expect(get({ signal: stopping.signal })).rejects.toThrow('edited');
  await closed(sockets[0]);
  await expect(get({ signal: stopping.signal })).rejects.toThrow('edited');
  expect(sockets).toHaveLength(1);
});

test('a port where nothing listens is named', async () => {
  const server = createServer();
  const port = await listen(server, '127.0.0.1', 0);
  await once(server.close(), 'close');
  await expect(new OutboundPolicy().get({ url: `http://127.0.0.1:${port}`, timeout: 30 })).rejects.toMatchObject({
    code: 'ECONNREFUSED',
    message: `connect ECONNREFUSED 127.0.0.1:${port}`,
  });
});

test("a name's failed lookup is told as it is", async () => {
  const unknown = () => Promise.reject(Object.assign(new Error('no such name'), { code: 'ENOTFOUND' }));
  await expect(new OutboundPolicy({}, unknown).get({ url: 'http://web.test', timeout: 30 })).rejects.toMatchObject({
    code: 'ENOTFOUND',
    message: 'no such name',
  });
});

test('the built thread fetches pages, is replaced when it fails, and lets the process end', async () => {
  const { port } = await target((socket, _, request) => socket.write(page('a'.repeat(Number(/\d+/.exec(request))))));
  const program = `
    import { OutboundPolicy } from '${new URL('../../../dist/net/outbound.js', import.meta.url)}';
    const outbound = new OutboundPolicy({}, ${toLoopback});
    const get = (size) => outbound.get({ url: 'http://web.test:${port}/' + size, timeout: 30 }).then(
      ({ bytes }) => bytes.toString() === 'a'.repeat(size),
      (error) => error.message,
    );
    const lost = get(1);
    outbound.pages.thread.port.postMessage(null);
    console.log(JSON.stringify([await lost, ...(await Promise.all([0, 1, 5000, 1e6].map(get)))]));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program]);
  expect(JSON.parse(stdout)).toEqual([
    expect.stringMatching(/^the thread that scrapes has failed/),
    true,
    true,
    true,
    true,
  ]);
});
