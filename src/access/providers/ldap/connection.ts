import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Client, type Entry, type Filter, NoSuchObjectError, ResultCodeError, type SearchOptions } from 'ldapts';
import { trusting } from '../../../net/trust.js';
import { withDeadline } from '../deadline.js';

/** The result codes with which servers turn down a name, a password, or a locked or disabled account. */
const REFUSALS = new Set([19, 32, 34, 48, 49, 50, 53]);
const NEEDS_TLS = new Set([8, 13]);

export interface Transport {
  startTls: boolean;
  ca: string | undefined;
  timeout: number;
}

export function valuesOf(entry: Entry | undefined, attribute: string): string[] {
  const found = Object.entries(entry ?? {}).find(([key]) => key.toLowerCase() === attribute.toLowerCase());
  return [found?.[1] ?? []].flat().map(String);
}

/** One login's connection. Filters are objects and travel as BER, so what a user typed is only ever a value. */
export class Connection {
  private used = false;

  private constructor(private readonly client: Client) {}

  /** The timeout covers all of `work`, and the handshake, which ldapts does not time after StartTLS. */
  static async use<T>(url: string, transport: Transport, work: (connection: Connection) => Promise<T>): Promise<T> {
    const { hostname: host, protocol } = new URL(url);
    const { ca, timeout } = transport;
    const tls: ConnectionOptions = {
      ...trusting(ca),
      host,
      servername: isIP(host) ? undefined : host,
      rejectUnauthorized: true,
    };
    const tlsOptions = protocol === 'ldaps:' ? tls : undefined;
    const client = new Client({ url, tlsOptions, connectTimeout: timeout * 1000, timeout: timeout * 1000 });
    const connection = new Connection(client);
    const run = async (): Promise<T> => {
      if (transport.startTls && !tlsOptions) await connection.open().startTLS(tls);
      return work(connection);
    };
    try {
      return await withDeadline(timeout, run());
    } finally {
      // StartTLS leaves the underlying socket in its options. Closing it also ends a handshake that hangs.
      tls.socket?.destroy();
      client.unbind().catch(() => undefined);
    }
  }

  /** False where the directory says no. */
  async bind(name: string, password: string): Promise<boolean> {
    try {
      await this.open().bind(name, password);
      return true;
    } catch (error) {
      if (!(error instanceof ResultCodeError)) throw error;
      if (REFUSALS.has(error.code)) return false;
      throw NEEDS_TLS.has(error.code) ? new Error('it requires TLS; use ldaps:// or start_tls: true') : error;
    }
  }

  async read(dn: string, attributes: string[]): Promise<Entry | undefined> {
    return (await this.entries(dn, { scope: 'base', attributes }))?.[0];
  }

  async search(base: string, filter: Filter, attributes: string[], sizeLimit?: number): Promise<Entry[]> {
    const found = await this.entries(base, { scope: 'sub', filter, attributes, sizeLimit, paged: !sizeLimit });
    if (!found) throw new Error(`${base} does not exist, or may not be read`);
    return found;
  }

  private async entries(base: string, options: SearchOptions): Promise<Entry[] | undefined> {
    try {
      return (await this.open().search(base, options)).searchEntries;
    } catch (error) {
      if (error instanceof NoSuchObjectError) return undefined;
      throw error;
    }
  }

  /** ldapts would quietly connect again after a drop, unbound and without StartTLS. */
  private open(): Client {
    if (this.used && !this.client.isConnected) throw new Error('the connection was closed');
    this.used = true;
    return this.client;
  }
}
