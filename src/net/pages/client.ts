import { validateHeaderName, validateHeaderValue } from 'node:http';
import { connect, type LookupFunction, type Socket } from 'node:net';
import { basicAuthorization, type OutboundRequest } from '../request.js';
import { ReplyReader } from './reply-reader.js';

export type Get = Pick<OutboundRequest, 'url' | 'headers' | 'timeout'>;

export interface Page {
  status: number;
  bytes: Buffer;
  /** The reply gave no length, so one that was cut short looks like a whole one. */
  endedByClose: boolean;
}

/** Past this, a connection is closed after use. Else 3,400 scrapes a second would leave 17,000 idle. */
export const MOST_KEPT_SOCKETS = 2048;
export const IDLE_MS = 5000;
const MOST_BYTES = 2 ** 24;
/** Every socket reads into this, and each read is used up before the next. */
const READ_BUFFER = Buffer.allocUnsafe(64 * 1024);

/** What a connection tells whoever has it: a request, or the pool. */
interface Holder {
  onBytes(length: number): void;
  /** Without an error where the other side has closed it in good order. */
  onEnd(error?: Error): void;
}

interface Connection {
  socket: Socket;
  holder: Holder | undefined;
  /** Closes it once it has been idle for too long. */
  lapse?: NodeJS.Timeout;
}

function requestText({ host, pathname, search, username, password }: URL, headers: Get['headers']): string {
  const fields = new Map([
    ['host', host],
    ['user-agent', 'tidemark'],
  ]);
  if (username || password)
    fields.set('authorization', basicAuthorization(decodeURIComponent(username), decodeURIComponent(password)));
  for (const [name, given] of Object.entries(headers ?? {})) {
    const value = given.trim();
    validateHeaderName(name);
    validateHeaderValue(name, value);
    fields.set(name.toLowerCase(), value);
  }
  let text = `GET ${pathname}${search} HTTP/1.1\r\n`;
  for (const [name, value] of fields) text += `${name}: ${value}\r\n`;
  return `${text}\r\n`;
}

/**
 * GETs pages over plain HTTP, bounded in time and size, and follows no redirect. It is for scrapes, which come by the
 * thousand each second: `node:http` takes several times the CPU, and makes garbage to match.
 */
export class PageClient {
  /** By host and port. The last to be used is the first to be used again, so that the spare ones lapse. */
  private readonly idle = new Map<string, Connection[]>();
  private open = 0;

  constructor(private readonly lookup: LookupFunction) {}

  /** Calls one of the two, unless it throws at a bad request. Returns a function that cancels it until then. */
  get(request: Get, onPage: (page: Page) => void, onError: (error: unknown) => void): () => void {
    const url = new URL(request.url);
    const text = requestText(url, request.headers);
    const reader = new ReplyReader(MOST_BYTES);
    const kept = this.idle.get(url.host)?.at(-1);
    // The target may be closing a kept connection just as the request sets out.
    let mayRetry = kept !== undefined;
    let connection = kept ? this.wake(url.host, kept) : this.connect(url);

    const finish = (reusable = false): void => {
      clearTimeout(timer);
      if (reusable && this.open <= MOST_KEPT_SOCKETS) this.keep(url.host, connection);
      else this.close(connection);
    };
    const succeed = (reusable: boolean): void => {
      finish(reusable);
      onPage({ status: reader.status, bytes: reader.bytes, endedByClose: reader.endsAtClose });
    };
    const fail = (error: unknown): void => {
      finish();
      onError(error);
    };
    const begin = (): void => {
      connection.holder = holder;
      connection.socket.write(text, 'latin1');
    };
    const holder: Holder = {
      onBytes: (length) => {
        mayRetry = false;
        try {
          if (reader.read(READ_BUFFER, length)) succeed(reader.keepsAlive);
        } catch (error) {
          fail(error);
        }
      },
      onEnd: (error) => {
        if (mayRetry) {
          mayRetry = false;
          this.close(connection);
          connection = this.connect(url);
          begin();
        } else if (!error && reader.endsAtClose) succeed(false);
        else fail(error ?? new Error('the connection was closed before the answer was whole'));
      },
    };
    const timer = setTimeout(() => fail(new Error(`no answer within ${request.timeout} s`)), request.timeout * 1000);
    begin();
    return finish;
  }

  private connect({ hostname, port }: URL): Connection {
    const callback = (length: number): boolean => {
      connection.holder?.onBytes(length);
      return true;
    };
    const onEnd = (error?: Error): void => connection.holder?.onEnd(error);
    const socket = connect({
      host: hostname.startsWith('[') ? hostname.slice(1, -1) : hostname,
      port: Number(port || 80),
      lookup: this.lookup,
      onread: { buffer: READ_BUFFER, callback },
    });
    const connection: Connection = { socket: socket.on('error', onEnd).on('end', onEnd), holder: undefined };
    this.open++;
    return connection;
  }

  private close(connection: Connection): void {
    connection.holder = undefined;
    connection.socket.destroy();
    this.open--;
  }

  private keep(host: string, connection: Connection): void {
    const drop = (): void => this.close(this.wake(host, connection));
    // Bytes that nobody has asked for would be taken for the next answer.
    connection.holder = { onBytes: drop, onEnd: drop };
    connection.lapse = setTimeout(drop, IDLE_MS).unref();
    connection.socket.unref();
    if (!this.idle.get(host)?.push(connection)) this.idle.set(host, [connection]);
  }

  /** Takes it out of the pool. */
  private wake(host: string, connection: Connection): Connection {
    const others = this.idle.get(host) as Connection[];
    others.splice(others.lastIndexOf(connection), 1);
    if (others.length === 0) this.idle.delete(host);
    clearTimeout(connection.lapse);
    return connection;
  }
}
