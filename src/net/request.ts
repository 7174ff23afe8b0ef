import { type Agent, request as httpRequest, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http';
import type { RequestOptions } from 'node:https';
import { trusting } from './trust.js';

export interface OutboundRequest {
  method: string;
  url: string;
  headers?: Record<string, string>;
  /** Headers that are sent once for each of their values. */
  repeatedHeaders?: Record<string, string[]>;
  body?: string;
  /** Seconds for the whole exchange. */
  timeout: number;
  signal?: AbortSignal;
  /** Default: 16 MiB. */
  mostBytes?: number;
  agent?: Agent;
  /** Certificates to trust in place of the system's, or `any`. */
  trust?: string;
  /** A client certificate and its key, as PEM. */
  identity?: { cert: string; key: string };
  /** The name that the server's certificate must have, where it is not the address's. */
  serverName?: string;
}

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
  readonly text: string;
}

class WholeReply implements Reply {
  constructor(
    readonly status: number,
    readonly headers: IncomingHttpHeaders,
    readonly bytes: Buffer,
  ) {}

  get text(): string {
    return this.bytes.toString();
  }
}

/** Timers overflow past 24.8 days, and then fire at once. */
const LONGEST_TIMEOUT = 24 * 86_400;

/** One HTTP exchange, bounded in time and size. Redirects are not followed. Polls make thousands a second. */
export async function send({
  method,
  url,
  headers,
  repeatedHeaders,
  body,
  timeout,
  signal,
  mostBytes = 2 ** 24,
  agent,
  trust,
  identity,
  serverName,
  socketPath,
}: Omit<OutboundRequest, 'body'> & { body?: string | Buffer; socketPath?: string }): Promise<Reply> {
  const secure = /^https:/i.test(url);
  const open = secure ? (await import('node:https')).request : httpRequest;
  signal?.throwIfAborted();
  const sent: OutgoingHttpHeaders = { 'user-agent': 'tidemark', ...repeatedHeaders };
  // A token kept in a file ends in a line break, which Node refuses in a header.
  for (const [name, value] of Object.entries(headers ?? {})) sent[name] = value.trim();
  if (body !== undefined) sent['content-length'] = Buffer.byteLength(body);
  const options: RequestOptions = { method, agent, headers: sent };
  if (socketPath !== undefined) options.socketPath = socketPath;
  if (secure)
    Object.assign(options, trust === 'any' ? { rejectUnauthorized: false } : trusting(trust), {
      cert: identity?.cert,
      key: identity?.key,
      servername: serverName,
    });
  const request = open(url, options);
  return new Promise((resolve, reject) => {
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    };
    const fail = (reason: unknown): void => {
      finish();
      reject(reason);
      request.destroy();
    };
    const onAbort = (): void => fail(signal?.reason);
    const onTimeout = (): void => fail(new Error(`no answer within ${timeout} s`));
    const timer = setTimeout(onTimeout, Math.min(timeout, LONGEST_TIMEOUT) * 1000);
    signal?.addEventListener('abort', onAbort);
    request.on('error', fail).on('response', (response) => {
      const chunks: Buffer[] = [];
      let size = 0;
      response.on('error', fail).on('data', (chunk: Buffer) => {
        size += chunk.length;
        if (size > mostBytes) fail(new Error(`the answer is larger than ${mostBytes} bytes`));
        else chunks.push(chunk);
      });
      response.on('end', () => {
        finish();
        resolve(new WholeReply(response.statusCode ?? 0, response.headers, Buffer.concat(chunks)));
      });
      // An early answer stands even where the rest of the body can no longer be sent.
      request.off('error', fail).on('error', () => undefined);
    });
    request.end(body);
  });
}

/** The seconds that a reply's Retry-After asks for. It gives them as a number or as a date. */
export function retryAfter({ headers }: Pick<Reply, 'headers'>, now: number): number | undefined {
  const given = headers['retry-after']?.trim() ?? '';
  if (/^\d+(\.\d+)?$/.test(given)) return Number(given);
  const date = /^[A-Za-z]{3}/.test(given) ? Date.parse(given) : Number.NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, date / 1000 - now);
}

export function basicAuthorization(username: string, password: string): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** An address fit for a message: its user, password and query may all be secrets. */
export function displayUrl(url: string): string {
  if (!URL.canParse(url)) return 'an invalid address';
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}
