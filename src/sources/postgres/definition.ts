import * as z from 'zod';
import { CONTROL_CHARACTER } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import { messageOf } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { ca, interval, POLL_NOTES, type QuerySource, queryText, secretText } from '../definition.js';

const shape = {
  postgres: orSecret(z.string()),
  query: queryText,
  interval,
  username: secretText,
  password: secretText,
  ca,
};

export type PostgresSpec = Revealed<z.output<z.ZodObject<typeof shape>>>;

export interface PostgresAddress {
  host: string;
  port: number;
  user: string;
  password: string | undefined;
  database: string;
  secure: boolean;
}

const FORM = 'the address must be postgres://[user[:password]@]host[:port][/database][?sslmode=MODE]';
const SECURE_MODES = ['require', 'verify-ca', 'verify-full'];

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Error('a "%" in the address must be written as %25');
  }
}

/** Other parameters could name a socket or a file on Tidemark's machine, so they are refused. */
function isSecure(parameters: URLSearchParams, hasCa: boolean): boolean {
  const other = [...parameters.keys()].find((key) => key !== 'sslmode');
  if (other !== undefined)
    throw new Error(`the address takes only sslmode, not ${quote(other)}; certificates to trust go under ca`);
  const mode = parameters.getAll('sslmode').at(-1);
  if (mode === undefined) return hasCa;
  if (SECURE_MODES.includes(mode)) return true;
  if (mode !== 'disable') throw new Error(`sslmode must be one of disable, ${SECURE_MODES.join(', ')}`);
  if (hasCa) throw new Error('ca needs TLS, which sslmode=disable turns off');
  return false;
}

/** It throws where the address is malformed. The keys `username` and `password` replace the address's own. */
export function addressOf(
  spec: Pick<PostgresSpec, 'postgres' | 'username' | 'password'> & { ca?: unknown },
): PostgresAddress {
  if (!URL.canParse(spec.postgres)) throw new Error(FORM);
  const { protocol, hostname, port, username, password, pathname, search, searchParams, hash } = new URL(spec.postgres);
  // An "@" further on means that a password was cut in two, and the messages below would show a part of it.
  if (!/^postgres(ql)?:$/.test(protocol) || hash || (pathname + search).includes('@')) throw new Error(FORM);
  if (!/^([\w.-]+|\[.+\])$/.test(hostname))
    throw new Error('the address needs one host name or IP address, and cannot be a Unix socket');
  const user = spec.username ?? decoded(username);
  const database = decoded(pathname.slice(1)) || user;
  if (!user) throw new Error('it needs a user, in the address or under username');
  if (CONTROL_CHARACTER.test(user + database))
    throw new Error('the user and database must not hold control characters');
  return {
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || 5432),
    user,
    password: spec.password ?? (decoded(password) || undefined),
    database,
    secure: isSecure(searchParams, spec.ca !== undefined),
  };
}

export const postgres: QuerySource<typeof shape> = {
  key: 'postgres',
  scope: 'node',
  shape,
  notes: {
    ...POLL_NOTES,
    postgres: 'The address of a PostgreSQL, as postgres://user[:password]@host[:port][/database].',
    query: 'One SELECT that gives one number or interval. No row, or NULL, is no data.',
  },
  check(spec, context) {
    try {
      // A user that is a secret is not read until the poll.
      const username = typeof spec.username === 'object' ? 'secret' : spec.username;
      if (typeof spec.postgres === 'string') addressOf({ postgres: spec.postgres, username, ca: spec.ca });
    } catch (error) {
      context.addIssue({ code: 'custom', path: ['postgres'], message: messageOf(error) });
    }
  },
  shown: ['query'],
  addresses: (spec) => [spec.postgres],
  power: () => undefined,
  load: () => import('./read.js'),
};
