import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';

/** Resolves to the port, which the system picks where `port` is 0. */
export async function listen(server: Server, host: string, port: number): Promise<number> {
  await once(server.listen(port, host), 'listening');
  return (server.address() as AddressInfo).port;
}

/** A loopback port that is free at this moment: `preferred`, if that one is. */
export async function freePort(preferred = 0): Promise<number> {
  const probe = createServer();
  const port = await listen(probe, '127.0.0.1', preferred).catch(() => listen(probe, '127.0.0.1', 0));
  await new Promise((resolve) => probe.close(resolve));
  return port;
}
