// One round of every fault by default. `npm run chaos` runs more; CHAOS_ROUNDS and CHAOS_SEED choose how many and in what order.
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../src/net/request.js';
import { repeat, systemClock } from '../../src/util/clock.js';
import { forEachLimited } from '../../src/util/concurrency.js';
import { needs, ROOT, startTarget, until } from '../support/basics.js';
import { startServerProcess } from '../support/cli.js';
import { createDatabase, findPostgres, findProgram, startPostgres, startRedis } from '../support/daemons.js';
import { shop } from '../support/documents.js';
import { findInflux, startInflux } from '../support/influx.js';
import { asEnvironment } from '../support/production.js';
import { violations } from './chaos-verdict.js';

const { CHAOS_ROUNDS = '1', CHAOS_SEED = '1', CHAOS_WITHOUT } = process.env;
const NAMES = Array.from({ length: 200 }, (_, index) => `d${index}`);
/** Operators set these, each time to a count that it has not had, so that every request must end in a call. */
const OPERATED = NAMES.slice(0, 20);
const COOLDOWN = 8;
/** Longer than a lease and a cooldown, so the frozen replica wakes up believing that it may act. */
const FREEZE_SECONDS = 12;
const boundsOf = (name) => ({ min: 1, max: OPERATED.includes(name) ? 10_000 : 5 });

/** Park and Miller's generator. Each user has its own, so the order of faults does not depend on timing. */
function seeded(salt: number) {
  let state = (Number(CHAOS_SEED) * 7919 + salt * 104_729) % 2_147_483_647;
  return (below: number) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}

function faultsOf(replicas, { postgres, redis, influx }, random, failovers) {
  const restart = (server, signal?) => async () => {
    await server.stop(signal);
    await delay(2000);
    await server.start();
  };
  return {
    async 'kill a replica'() {
      const victim = replicas[random(3)];
      const survivors = replicas.filter((replica) => replica !== victim);
      await until(async () => (await victim.metric('tidemark_partitions_owned')) >= 21);
      const killedAt = performance.now();
      await victim.kill();
      // A node has gauges only while its owner is evaluating it.
      const evaluated = async (replica) =>
        (await replica.raw('GET', '/metrics')).text.match(/^tidemark_node_instances/gm)?.length ?? 0;
      await until(async () => (await evaluated(survivors[0])) + (await evaluated(survivors[1])) === NAMES.length);
      failovers.push(((performance.now() - killedAt) / 1000).toFixed(1));
      await victim.start();
    },
    async 'freeze a replica'() {
      const victim = replicas[random(3)];
      await until(async () => (await victim.metric('tidemark_partitions_owned')) >= 21);
      await delay(3000);
      victim.child.kill('SIGSTOP');
      await delay(FREEZE_SECONDS * 1000);
      victim.child.kill('SIGCONT');
    },
    'flush Redis': async () => redis.command('flushall'),
    'restart Redis': restart(redis),
    // SIGQUIT skips the shutdown checkpoint, so it comes back through crash recovery.
    'restart PostgreSQL': restart(postgres, 'SIGQUIT'),
    'restart InfluxDB': restart(influx),
  };
}

