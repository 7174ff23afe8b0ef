import { isIP } from 'node:net';
import { type HostAndPort, hostAndPort, type RedisAddress } from '../../model/redis-address.js';
import type { Dialer } from '../../net/tcp.js';
import { messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { Connection, listIn, Refusal } from './connection.js';

/* Finds the server that holds a queue, through Sentinel or a cluster's redirects, and logs in to it. */

const MOST_REDIRECTS = 3;

interface Access {
  address: RedisAddress;
  ca: string | undefined;
  dialer: Dialer;
}

/** An address that a server gives is put in its usual spelling, which is the one that the outbound policy knows. */
function toldAddress(host: unknown, port: unknown): HostAndPort {
  return hostAndPort(`${String(host).includes(':') ? `[${host}]` : host}:${port}`, 0);
}

async function logIn(
  { host, port }: HostAndPort,
  { username, password }: Pick<RedisAddress, 'username' | 'password'>,
  { address, ca, dialer }: Access,
): Promise<Connection> {
  const socket = await dialer.connect(host, port);
  // Redirects most often give an IP address, while the certificates are for the name that the user knows.
  const isTold = !address.servers.some((server) => server.host === host);
  const known = address.servers.find((server) => !isIP(server.host));
  const name = isTold && isIP(host) && known ? known.host : host;
  const connection = new Connection(address.secure ? await dialer.secure(socket, name, ca) : socket, password);
  // Nothing that the user wrote is sent until the server has answered as a Redis does, if only with a refusal.
  await connection.run(['PING']).catch((error: unknown) => {
    if (!(error instanceof Refusal && /^(NOAUTH|NOPERM|ERR)/.test(error.said))) throw error;
  });
  if (username !== undefined) await connection.run(['AUTH', username, password ?? '']);
  else if (password !== undefined) await connection.run(['AUTH', password]);
  return connection;
}

/** All sentinels are asked at once, so that one which hangs costs nothing. */
async function firstServer(access: Access): Promise<HostAndPort> {
  const { servers, sentinel } = access.address;
  if (!sentinel) return servers[0] as HostAndPort;
  const askOne = async (server: HostAndPort): Promise<HostAndPort> => {
    const connection = await logIn(server, sentinel, access);
    const [master] = await connection.run(['SENTINEL', 'get-master-addr-by-name', sentinel.master]);
    if (master === null) throw new Error(`it knows no master named ${quote(sentinel.master)}`);
    const [host, port] = listIn(master);
    return toldAddress(host, port);
  };
  return Promise.any(servers.map(askOne)).catch((error: AggregateError) => {
    throw new Error(`no sentinel names the master: ${messageOf(error.errors[0])}`);
  });
}

export async function onServer<T>(access: Access, read: (connection: Connection) => Promise<T>): Promise<T> {
  const { address } = access;
  let server = await firstServer(access);
  for (let redirects = 0; ; redirects++) {
    const connection = await logIn(server, address, access);
    if (address.db !== 0) await connection.run(['SELECT', address.db]);
    try {
      return await read(connection);
    } catch (error) {
      const said = error instanceof Refusal ? error.said : '';
      if (/^(ASK|TRYAGAIN) /.test(said)) throw new Error('the cluster is moving its keys to another server');
      if (said.startsWith('CROSSSLOT'))
        throw new Error('its keys are in different slots of the cluster; give them one hash tag, as in {mail}');
      const [, host, port] = /^MOVED \d+ (\S*):(\d+)$/.exec(said) ?? [];
      if (host === undefined || redirects === MOST_REDIRECTS) throw error;
      server = toldAddress(host || server.host, port);
    }
  }
}
