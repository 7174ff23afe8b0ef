import { chmodSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { fileIn, findProgram, needs, tempDir, until } from '../support/basics.js';
import { findPostgres, query as sql, startPgBouncer, startPostgres } from '../support/daemons.js';
import { failure, poll, resolvingHere, serverPair, serveTcp } from './rig.js';

const PASSWORD = 'p@ss/w0rd#1';
let [server, pair, postgres, guarded] = [];

// Its own server, since the shared one has neither passwords nor TLS.
beforeAll(async () => {
  if (!findPostgres()) return;
  [server, pair] = [await startPostgres(), serverPair()];
  postgres = `${server.url}/postgres`;
  guarded = postgres.replace('tidemark@', 'reader@');
  await sql(
    postgres,
    `CREATE TABLE jobs AS SELECT generate_series(1, 3) AS id; CREATE SEQUENCE ids; CREATE USER reader PASSWORD '${PASSWORD}'`,
  );
  const [{ hba_file }] = await sql(postgres, 'SHOW hba_file');
  writeFileSync(hba_file, 'host all reader 127.0.0.1/32 scram-sha-256\nhost all tidemark 127.0.0.1/32 trust\n');
  for (const setting of ['ssl = on', `ssl_cert_file = '${pair.certFile}'`, `ssl_key_file = '${pair.keyFile}'`])
    await sql(postgres, `ALTER SYSTEM SET ${setting}`);
  await sql(postgres, 'SELECT pg_reload_conf()');
  await until(async () => (await sql(postgres, 'SHOW ssl'))[0].ssl === 'on');
});
afterAll(async () => {
  await server?.dispose();
  pair?.dispose();
});
beforeEach((context) => needs(context, 'postgres', server));

const sessions = async (where = 'true') =>
  (await sql(postgres, `SELECT 1 FROM pg_stat_activity WHERE application_name = 'tidemark' AND ${where}`)).length;

test.each([
  ['SELECT count(*) FROM jobs; -- waiting', 3],
  ["/* a; b */ WITH j AS (TABLE jobs) SELECT max(id) FROM j WHERE ';' <> '$1'", 3],
  ['SELECT 9007199254740993::bigint', 2 ** 53],
  ['SELECT -1.25::numeric', -1.25],
  ['SELECT 1e300::float8', 1e300],
  [`SELECT '{"n": 4}'::jsonb ->> 'n'`, 4],
  ['SELECT EXISTS (TABLE jobs)', 1],
  ["SELECT interval '0'", 0],
  ["SELECT interval '-0.5 seconds'", -0.5],
  ["SELECT interval '1 year 2 months -3 days 4:05:06.5'", 31_557_600 + 5_184_000 - 259_200 + 14_706.5],
  ['SELECT sum(id) FROM jobs WHERE false', undefined],
  ['SELECT id FROM jobs WHERE false', undefined],
  ["SELECT 'NaN'::numeric", undefined],
])('%s gives %s', async (query, q) => {
  expect(await poll({ postgres, query })).toStrictEqual({ q });
});

test.each([
  ['SELECT 1, 2', 'it gives 2 columns'],
  ['SELECT FROM jobs LIMIT 1', 'it gives 0 columns'],
  ['SELECT generate_series(1, 1e12)', 'several rows'],
  ["SELECT repeat('1', 10000000)", 'larger than 262144 bytes'],
  ["SELECT 'Infinity'::float8", 'not a finite number'],
  ["SELECT ''", 'not a finite number'],
  ['SELECT now()', /^it gives a value of the type timestamptz that is not a finite number$/],
  ['SELECT count(*) FROM absent', 'relation "absent" does not exist'],
  ['SELECT 1; SELECT 2', 'one read-only SELECT'],
  ['SELECT 1; COMMIT; DELETE FROM jobs', 'one read-only SELECT'],
  ['DELETE FROM jobs RETURNING 1', 'one read-only SELECT'],
  ['WITH gone AS (DELETE FROM jobs RETURNING 1) SELECT count(*) FROM gone', 'one read-only SELECT'],
  ["SELECT nextval('ids')", 'one read-only SELECT'],
  ['SELECT id FROM jobs LIMIT 1 FOR UPDATE', 'one read-only SELECT'],
  ['COPY (SELECT 1) TO STDOUT', 'one read-only SELECT'],
  ["SELECT length(set_config('transaction_read_only', 'off', true))", 'must be set before any query'],
])('%s fails: %s', async (query, cause) => {
  expect(await failure({ postgres, query })).toMatch(cause);
  expect(await sql(postgres, 'TABLE jobs')).toHaveLength(3);
});

test('the server ends a slow query, also one whose poll was stopped, and no session is left', async () => {
  const slow = {
    postgres,
    interval: 1,
    query: "SELECT 1 FROM set_config('statement_timeout', '0', false), pg_sleep(600)",
  };
  const stopping = new AbortController();
  const [late, stopped] = [failure(slow), failure(slow, { signal: stopping.signal })];
  await until(async () => (await sessions("wait_event = 'PgSleep'")) === 2);
  stopping.abort(new Error('edited'));
  expect(await stopped).toBe('edited');
  expect(await late).toMatch(/statement timeout|no answer within 2 s/);
  await until(async () => (await sessions()) === 0);
});

test('a password comes from the address, its key or a secret, and no error shows it', async () => {
  const withPassword = guarded.replace('reader@', `reader:${encodeURIComponent(PASSWORD)}@`);
  const [query, secrets] = ['SELECT 1', { url: `${withPassword}\n`, password: PASSWORD }];
  expect(await poll({ postgres: withPassword, query })).toEqual({ q: 1 });
  expect(await poll({ postgres: { get_secret: 'url' }, query }, { secrets })).toEqual({ q: 1 });
  expect(
    await poll({ postgres, username: 'reader', password: { get_secret: 'password' }, query }, { secrets }),
  ).toEqual({ q: 1 });
  expect(await failure({ postgres: guarded, password: 'wrong', query })).toContain('password authentication failed');
  expect(await failure({ postgres: withPassword, query: 'TABLE jobs' })).toContain('permission denied');
  expect(await failure({ postgres: withPassword, query: `SELECT '${PASSWORD}'::int` })).toMatch(/integer: "\*\*\*"$/);
});

test("the server's own variables and password file are not used", async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  const file = fileIn(tempDir(), 'pgpass', `*:*:*:*:${PASSWORD}\n`);
  chmodSync(file, 0o600);
  vi.stubEnv('PGPASSFILE', file);
  expect(await failure({ postgres: guarded, query: 'SELECT 1' })).toContain('asks for a password, and none is given');
  const variables = {
    PASSWORD,
    DATABASE: 'postgres',
    OPTIONS: '-c geqo_effort=9',
    REPLICATION: 'true',
    SSLMODE: 'require',
    SSLNEGOTIATION: 'direct',
  };
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(`PG${name}`, value);
  expect(await failure({ postgres: guarded, query: 'SELECT 1' })).toContain('asks for a password, and none is given');
  expect(await failure({ postgres: server.url, query: 'SELECT 1' })).toContain('database "tidemark" does not exist');
  expect(await poll({ postgres, query: "SELECT current_setting('geqo_effort')" })).toEqual({ q: 5 });
});

