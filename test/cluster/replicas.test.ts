import { expect, onTestFinished, test } from 'vitest';
import { startLiveServer } from '../support/agents.js';
import { PASSWORD } from '../support/api.js';
import { fileIn, needs, startTarget, until } from '../support/basics.js';
import { ServerProcess, startServerProcess, tidemark } from '../support/cli.js';
import { createDatabase, findPostgres, findProgram, query, startPostgres, startRedis } from '../support/daemons.js';
import { CPU, fromAll, shop } from '../support/documents.js';
import { loggedScripts, webProcesses } from '../support/drivers.js';
import { asEnvironment, sharedServer } from '../support/production.js';
import { startTestServer } from '../support/server.js';
import { sendStatsd } from './two-replicas.js';

/** No InfluxDB, so whatever a new owner knows has come from the streams. */
async function clusterSettings(context, changes = {}) {
  const database_url = await createDatabase(sharedServer(context, 'postgres'));
  return { database_url, redis_url: sharedServer(context, 'redis'), ...changes };
}

const owned = (replica) => replica.metric('tidemark_partitions_owned');

test('any replica takes any sample or request, and after a kill -9 the other goes on with full windows and totals', async (context) => {
  // With the password, both make their first start at once.
  const env = asEnvironment(
    await clusterSettings(context, { admin_password: PASSWORD, statsd_port: 0, statsd_flush: 1 }),
  );
  const [a, b] = await Promise.all([startServerProcess({ env }), startServerProcess({ env })]);
  await until(async () => (await owned(a)) === 32 && (await owned(b)) === 32);
  const names = Array.from({ length: 8 }, (_, index) => `shop${index}`);
  for (const deployment of names)
    await b.apply(
      shop({ deployment, group: { cooldown: '1h' }, policy: { window: 60, stale_after: 60, low: undefined } }),
    );
  const gaugesOf = async (replica) =>
    (await replica.raw('GET', '/metrics')).text.match(/^tidemark_node_instances/gm)?.length ?? 0;
  await until(async () => (await gaugesOf(a)) + (await gaugesOf(b)) === 8);
  expect([await gaugesOf(a), await gaugesOf(b)]).not.toContain(0);

  // A minute of samples, all sent to one replica and never again.
  const now = Date.now() / 1000;
  const lines = names.flatMap((name) => [60, 30, 0].map((ago) => `${name}.web.cpu 90 ${now - ago}`));
  expect((await a.raw('POST', '/graphite', [...lines, 'nobody.web.cpu 1'].join('\n'))).body.accepted).toBe(24);
  for (const name of names) {
    await until(async () => (await b.count(name)) === 3);
    for (const replica of [a, b]) expect((await replica.explain(name)).policies[0].value).toBe(90);
  }
  const { samples, services } = await b.ok('GET', '/status');
  expect([samples.accepted, samples.unmatched_examples[0].name, services.at(-1).detail]).toEqual([
    24,
    'nobody.web.cpu',
    expect.stringContaining('--influx-url'),
  ]);

  const count = (replica) =>
    sendStatsd(
      Number(/"statsd_port":(\d+)/.exec(replica.stdout)[1]),
      names.map((name) => `${name}.web.jobs:2|c\n${name}.web.depth:+3|g`).join('\n'),
    );
  const totalsAt = async (replica, name) =>
    (await replica.list('metrics', `deployment_id=${name}`))
      .filter(({ metric }) => metric === 'jobs' || metric === 'depth')
      .map(({ metric, points }) => `${metric} ${points.at(-1)[1]}`)
      .sort()
      .join();
  for (const replica of [a, b]) await count(replica);
  await until(async () => (await totalsAt(a, names[0])) || totalsAt(b, names[0]));

  await a.kill();
  await count(b);
  for (const name of names)
    expect((await b.explain(name)).reasons.map(({ code }) => code)).toEqual(['high_held', 'cooldown']);
  expect(await b.list('executions', 'workflow_id=scale')).toHaveLength(8);
  for (const name of names) await until(async () => (await totalsAt(b, name)) === 'depth 9,jobs 6');

  await a.start();
  await until(async () => (await owned(a)) === 32);
  await b.kill('SIGTERM');
  expect([b.child.exitCode, await query(env.TIDEMARK_DATABASE_URL, 'select role from members')]).toEqual([
    0,
    [{ role: 'replica' }],
  ]);
  await until(async () => (await owned(a)) === 64);
});

