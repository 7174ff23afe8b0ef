import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { listen } from '../../src/net/listen.js';
import { SERVER_PAIR } from './stand-in.js';

/** An outbound policy's resolver, so that no test asks a name server. */
export const noNames = () => Promise.reject(new Error('no such name'));

/** A proxy for which every host is this machine. `asked` has each HOST:PORT. `login` is `user:password@`, as in an address. */
export async function startProxy(scheme: 'http' | 'https' | 'socks5', login = '') {
  const [asked, sockets] = [[], []];
  const wanted = decodeURIComponent(login.slice(0, -1));
  const join = (client, host, port, yes, no) => {
    asked.push(`${host}:${port}`);
    const upstream = connect(port, '127.0.0.1', () => {
      client.write(yes);
      client.pipe(upstream).pipe(client);
    });
    sockets.push(upstream.on('error', () => client.end(no)));
  };
  const onConnect = ({ url, headers }, client) => {
    if (login && headers['proxy-authorization'] !== `Basic ${btoa(wanted)}`)
      return client.end('HTTP/1.1 407 No\r\n\r\n');
    const [, host, port] = /^(.*):(\d+)$/.exec(url);
    join(client, host, Number(port), 'HTTP/1.1 200 OK\r\n\r\n', 'HTTP/1.1 502 No\r\n\r\n');
  };
  const onSocks = async (client) => {
    const next = async () => (await once(client, 'data'))[0];
    const method = login ? 2 : 0;
    if (!(await next()).subarray(2).includes(method)) return client.end(Buffer.of(5, 255));
    client.write(Buffer.of(5, method));
    if (login) {
      const given = await next();
      const fits = `${given.subarray(2, 2 + given[1])}:${given.subarray(3 + given[1])}` === wanted;
      client.write(Buffer.of(1, fits ? 0 : 1));
    }
    const request = await next();
    const address = request.subarray(4, -2);
    const host = { 1: address.join('.'), 3: String(address.subarray(1)), 4: address.toString('hex') }[request[3]];
    const reply = (code) => Buffer.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0);
    join(client, host, request.readUInt16BE(request.length - 2), reply(0), reply(5));
  };
  const server =
    scheme === 'socks5'
      ? createServer((client) => onSocks(client).catch(() => undefined))
      : (scheme === 'https' ? createHttpsServer(SERVER_PAIR) : createHttpServer()).on('connect', onConnect);
  server.on('connection', (socket) => sockets.push(socket.on('error', () => undefined)));
  server.on('secureConnection', (socket) => socket.on('error', () => undefined));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { url: `${scheme}://${login}127.0.0.1:${await listen(server, '127.0.0.1', 0)}`, asked };
}
