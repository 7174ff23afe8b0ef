import pg from 'pg';
import { maskSecrets } from '../../model/secret-text.js';
import { withConnections } from '../../net/tcp.js';
import { quote, truncate } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { pollTimeout, type QueryPoll, type QueryReading } from '../polling.js';
import { connect } from './client.js';
import { addressOf, type PostgresAddress, type PostgresSpec } from './definition.js';

/** The server gives up this much sooner than the client, so that it is left with no work and can say why. */
const MARGIN_SECONDS = 0.5;
/** Syntax error, feature not supported, and a write in a read-only transaction. */
const NOT_A_SELECT = ['42601', '0A000', '25006'];
const WRONG_PASSWORD = '28P01';
const ISO_INTERVAL = /^P(?:(-?\d+)Y)?(?:(-?\d+)M)?(?:(-?\d+)D)?(?:T(?:(-?\d+)H)?(?:(-?\d+)M)?(?:(-?[\d.]+)S)?)?$/;
/** A year and a month are as long as in extract(epoch from ...). */
const UNIT_SECONDS = [365.25 * 86_400, 30 * 86_400, 86_400, 3600, 60, 1];
const { builtins: TYPES } = pg.types;

type Result = pg.QueryArrayResult<(string | null)[]>;

/** The settings are local to the transaction, since behind PgBouncer the session is someone else's next. */
async function firstRows(client: pg.Client, query: string, timeout: number): Promise<Result> {
  const ms = Math.round((timeout - MARGIN_SECONDS) * 1000);
  await client.query(`BEGIN READ ONLY;
    SET LOCAL statement_timeout = ${ms}; SET LOCAL idle_in_transaction_session_timeout = ${2 * ms};
    SET LOCAL intervalstyle = iso_8601; SET LOCAL client_min_messages = error`);
  try {
    // A cursor takes only a SELECT, while a read-only transaction would allow COPY TO, SET and COMMIT too.
    // The extended protocol takes only one statement.
    const declaration = { text: `DECLARE tidemark NO SCROLL CURSOR FOR ${query}`, queryMode: 'extended' };
    await client.query(declaration);
    return await client.query({ text: 'FETCH 2 FROM tidemark', rowMode: 'array' });
  } finally {
    // PgBouncer would drop its connection to the server if this one ended within a transaction.
    await client.query('ROLLBACK').catch(() => undefined);
  }
}

function secondsIn(interval: string): number | undefined {
  const parts = ISO_INTERVAL.exec(interval)?.slice(1);
  return parts && UNIT_SECONDS.reduce((sum, seconds, at) => sum + seconds * Number(parts[at] ?? 0), 0);
}

/** A value that is no number is not shown, since whoever sees the node's status need not be allowed to read it. */
function numberIn({ fields, rows }: Result): number | undefined {
  if (fields.length !== 1) throw new Error(`it gives ${fields.length} columns, and must give one`);
  if (rows.length > 1) throw new Error('it gives several rows, and must give one; use count(), sum() or max()');
  const [text, type] = [rows[0]?.[0] ?? null, fields[0]?.dataTypeID];
  if (text === null) return undefined;
  if (text === 'NaN' && [TYPES.NUMERIC, TYPES.FLOAT4, TYPES.FLOAT8].some((each) => each === type)) return undefined;
  if (type === TYPES.BOOL) return Number(text === 't');
  const value = type === TYPES.INTERVAL ? secondsIn(text) : parseDecimal(text);
  if (Number.isFinite(value)) return value;
  const name = Object.entries(TYPES).find(([, id]) => id === type)?.[0];
  throw new Error(`it gives a value${name ? ` of the type ${name.toLowerCase()}` : ''} that is not a finite number`);
}

function explain(error: unknown, { user, password = '' }: PostgresAddress): never {
  if (!(error instanceof pg.DatabaseError)) throw error;
  // To mask a password such as "password" in this well-known text would give it away.
  if (error.code === WRONG_PASSWORD) throw new Error(`password authentication failed for user ${quote(user)}`);
  const hint = NOT_A_SELECT.includes(error.code ?? '') ? '; the query must be one read-only SELECT' : '';
  throw new Error(truncate(maskSecrets(String(error.message), [password]), 300) + hint);
}

export async function read(spec: PostgresSpec, { outbound, signal }: QueryPoll): Promise<QueryReading> {
  const address = addressOf(spec);
  const timeout = pollTimeout(spec.interval);
  const result = await withConnections({ outbound, signal, timeout }, async (dialer) => {
    const client = await connect(address, spec.ca, dialer);
    return firstRows(client, spec.query, timeout).finally(() => client.end());
  }).catch((error: unknown) => explain(error, address));
  return { values: [numberIn(result)] };
}
