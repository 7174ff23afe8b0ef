import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import pg from 'pg';
import type { Dialer } from '../../net/tcp.js';
import type { PostgresAddress } from './definition.js';

/* A client for a server that a tenant has chosen. It uses nothing of Tidemark's own environment, and reads little. */

const SSL_REQUEST = Buffer.from([0, 0, 0, 8, 4, 210, 22, 47]);
const MOST_BYTES = 256 * 1024;
const MOST_MESSAGES = 200;
/** SCRAM takes four, and may cost a thread some time for each. */
const MOST_LOGIN_MESSAGES = 4;
const NOT_POSTGRES = "the answer is not PostgreSQL's";

async function openSocket(
  { host, port, secure }: PostgresAddress,
  ca: string | undefined,
  dialer: Dialer,
): Promise<Socket> {
  const socket = await dialer.connect(host, port);
  if (!secure) return socket;
  socket.write(SSL_REQUEST);
  const [answer] = await Promise.race([once(socket, 'data'), once(socket, 'close')]);
  if (String(answer) === 'S') return dialer.secure(socket, host, ca);
  throw new Error(String(answer) === 'N' ? 'the server does not offer TLS' : NOT_POSTGRES);
}

/** pg wants a stream to connect itself. Its parser throws on a malformed message, which must not end the process. */
function guarded(socket: Socket): Duplex {
  const stream = new Duplex({
    read: () => undefined,
    write: (chunk, _encoding, done) => socket.write(chunk, done),
    final: (done) => socket.end(done),
  });
  let bytes = 0;
  socket.on('error', (error) => stream.destroy(error)).on('close', () => stream.destroy());
  socket.on('data', (chunk: Buffer) => {
    bytes += chunk.length;
    if (bytes > MOST_BYTES) stream.destroy(new Error(`the answer is larger than ${MOST_BYTES} bytes`));
    try {
      if (!stream.destroyed) stream.emit('data', chunk);
    } catch {
      stream.destroy(new Error(NOT_POSTGRES));
    }
  });
  return Object.assign(stream, {
    setNoDelay: () => undefined,
    connect: () => process.nextTick(() => stream.emit('connect')),
  });
}

/** Its values are all text. The dialer closes its connection. */
export async function connect(address: PostgresAddress, ca: string | undefined, dialer: Dialer): Promise<pg.Client> {
  const { host, port, user, password, database } = address;
  const stream = guarded(await openSocket(address, ca, dialer));
  // pg takes whatever is left out here from the PG* variables, and a password from .pgpass too.
  const client = new pg.Client({
    host,
    port,
    user,
    database,
    password: () => password ?? Promise.reject(new Error('the server asks for a password, and none is given')),
    ssl: false,
    sslnegotiation: 'postgres',
    stream: () => stream,
    types: { getTypeParser: () => String },
  });
  // No setting keeps PGOPTIONS and PGREPLICATION out of the first message.
  Object.assign(client, { getStartupConf: () => ({ user, database, application_name: 'tidemark' }) });
  let [messages, loginMessages] = [0, 0];
  client.connection.on('message', ({ name }: { name: string }) => {
    if (name.startsWith('authentication')) loginMessages++;
    if (++messages > MOST_MESSAGES || loginMessages > MOST_LOGIN_MESSAGES) throw new Error(NOT_POSTGRES);
  });
  // The query that is under way gets the same error.
  client.on('error', () => undefined);
  await client.connect();
  return client;
}
