import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { InfluxHistory } from '../../src/history/influx/influx-history.js';
import { needs, ROOT, runtimeWith, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { ManualClock } from '../support/clock.js';
import { createDatabase, findProgram, query, startRedis } from '../support/daemons.js';
import { fromAll, shop } from '../support/documents.js';
import { findInflux, influxQuery, startInflux } from '../support/influx.js';
import { sharedServer } from '../support/production.js';
import { startTestServer } from '../support/server.js';
import { ownerFirst, startTwoReplicas } from './two-replicas.js';

const MANUAL = readFileSync(join(ROOT, 'docs/operations.md'), 'utf8');
const LEAST_RULES = /^ACL SETUSER tidemark on >password (.*?)\n```/ms.exec(MANUAL)[1].split(/\s+/);

async function redisWith(context, ...rules) {
  needs(context, 'redis-server', findProgram('redis-server'));
  const redis = await startRedis();
  onTestFinished(() => redis.dispose());
  const allow = (...more) => expect(redis.command('acl', 'setuser', 'app', ...more)).toBe('OK');
  allow('on', '>pw', ...rules);
  const database_url = await createDatabase(sharedServer(context, 'postgres'));
  const settings = { database_url, redis_url: `redis://app:pw@127.0.0.1:${redis.port}/1`, drain_timeout: 0 };
  return { redis, allow, settings };
}

const partOf = async (server, name) => (await server.ok('GET', '/status')).services.find((each) => each.name === name);

test('two replicas scale with no more of Redis than the manual lists, which leaves out INFO', async (context) => {
  const { redis, settings } = await redisWith(context, ...LEAST_RULES);
  const { replicas } = await startTwoReplicas(context, settings, [0, 5]);
  await replicas[0].apply(shop());
  const [, other] = await ownerFirst(replicas);
  await other.tickUntil(async () => (await other.push(fromAll(200))) && (await other.count()) > 2);
  expect(await other.explain()).toMatchObject({ node_id: 'web' });
  const [events] = redis.command('-n', '1', 'keys', '*:executions:events').split('\n');
  expect(redis.command('-n', '1', 'xrange', events, '-', '+')).toContain('completed');
  const refused = redis.command('acl', 'log', '100').match(/(?<=^object\n).*/gm) ?? [];
  // The client only gives its name with these.
  expect(refused.filter((command) => !command.startsWith('client'))).toEqual([]);
});

test('what Redis refuses stops the start, and is named', async (context) => {
  const { allow, settings } = await redisWith(context);
  for (const [rules, named] of [
    ['-hincrby -xread -select', /user "app" has no permission for HINCRBY, SELECT, XREAD;/],
    ['-@scripting', /for EVAL, EVALSHA;/],
    ['resetkeys ~other:*', /for the keys tidemark:\S+:executions:\*, the keys tidemark:\S+:samples:\*;/],
    ['resetchannels', /for the channels tidemark:\S+:to:\*;/],
  ]) {
    allow('allkeys', 'allchannels', '+@all', '-@dangerous', ...rules.split(' '));
    await expect(startTestServer(settings)).rejects.toThrow(named);
  }
});

test('what Redis refuses later is named, asked for seldom, and worked around until it is given back', async (context) => {
  const { redis, allow, settings } = await redisWith(context, 'allkeys', 'allchannels', '+@all', '-@dangerous');
  const server = await startTestServer(settings);
  await server.apply(shop());
  allow('-rpoplpush', 'resetchannels');
  redis.command('config', 'resetstat');
  await server.setInstances(4);
  expect(await server.count()).toBe(4);
  await delay(500);
  expect(Number(/cmdstat_evalsha:calls=(\d+)/.exec(redis.command('info', 'commandstats'))[1])).toBeLessThan(100);
  expect(await partOf(server, 'queue')).toMatchObject({
    healthy: false,
    detail: expect.stringContaining('no permission for RPOPLPUSH, the channels'),
  });
  allow('+rpoplpush', 'allchannels');
  await until(async () => (await partOf(server, 'queue')).healthy);
  await until(() => redis.command('pubsub', 'channels').includes(':to:all'));
});

