import { Queue } from 'bullmq';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/net/listen.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { findProgram, needs, until } from '../support/basics.js';
import { startRedis } from '../support/daemons.js';
import { failure, poll, resolvingHere, serverPair, serveTcp } from './rig.js';

beforeEach((context) => needs(context, 'redis-server', findProgram('redis-server')));

async function start(lines = [], ...flags) {
  const server = await startRedis(() => lines, ...flags);
  onTestFinished(() => server.dispose());
  return server;
}

test('it logs in, selects the database, names what is denied, and leaves no connection', async () => {
  const { url, command } = await start();
  const as = (login, db = '') => `${url.replace('//', `//${login}@`)}${db}`;
  command('-n', '3', 'RPUSH', 'jobs', 'a', 'b');
  command('ACL', 'SETUSER', 'least', 'on', '>p@ss:1', '~jobs', '+llen', '+select');
  command('ACL', 'SETUSER', 'reader', 'on', '>r', '~*', '+@read', '+multi', '+exec');
  command('XGROUP', 'CREATE', 's', 'g', '$', 'MKSTREAM');
  const least = as('least:p%40ss%3A1', '/3');
  expect(await poll({ redis: least, list: 'jobs' })).toMatchObject({ q: 2 });
  expect(await poll({ redis: url, list: 'jobs' })).toMatchObject({ q: 0 });
  const secrets = { url: `${url}/3\n`, password: 'p@ss:1' };
  const bySecrets = { redis: { get_secret: 'url' }, username: 'least', password: { get_secret: 'password' } };
  expect(await poll({ ...bySecrets, list: 'jobs' }, { secrets })).toMatchObject({ q: 2 });
  for (const queue of [{ bullmq: 'mail' }, { stream: 's', group: 'g' }])
    expect(await poll({ redis: as('reader:r'), ...queue })).toMatchObject({ q: 0 });

  expect(await failure({ redis: as('least:wrong'), list: 'jobs' })).toContain('AUTH was refused: WRONGPASS');
  expect(await failure({ redis: least, list: 'other' })).toContain('LLEN other was refused: NOPERM');
  expect(await failure({ redis: least, bullmq: 'mail' })).toContain('MULTI was refused: NOPERM');
  expect(await failure({ redis: as('reader:r', '/3'), list: 'jobs' })).toContain('SELECT 3 was refused: NOPERM');
  expect(await failure({ redis: `${url}/99`, list: 'jobs' })).toContain('DB index is out of range');
  await until(() => command('CLIENT', 'LIST').split('\n').length === 1);
  command('CONFIG', 'SET', 'requirepass', 'plain');
  expect(await failure({ redis: url, list: 'jobs' })).toContain('NOAUTH');
  expect(await poll({ redis: as(':plain', '/3'), list: 'jobs' })).toMatchObject({ q: 2 });
});

test('an error that repeats the password does not show it', async () => {
  const { url } = await start(['rename-command AUTH ""']);
  const message = await failure({ redis: url.replace('//', '//:s3cr3t-w0rd@'), list: 'jobs' });
  expect(message).toMatch(/unknown command.*\*\*\*/);
  expect(message).not.toContain('s3cr3t');
});

test("TLS checks the authority and the server's name", async () => {
  const [{ cert: ca, certFile, keyFile, dispose }, port, outbound] = [serverPair(), await freePort(), resolvingHere()];
  onTestFinished(dispose);
  const { command } = await start([
    `tls-port ${port}`,
    `tls-cert-file ${certFile}`,
    `tls-key-file ${keyFile}`,
    'tls-auth-clients no',
  ]);
  command('RPUSH', 'jobs', 'a');
  const at = (host) => ({ redis: `rediss://${host}:${port}`, list: 'jobs' });
  for (const host of ['127.0.0.1', 'api.test'])
    expect(await poll({ ...at(host), ca }, { outbound })).toMatchObject({ q: 1 });
  expect(await failure({ ...at('other.test'), ca }, { outbound })).toContain('altnames');
  expect(await failure(at('127.0.0.1'))).toContain('self-signed');
});

test('a replica is read until it is cut off, and Sentinel leads to the master', async () => {
  const master = await start(['repl-diskless-sync-delay 0']);
  const replica = await start([`replicaof 127.0.0.1 ${master.port}`]);
  const sentinel = await start([`sentinel monitor main 127.0.0.1 ${master.port} 1`], '--sentinel');
  const queue = new Queue('mail', { connection: { host: '127.0.0.1', port: master.port } });
  await queue.add('one', {}).finally(() => queue.close());
  const query = { redis: replica.url, bullmq: 'mail' };
  await until(async () => (await poll(query).catch(() => ({}))).q === 1);

  const silent = await serveTcp(() => undefined);
  const redis = `redis+sentinel://${silent.address},127.0.0.1:${sentinel.port}`;
  expect(await poll({ ...query, redis: `${redis}/main` })).toMatchObject({ q: 1 });
  expect(await failure({ ...query, redis: `redis+sentinel://127.0.0.1:${sentinel.port}/other` })).toContain(
    'no master named "other"',
  );
  await master.stop();
  await until(() => replica.command('ROLE').split('\n')[3] !== 'connected');
  expect(await failure(query)).toContain('cut off from its master');
});

test("a cluster's redirect is followed, within the outbound policy", async () => {
  const [bus, otherBus] = [await freePort(), await freePort()];
  const asked = await start(['cluster-enabled yes', `cluster-port ${bus}`]);
  const holder = await start(['cluster-enabled yes', `cluster-port ${otherBus}`]);
  holder.command('CLUSTER', 'ADDSLOTSRANGE', '0', '16383');
  asked.command('CLUSTER', 'MEET', '127.0.0.1', String(holder.port), String(otherBus));
  for (const { command } of [asked, holder]) await until(() => command('CLUSTER', 'INFO').includes('cluster_state:ok'));
  holder.command('RPUSH', 'bull:{mail}:wait', '1', '2');
  expect(await poll({ redis: asked.url, list: 'bull:{mail}:wait' })).toMatchObject({ q: 2 });
  expect(await poll({ redis: asked.url, bullmq: '{mail}' })).toMatchObject({ q: 2 });
  expect(await failure({ redis: asked.url, bullmq: 'mail' })).toContain('give them one hash tag');

  const moved = `-MOVED 1 refused.test:${holder.port}\r\n`;
  const { address } = await serveTcp((text) => (text.includes('PING') ? '+PONG\r\n' : text.replace(/\*[^*]+/g, moved)));
  const outbound = new OutboundPolicy({ deny: ['::1/128'] }, async () => [{ address: '::1', family: 6 }]);
  expect(await failure({ redis: `redis://${address}`, list: 'jobs' }, { outbound })).toContain(
    'refused by the outbound policy',
  );
});

test.each([
  ['another protocol', 'ERROR private\r\n'],
  ['lists without end', '*1\r\n'.repeat(100)],
  ['a line without end', `+${'x'.repeat(10_000)}`],
])('a server that answers with %s is sent nothing more', async (_what, answer) => {
  const server = await serveTcp(() => answer);
  expect(await failure({ redis: `redis://:pw@${server.address}`, list: 'jobs' })).toBe("the answer is not Redis's");
  expect(server.received).toBe('*1\r\n$4\r\nPING\r\n');
});

test('a server that hangs is given up, and its connection closed', async () => {
  const { address, sockets } = await serveTcp(() => undefined);
  expect(await failure({ redis: `redis://${address}`, list: 'jobs', interval: 1 })).toBe('no answer within 2 s');
  await until(() => sockets[0].destroyed);
});