test('three replicas and 200 deployments come through every fault with no wrong action', {
  timeout: 120_000 * (1 + Number(CHAOS_ROUNDS)),
}, async (context) => {
  needs(context, 'PostgreSQL, Redis and InfluxDB', findPostgres() && findProgram('redis-server') && findInflux());
  const [postgres, redis, influx] = await Promise.all([startPostgres(), startRedis(), startInflux()]);
  onTestFinished(async () => void (await Promise.all([postgres, redis, influx].map((server) => server.dispose()))));
  const env = {
    ...asEnvironment({
      database_url: await createDatabase(postgres.url),
      redis_url: redis.url,
      influx_url: influx.url,
      log_level: 'warn',
    }),
    CHAOS_WITHOUT,
  };
  const nodeArgs = CHAOS_WITHOUT ? ['--import', join(ROOT, 'test/support/without-fencing.mjs')] : [];
  const replicas = await Promise.all([1, 2, 3].map(() => startServerProcess({ env, nodeArgs })));
  const headers = { 'authentication-token': (await replicas[0].ok('GET', '/tokens')).value };
  for (const replica of replicas) replica.headers = headers;

  const [pickFault, pickRequest, pickNoise] = [1, 2, 3].map(seeded);
  const target = await startTarget(() => delay(pickNoise(200), 200));
  await forEachLimited(NAMES, 8, async (deployment) => {
    const node = { instances: { initial: 2, ...boundsOf(deployment) }, driver: { type: 'webhook', url: target.url } };
    await replicas[pickNoise(3)].apply(
      shop({ deployment, node, group: { cooldown: COOLDOWN }, policy: { window: 2, stale_after: 30 } }),
    );
  });

  const call = (method, path, body) =>
    send({ method, url: replicas[pickNoise(3)].url + path, headers, body, timeout: 3 }).catch(() => undefined);
  const requests = [];
  const lastCounts = new Map();
  const pushLoad = async () => {
    const now = systemClock.now();
    void call(
      'POST',
      '/graphite',
      NAMES.map((name, index) => `${name}.web.cpu ${(now + index) % 90 < 45 ? 100 : 0} ${now}`).join('\n'),
    );
  };
  const operate = async () => {
    const deployment = OPERATED[pickRequest(OPERATED.length)];
    const request = { deployment, count: (lastCounts.get(deployment) ?? 0) + 40 };
    lastCounts.set(deployment, request.count);
    requests.push(request);
    const reply = await call(
      'PUT',
      `/api/v3.1/deployments/${deployment}/nodes/web/instances`,
      JSON.stringify({ count: request.count }),
    );
    if (reply?.status === 200) request.id = JSON.parse(reply.text).id;
  };
  const loops = [repeat(systemClock, 0.3, pushLoad, console.error), repeat(systemClock, 0.4, operate, console.error)];
  onTestFinished(async () => void (await Promise.all(loops.map((loop) => loop.stop()))));

  const failovers = [];
  const faults = Object.entries(faultsOf(replicas, { postgres, redis, influx }, pickFault, failovers));
  const suffered = [];
  for (let round = 0; round < Number(CHAOS_ROUNDS); round++) {
    for (const left = [...faults]; left.length > 0; ) {
      const [[name, inflict]] = left.splice(pickFault(left.length), 1);
      await delay(2000);
      suffered.push(name);
      await inflict();
    }
  }

  // Afterwards every deployment that has room to move must move again.
  const calmFrom = target.calls.length;
  await until(
    () => new Set(target.calls.slice(calmFrom).map(({ body }) => body.deployment)).size > NAMES.length / 2,
    'scaling to go on',
    60,
  );
  await Promise.all(loops.map((loop) => loop.stop()));
  await forEachLimited(NAMES, 8, (name) => replicas[0].ok('POST', `/deployments/${name}/pause`));
  await until(
    async () => (await replicas[0].list('executions', 'status=queued&status=pending&status=started')).length === 0,
    'executions to end',
    60,
  );

  const { found, actions, counts } = violations(target.calls, requests, { boundsOf, cooldown: COOLDOWN });
  const accepted = requests.filter(({ id }) => id).length;
  console.log(
    `seed ${CHAOS_SEED}: ${suffered.length} faults (${suffered.slice(0, faults.length).join(', ')}); ${actions} actions in ${target.calls.length} calls`,
  );
  console.log(
    `${accepted} of ${requests.length} requests accepted; ${found.length} violations; evaluated again ${failovers.join(' s, ')} s after kill -9`,
  );
  expect(found).toEqual([]);
  expect(
    new Map((await replicas[1].list('nodes')).map((node) => [node.deployment_id, node.number_of_instances])),
  ).toEqual(counts);
  expect(replicas.map((replica) => replica.running)).toEqual([true, true, true]);
  expect(actions).toBeGreaterThan(2 * NAMES.length);
  expect(accepted).toBeGreaterThan(20);
});