test("workers run apart from the API: a flush of Redis loses no execution, and a dead worker's resumes at its step", async (context) => {
  needs(context, 'redis-server', findProgram('redis-server'));
  const redis = await startRedis();
  onTestFinished(() => redis.dispose());
  const settings = await clusterSettings(context, { redis_url: redis.url });
  const env = asEnvironment(settings);
  const api = await startLiveServer({ ...settings, concurrency: 0 });
  const scripts = loggedScripts({ configure: 'until test -e go; do sleep 0.05; done' });
  const [execution] = (await api.put(shop({ node: { instances: {}, driver: scripts.driver }, policies: null }))).body
    .executions;
  await until(() => redis.command('keys', `*:${execution.id}`));
  redis.command('flushall');
  expect((await api.ok('GET', `/executions/${execution.id}`)).status).toBe('pending');

  const startWorker = async () => {
    const worker = new ServerProcess({ command: 'worker', env });
    worker.dataDir = api.dataDir;
    onTestFinished(() => worker.kill());
    await worker.start();
    return worker;
  };
  const first = await startWorker();
  await until(() => scripts.calls().length === 2);
  const second = await startWorker();
  await first.kill();
  fileIn(scripts.dir, 'go', '');
  expect((await api.ended(execution)).status).toBe('terminated');
  expect(scripts.calls()).toEqual(['create web_1', 'configure web_1', 'start web_1']);
  await until(
    async () => (await second.metric('tidemark_executions_total{workflow="install",status="terminated"}')) === 1,
  );
  expect((await tidemark(['worker'])).stderr).toContain('--database-url and --redis-url');
});

test('the process driver and a second member exclude each other, whichever comes first', async (context) => {
  const settings = await clusterSettings(context);
  const [a, b] = [await startLiveServer(settings), await startLiveServer(settings)];
  const document = shop({ node: { driver: webProcesses().driver } });
  expect((await a.put(document)).body.message).toContain('the process driver needs one server');
  await b.server.stop();
  await a.apply(document);
  await expect(b.start()).rejects.toThrow('shop/web uses the process driver');
  await a.workflow('uninstall');
});

test('PostgreSQL alone: while it is down samples are taken and requests get 503, and then scaling goes on', async (context) => {
  needs(context, 'PostgreSQL', findPostgres());
  const postgres = await startPostgres();
  onTestFinished(() => postgres.dispose());
  const target = await startTarget();
  const server = await startTestServer({ database_url: await createDatabase(postgres.url) });
  await server.apply(
    shop({ node: { driver: { type: 'webhook', url: target.url } }, group: { cooldown: '1h' }, policies: { cpu: CPU } }),
  );
  await server.run(1, fromAll(200));
  await postgres.stop();
  for (let second = 0; second < 6; second++) await server.push(fromAll(200)).then(() => server.tick());
  expect(await server.call('GET', '/nodes')).toMatchObject({
    status: 503,
    body: { message: expect.stringContaining('the database is unavailable') },
  });
  expect([
    (await server.raw('GET', '/readyz')).status,
    (await server.raw('GET', '/healthz')).status,
    target.calls.length,
  ]).toEqual([503, 200, 1]);
  await postgres.start();
  await server.tickUntil(async () => (await server.push(fromAll(200))) && target.calls.length === 2);
  expect(target.calls[1].body).toMatchObject({ from: 2, to: 3 });
});

test('a database that cannot be used is named at the start, without its password', async (context) => {
  const database_url = `${sharedServer(context, 'postgres').replace('@', ':marked@')}/absent`;
  await expect(startTestServer({ database_url })).rejects.toThrow(
    /^the database at postgres:\/\/127\.0\.0\.1:\d+\/absent cannot be used: database "absent" does not exist/,
  );
});