test('what PostgreSQL refuses is named, at the start and later, and the server is not ready meanwhile', async (context) => {
  const admin = await createDatabase(sharedServer(context, 'postgres'));
  const role = admin.split('/').at(-1);
  const database_url = admin.replace('tidemark@', `${role}@`);
  await query(admin, `create role ${role} login; revoke create on schema public from public; create table other ()`);
  await expect(startTestServer({ database_url })).rejects.toThrow('permission denied for schema public');
  await query(admin, `grant usage, create on schema public to ${role}`);
  const server = await startTestServer({ database_url });
  await server.apply(shop());

  await query(admin, `revoke insert on executions from ${role}; revoke all on events_sequence_seq from ${role}`);
  const named = `the role "${role}" lacks USAGE on sequence events_sequence_seq; INSERT on table executions`;
  expect(await partOf(server, 'state')).toMatchObject({ healthy: false, detail: named });
  expect((await server.raw('GET', '/readyz')).status).toBe(503);
  expect(await server.call('PUT', '/deployments/shop/nodes/web/instances', { count: 3 })).toMatchObject({
    status: 503,
    text: expect.stringContaining('permission denied for'),
  });
  await expect(startTestServer({ database_url })).rejects.toThrow(named);
  await query(admin, `grant all on executions, events_sequence_seq to ${role}`);
  expect((await server.raw('GET', '/readyz')).status).toBe(200);

  await query(admin, `alter role ${role} set default_transaction_read_only = on`);
  await query(admin, `select pg_terminate_backend(pid) from pg_stat_activity where usename = '${role}'`);
  await until(async () => (await partOf(server, 'state').catch(() => undefined))?.detail?.includes('it is read-only'));
  expect((await server.raw('GET', '/readyz')).status).toBe(503);
});

test('what InfluxDB refuses is named before anything is written or read', async (context) => {
  needs(context, 'influxd', findInflux());
  const influx = await startInflux({ http: ['auth-enabled = true'] });
  onTestFinished(influx.dispose);
  await influxQuery(influx.url, "CREATE USER root WITH PASSWORD 'root' WITH ALL PRIVILEGES");
  const asAdmin = (q) => influxQuery(influx.url, q, '', { authorization: `Basic ${btoa('root:root')}` });
  await asAdmin("CREATE DATABASE kept; CREATE USER app WITH PASSWORD 'pw'");
  for (const [grant, password, named] of [
    ['READ', 'pw', /^no permission to write "kept": .*status 403/],
    ['WRITE', 'pw', /^no permission to read "kept": .*status 403/],
    ['ALL', 'wrong', /^no permission to read or write "kept": .*status 401/],
    ['ALL', 'pw', /^$/],
  ]) {
    await asAdmin(`GRANT ${grant} ON kept TO app`);
    const settings = { url: influx.url.replace('//', `//app:${password}@`), database: 'kept', retention: 3600 };
    const history = new InfluxHistory(settings, runtimeWith(new ManualClock())).watchAccess();
    await history.access.check(new AbortController().signal);
    expect(history.fault ?? '').toMatch(named);
    await history.close();
  }
});

test('SIGTERM ends a server whose Redis refuses its login, and its log stays JSON', async (context) => {
  const { redis, allow, settings } = await redisWith(context, 'allkeys', 'allchannels', '+@all', '-@dangerous');
  const server = await startServerProcess({ env: { TIDEMARK_REDIS_URL: settings.redis_url } });
  allow('resetpass', '>another');
  redis.command('client', 'kill', 'user', 'app');
  await until(() => redis.command('acl', 'log').includes('auth'));
  // BullMQ gives up on its fetch after 2 s, and from then on opens its connection again whenever that ends.
  await delay(2500);
  server.child.kill('SIGTERM');
  await until(() => !server.running, 'the server to end');
  expect([server.child.exitCode, server.stderr.includes('[ioredis]')]).toEqual([0, false]);
});
