import { Socket } from 'node:net';
import { CompiledQuery, type DatabaseConnection, type Driver, Kysely, PostgresDialect, PostgresDriver } from 'kysely';
import pg from 'pg';
import { trusting } from '../net/trust.js';
import type { Database, Tables } from './tables.js';

/** A replica frozen inside a transaction would otherwise hold its locks against all the others. */
const IDLE_IN_TRANSACTION_MS = 4000;
const CONNECT_MS = 10_000;
/** A session keeps the settings that its role had when it began, such as being read-only. */
const SESSION_SECONDS = 60;

interface PoolSettings {
  connections: number;
  /** Seconds that one statement may take. */
  timeout: number;
}

/** Each transaction brings its own settings, since PgBouncer refuses them at the start and may switch sessions. */
function dialectOf(pool: pg.Pool, timeout: number): PostgresDialect {
  // The store's locks are written for this level. A stricter default would fail where they wait.
  const begin = CompiledQuery.raw(
    `begin isolation level read committed; set local statement_timeout = ${timeout * 1000}; set local idle_in_transaction_session_timeout = ${IDLE_IN_TRANSACTION_MS}`,
  );
  class SettingDriver extends PostgresDriver {
    override async beginTransaction(connection: DatabaseConnection): Promise<void> {
      await connection.executeQuery(begin);
    }
  }
  return Object.assign(new PostgresDialect({ pool }), { createDriver: (): Driver => new SettingDriver({ pool }) });
}

/** For statements outside transactions. A pooler makes up the process id, and its shared sessions are left alone. */
async function prepareSession(client: pg.ClientBase, timeout: number): Promise<void> {
  await client.query(
    `select set_config('statement_timeout', $1, false), set_config('default_transaction_isolation', 'read committed', false)
     where pg_backend_pid() = $2`,
    [timeout * 1000, (client as { processID?: number }).processID],
  );
}

/** The address's `sslrootcert` replaces any TLS options that are given beside it, so they are added afterwards. */
class TrustingClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config);
    const tls = this.ssl as boolean | { ca?: string };
    if (typeof tls === 'object') Object.assign(tls, trusting(tls.ca));
  }
}

export function openPostgres(url: string, { connections, timeout }: PoolSettings): Database {
  const types = new pg.TypeOverrides();
  // Sequence numbers and counts stay far below 2^53.
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const pool = new pg.Pool({
    Client: TrustingClient,
    connectionString: url,
    application_name: 'tidemark',
    max: connections,
    types,
    connectionTimeoutMillis: CONNECT_MS,
    maxLifetimeSeconds: SESSION_SECONDS,
    onConnect: (client) => {
      client.on('error', () => undefined);
      return prepareSession(client, timeout);
    },
    // A server that vanishes without closing its connections sends no error either.
    stream() {
      const socket = new Socket().setTimeout(timeout * 1000 + CONNECT_MS);
      return socket.on('timeout', () =>
        socket.destroy(Object.assign(new Error('the database stopped answering'), { code: 'ETIMEDOUT' })),
      );
    },
  });
  // A lost connection fails its query too, which is where it is handled. Unheard, this or a client's error would end the process.
  pool.on('error', () => undefined);
  return { db: new Kysely<Tables>({ dialect: dialectOf(pool, timeout) }), dialect: 'postgres' };
}