test("TLS checks the authority and the server's name", async () => {
  const [query, ca, outbound] = [
    'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()',
    pair.cert,
    resolvingHere(),
  ];
  const named = (name) => postgres.replace('127.0.0.1', name);
  expect(await poll({ postgres, query })).toEqual({ q: 0 });
  expect(await poll({ postgres, query, ca })).toEqual({ q: 1 });
  expect(await poll({ postgres: named('api.test'), query, ca }, { outbound })).toEqual({ q: 1 });
  expect(await failure({ postgres: named('other.test'), query, ca }, { outbound })).toContain('altnames');
  expect(await failure({ postgres: `${postgres}?sslmode=require`, query })).toContain('self-signed');
  const plain = await serveTcp(() => 'N');
  expect(await failure({ postgres: `postgres://u@${plain.address}`, query, ca })).toBe('the server does not offer TLS');
});

test('through PgBouncer, polls share one session and leave it as it was', async (context) => {
  needs(context, 'pgbouncer', findProgram('pgbouncer'));
  const bouncer = await startPgBouncer(postgres);
  onTestFinished(() => bouncer.dispose());
  const session = {
    postgres: bouncer.url,
    query: "SELECT pg_backend_pid() FROM set_config('geqo_effort', '9', false)",
  };
  const first = await poll(session);
  expect(await failure({ ...session, query: 'SELECT 1 / 0' })).toContain('division by zero');
  expect(await poll(session)).toEqual(first);
  const settings =
    "SELECT pg_backend_pid() AS q, current_setting('statement_timeout') AS timeout, current_setting('geqo_effort') AS effort";
  expect(await sql(bouncer.url, settings)).toEqual([{ ...first, timeout: '0', effort: '5' }]);
});

test.each([
  ['a message that is cut short', 'T\0\0\0\x06\x7f\x7f'],
  ['an unknown kind of login', 'R\0\0\0\x08\0\0\0\x63'],
  ['notices without end', 'N\0\0\0\x05\0'.repeat(300)],
])('%s fails the poll, and nothing else', async (_what, bytes) => {
  const { address } = await serveTcp(() => bytes);
  expect(await failure({ postgres: `postgres://u@${address}`, query: 'SELECT 1' })).toBe(
    "the answer is not PostgreSQL's",
  );
});
