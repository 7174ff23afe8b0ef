import { once } from 'node:events';
import { Agent, request as httpRequest, type IncomingMessage } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { unescape as percentDecoded } from 'node:querystring';
import { messageOf, TidemarkError } from '../util/errors.js';
import type { OutboundPolicy } from './outbound.js';
import { hostAndPort } from './proxy-choice.js';
import { basicAuthorization, type OutboundRequest, type Reply, send } from './request.js';
import { type Dialer, withConnections } from './tcp.js';

export interface ProxyRoute {
  url: URL;
  /**
   * Whether the proxy may look the host's name up itself, where the outbound policy cannot see the result.
   * Otherwise it is given an address that has been checked.
   */
  looksUp: boolean;
}

type Login = [username: string, password: string] | undefined;

/** RFC 1928's codes of a reply, from 1. */
const SOCKS_FAULTS = [
  'a general failure',
  'its rules do not allow it',
  'the network is unreachable',
  'the host is unreachable',
  'the connection was refused',
  'it timed out',
];
const [NO_LOGIN, PASSWORD_LOGIN] = [0, 2];
const [IPV4, NAME, IPV6] = [1, 3, 4];

async function openHttpTunnel(socket: Socket, host: string, port: number, login: Login): Promise<void> {
  const path = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const headers = { host: path, ...(login && { 'proxy-authorization': basicAuthorization(...login) }) };
  const request = httpRequest({ method: 'CONNECT', path, headers, createConnection: () => socket });
  request.removeHeader('connection');
  const [{ statusCode = 0 }] = (await once(request.end(), 'connect')) as [IncomingMessage];
  if (statusCode === 407) throw new Error(login ? 'it did not accept the login' : 'it asks for a login');
  if (statusCode < 200 || statusCode >= 300) throw new Error(`it answered ${statusCode}`);
}

function readBytes(socket: Socket, count: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const onClose = (): void => reject(new Error('it closed the connection'));
    const attempt = (): void => {
      const bytes: Buffer | null = socket.read(count);
      if (!bytes) return;
      socket.off('readable', attempt).off('close', onClose);
      if (bytes.length < count) onClose();
      else resolve(bytes);
    };
    socket.on('readable', attempt).on('close', onClose);
    attempt();
  });
}

function withLength(text: string): number[] {
  const bytes = Buffer.from(text);
  if (bytes.length > 255) throw new Error('SOCKS5 takes names and passwords of up to 255 bytes');
  return [bytes.length, ...bytes];
}

function socksAddress(host: string): number[] {
  if (!isIP(host)) return [NAME, ...withLength(host)];
  if (isIP(host) === 4) return [IPV4, ...host.split('.').map(Number)];
  // The URL parser writes every IPv6 address in hexadecimal groups.
  const halves = new URL(`http://[${host}]`).hostname.slice(1, -1).split('::');
  const [head = [], tail = []] = halves.map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return [IPV6, ...Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex')];
}

async function openSocksTunnel(socket: Socket, host: string, port: number, login: Login): Promise<void> {
  const ask = (bytes: number[], answerLength: number): Promise<Buffer> => {
    socket.write(Buffer.from(bytes));
    return readBytes(socket, answerLength);
  };
  const methods = login ? [NO_LOGIN, PASSWORD_LOGIN] : [NO_LOGIN];
  const [version, method] = await ask([5, methods.length, ...methods], 2);
  if (version !== 5) throw new Error('it does not speak SOCKS5');
  if (method === PASSWORD_LOGIN && login) {
    const [, status] = await ask([1, ...login.flatMap(withLength)], 2);
    if (status !== 0) throw new Error('it did not accept the login');
  } else if (method !== NO_LOGIN) throw new Error(`it asks for ${login ? 'another kind of login' : 'a login'}`);
  const [, fault, , kind] = await ask([5, 1, 0, ...socksAddress(host), port >> 8, port & 255], 4);
  if (fault) throw new Error(`it did not connect: ${SOCKS_FAULTS[fault - 1] ?? `code ${fault}`}`);
  // The proxy's own address and port follow.
  const length = kind === NAME ? (await readBytes(socket, 1)).readUInt8() : kind === IPV6 ? 16 : 4;
  await readBytes(socket, length + 2);
}

async function tunnel(dialer: Dialer, proxy: URL, host: string, port: number, trust?: string): Promise<Socket> {
  const [proxyHost, proxyPort] = hostAndPort(proxy);
  const { username, password, protocol } = proxy;
  const login: Login = username ? [percentDecoded(username), percentDecoded(password)] : undefined;
  try {
    let socket = await dialer.connect(proxyHost, proxyPort);
    if (protocol === 'https:') socket = await dialer.secure(socket, proxyHost, trust === 'any' ? undefined : trust);
    await (protocol.startsWith('socks') ? openSocksTunnel : openHttpTunnel)(socket, host, port, login);
    return socket;
  } catch (error) {
    const message = `the proxy ${protocol}//${proxy.host}: ${messageOf(error)}`;
    if (error instanceof TidemarkError) throw new TidemarkError('outbound_refused_error', message);
    // Like any other failure to connect, it tells the caller that nothing was sent.
    throw Object.assign(new Error(message), { syscall: 'connect' });
  }
}

async function checkedHost(outbound: OutboundPolicy, host: string, { looksUp }: ProxyRoute): Promise<string> {
  try {
    const found = await outbound.resolve(host);
    return looksUp ? host : ((found.find(({ family }) => family === 4) ?? found[0])?.address as string);
  } catch (error) {
    if (error instanceof TidemarkError) throw error;
    // Often only the proxy knows the name.
    if (looksUp) return host;
    throw new TidemarkError(
      'outbound_refused_error',
      `the outbound policy cannot judge ${host} before it goes to the proxy: ${messageOf(error)}`,
    );
  }
}

/** One exchange through a tunnel of its own. The proxy and the host must both pass the outbound policy. */
export function sendThrough(
  route: ProxyRoute,
  outbound: OutboundPolicy,
  request: OutboundRequest & { signal: AbortSignal },
): Promise<Reply> {
  const { signal, timeout, trust } = request;
  const url = new URL(request.url);
  const [host, port] = hostAndPort(url);
  return withConnections({ outbound, signal, timeout }, async (dialer) => {
    const socket = await tunnel(dialer, route.url, await checkedHost(outbound, host, route), port, trust);
    const agent =
      url.protocol === 'https:'
        ? new (await import('node:https')).Agent({ socket })
        : Object.assign(new Agent(), { createConnection: () => socket });
    return send({ ...request, agent });
  });
}
