import { expect, test } from 'vitest';
import { diffKeys } from '../../src/control/spec-diff.js';
import { shop, specOf } from '../support/documents.js';
import { failure, querySpec, resolvingHere, serveTcp } from './rig.js';

const [redis, http, postgres] = ['redis://u:hunter2@h', 'http://u:hunter2@h', 'postgres://u:hunter2@h/d'];
const [query, ca] = ['SELECT 1', '-----BEGIN CERTIFICATE-----'];

test.each([
  [{ redis }, 'exactly one of list, stream and bullmq'],
  [{ redis, list: 'a', bullmq: 'b' }, 'exactly one of list, stream and bullmq'],
  [{ redis, stream: 's' }, 'stream: needs group'],
  [{ redis, list: 'a', prefix: 'p' }, 'prefix: needs bullmq'],
  [{ redis, list: 'a', active_list: 'a' }, 'must differ from list'],
  [{ redis, list: 'a\nb' }, 'control characters'],
  [{ redis, list: 'a', ca }, 'ca needs an address with TLS'],
  [{ redis, list: 'a', headers: {} }, 'takes headers'],
  [{ redis: http, list: 'a' }, 'must be redis[s]://'],
  [{ redis: `${redis}/one`, list: 'a' }, 'must be redis[s]://'],
  [{ redis: 'redis:///run/redis.sock', list: 'a' }, 'must be redis[s]://'],
  [{ redis: `${redis}?db=2`, list: 'a' }, 'must be redis[s]://'],
  [{ rabbitmq: http }, 'rabbitmq needs a queue'],
  [{ rabbitmq: 'amqp://u:hunter2@h', queue: 'q' }, "management plug-in's"],
  [{ rabbitmq: http, queue: '..' }, 'cannot be named'],
  [{ postgres }, 'postgres needs a query'],
  [{ postgres: 'postgres://h/d', query }, 'needs a user'],
  [{ postgres: 'postgres:///d', query }, 'Unix socket'],
  [{ postgres: 'postgres://u@%2Frun%2Fpostgresql/d', query }, 'Unix socket'],
  [{ postgres: `${postgres}?host=/run/postgresql`, query }, 'only sslmode, not "host"'],
  [{ postgres: `${postgres}?sslmode=require&sslrootcert=ca.pem`, query }, 'only sslmode, not "sslrootcert"'],
  [{ postgres: `${postgres}?sslmode=prefer`, query }, 'sslmode must be one of'],
  [{ postgres: `${postgres}?sslmode=disable`, query, ca }, 'ca needs TLS'],
  [{ postgres: `${postgres}%00options`, query }, 'control characters'],
  [{ postgres: 'postgres://u:1?hunter2@h', username: 'u', query }, 'must be postgres://'],
  [{ http, path: 'a..b' }, 'must be keys and indexes'],
  [{ http, path: 'a[b]' }, 'must be keys and indexes'],
  [{ http, ca: 'ca.pem' }, 'must be PEM'],
  [{ http, ca }, 'ca needs an address with TLS'],
  [{ http, headers: { 'a: b': 'c' } }, 'not a valid header name'],
  [{ http, headers: { a: 'hunter2\r\nb: c' } }, 'on one line'],
  [{ http, headers: { 'Content-Length': 9 } }, 'cannot be set'],
  [{ http, headers: { get_secret: 'all' } }, 'cannot be one secret'],
])('%j is refused: %s', (given, message) => {
  expect(() => querySpec(given)).toThrow(message);
  expect(() => querySpec(given)).not.toThrow('hunter2');
});

test('a query cannot be named like a metric of a queue beside it', () => {
  const queries = { jobs: { redis, list: 'a' }, 'jobs.active': { postgres, query } };
  expect(() => specOf(shop({ node: { queries } }))).not.toThrow();
  queries.jobs.active_list = 'b';
  expect(() => specOf(shop({ node: { queries } }))).toThrow('the query jobs gives this metric already');
});

const QUERIES = {
  redis: (url = redis) => ({ redis: url, bullmq: 'shown' }),
  rabbitmq: (url = http) => ({ rabbitmq: url, queue: 'shown', headers: { key: 'hunter2' } }),
  postgres: (url = postgres) => ({ postgres: url, query: 'shown', password: 'hunter2' }),
  http: (url = http) => ({ http: url, path: 'shown', token: 'hunter2' }),
};

test.each(Object.keys(QUERIES))('a diff shows what %s reads, and not how it logs in', async (key) => {
  const document = shop({ node: { queries: { q: QUERIES[key]() } } });
  const diff = JSON.stringify(await diffKeys(specOf(shop()), specOf(document), document));
  expect(diff).toContain('"to":"shown"');
  expect(diff).not.toContain('hunter2');
});

test.each(Object.keys(QUERIES))('%s does not connect to a name whose address is refused', async (key) => {
  const { address, sockets } = await serveTcp(() => undefined);
  const url = `${key === 'rabbitmq' ? 'http' : key}://u@${address.replace('127.0.0.1', 'api.test')}`;
  const outbound = resolvingHere({ deny: ['127.0.0.0/8'] });
  expect(await failure(QUERIES[key](url), { outbound })).toContain('api.test is 127.0.0.1, which is refused');
  expect(sockets).toEqual([]);
});
