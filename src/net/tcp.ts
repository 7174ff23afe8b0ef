import { once } from 'node:events';
import { connect, isIP, type LookupFunction, type Socket } from 'node:net';
import type { OutboundPolicy } from './outbound.js';
import { trusting } from './trust.js';

/** Opens the connections of one exchange with a server. */
export interface Dialer {
  connect(host: string, port: number): Promise<Socket>;
  /** Begins TLS. The certificate must be for `name`, and chain to `ca`, or else to one of the system's authorities. */
  secure(socket: Socket, name: string, ca: string | undefined): Promise<Socket>;
}

/** Runs an exchange under the outbound policy and a time limit. However it ends, its connections are closed. */
export async function withConnections<T>(
  { outbound, signal, timeout }: { outbound: OutboundPolicy; signal: AbortSignal; timeout: number },
  exchange: (dialer: Dialer) => Promise<T>,
): Promise<T> {
  signal.throwIfAborted();
  const over = new AbortController();
  const opened: Socket[] = [];
  const open = async (make: () => Socket, ready: string): Promise<Socket> => {
    over.signal.throwIfAborted();
    // An error that comes while nobody reads would otherwise end the process.
    const socket = make().on('error', () => undefined);
    opened.push(socket);
    await once(socket, ready, { signal: over.signal });
    return socket;
  };
  const dialer: Dialer = {
    async connect(host, port) {
      const found = await outbound.resolve(host);
      // The name is not looked up again, so only the addresses that were checked are tried.
      const lookup: LookupFunction = (_host, { all }, done) =>
        process.nextTick(() => (all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)));
      return open(() => connect({ host, port, lookup, noDelay: true }), 'connect');
    },
    async secure(socket, name, ca) {
      const tls = await import('node:tls');
      // Hosted services route by the name in the handshake.
      const servername = isIP(name) ? undefined : name;
      return open(() => tls.connect({ socket, host: name, servername, ...trusting(ca) }), 'secureConnect');
    },
  };
  const timer = setTimeout(() => over.abort(new Error(`no answer within ${timeout} s`)), timeout * 1000);
  const onAbort = (): void => over.abort(signal.reason);
  signal.addEventListener('abort', onAbort);
  try {
    return await new Promise<T>((resolve, reject) => {
      over.signal.addEventListener('abort', () => reject(over.signal.reason));
      exchange(dialer).then(resolve, reject);
    });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', onAbort);
    over.abort();
    for (const socket of opened.reverse()) socket.destroy();
  }
}
