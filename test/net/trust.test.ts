import { createServer } from 'node:net';
import { TLSSocket } from 'node:tls';
import { Redis } from 'ioredis';
import { sql } from 'kysely';
import { generate } from 'selfsigned';
import { expect, onTestFinished, test } from 'vitest';
import { Connection } from '../../src/access/providers/ldap/connection.js';
import { AmqpSubscription } from '../../src/ingest/formats/amqp.js';
import { listen } from '../../src/net/listen.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { redisOptions } from '../../src/net/redis.js';
import { withConnections } from '../../src/net/tcp.js';
import { openPostgres } from '../../src/store/postgres.js';
import { fileIn, tempDir } from '../support/basics.js';

async function issue(name: string, ca = undefined, { host = undefined, expired = false } = {}) {
  const day = (offset) => new Date(Date.now() + offset * 86_400_000);
  const made = await generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: day(-2),
    notAfterDate: day(expired ? -1 : 1),
    extensions: [
      host ? { name: 'subjectAltName', altNames: [{ type: 2, value: host }] } : { name: 'basicConstraints', cA: true },
    ],
    ca,
  });
  return { cert: made.cert, key: made.private };
}

const root = await issue('root');
const [middle, sibling] = [await issue('middle', root), await issue('sibling', root)];
const leafOf = async (issuer, options = {}) => {
  const { cert, key } = await issue('leaf', issuer, { host: 'localhost', ...options });
  return { cert: `${cert}\n${issuer.cert}`, key };
};
const [GOOD, MISNAMED, EXPIRED] = [
  await leafOf(middle),
  await leafOf(middle, { host: 'other.test' }),
  await leafOf(middle, { expired: true }),
];

/** Each sends something once it has accepted the certificate, and ends when the server hangs up. */
const CLIENTS = {
  HTTPS: (port, trust) =>
    new OutboundPolicy().send({ method: 'GET', url: `https://localhost:${port}`, timeout: 9, trust }),
  "a query's socket": (port, ca) =>
    withConnections(
      { outbound: new OutboundPolicy(), signal: new AbortController().signal, timeout: 9 },
      async (dialer) =>
        (await dialer.secure(await dialer.connect('127.0.0.1', port), 'localhost', ca)).end('hello').toArray(),
    ),
  Redis: (port, ca) =>
    new Redis({ ...redisOptions(`rediss://localhost:${port}`, ca), retryStrategy: null })
      .on('error', () => undefined)
      .ping(),
  LDAP: (port, ca) =>
    Connection.use(`ldaps://localhost:${port}`, { ca, startTls: false, timeout: 9 }, (ldap) => ldap.bind('cn=a', 'b')),
  AMQP: (port, ca) => new AmqpSubscription({ url: `amqps://localhost:${port}`, ca }, undefined).ensure(),
  async PostgreSQL(port, ca) {
    const url = `postgres://u@localhost:${port}/d?sslmode=verify-full&sslrootcert=${fileIn(tempDir(), 'ca.crt', ca)}`;
    const { db } = openPostgres(url, { connections: 1, timeout: 9 });
    await sql`select 1`.execute(db).finally(() => db.destroy());
  },
};

test.each(Object.keys(CLIENTS))(
  '%s trusts an intermediate authority, and only what that has rightly issued',
  async (name) => {
    const accepts = async (pair, { cert: ca }) => {
      let heard = false;
      const secure = (socket) =>
        new TLSSocket(socket, { isServer: true, ...pair })
          .on('error', () => undefined)
          .once('data', function () {
            heard = true;
            this.destroy();
          });
      // PostgreSQL's clients first ask for TLS in plain text.
      const server = createServer((socket) =>
        name === 'PostgreSQL' ? socket.once('data', () => socket.write('S', () => secure(socket))) : secure(socket),
      );
      onTestFinished(() => void server.close());
      await CLIENTS[name](await listen(server, '127.0.0.1', 0), ca).catch(() => undefined);
      return heard;
    };
    expect([await accepts(GOOD, middle), await accepts(GOOD, root)]).toEqual([true, true]);
    expect([await accepts(GOOD, sibling), await accepts(MISNAMED, middle), await accepts(EXPIRED, middle)]).toEqual([
      false,
      false,
      false,
    ]);
  },
);
