// Replicas on a PostgreSQL and a Redis of their own, and what each of the three has used.
import { execFileSync, spawn } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Redis } from 'ioredis';
import pg from 'pg';
import { freePort } from '../dist/net/listen.js';
import { documentsOf } from './fleet.mjs';
import { NotInstalled, startRedis } from './peers.mjs';
import { cpuSeconds, endWithThisProcess, metricOf, sized, startTidemark, until } from './support.mjs';

const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const PARTITIONS = 64;

export function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** It does not wait for the disk, since only its CPU is measured. */
async function startPostgres() {
  if (!existsSync(DEBIAN_POSTGRES)) throw new NotInstalled('PostgreSQL is not installed; .ci/run lists the packages');
  const bin = join(DEBIAN_POSTGRES, readdirSync(DEBIAN_POSTGRES).at(-1), 'bin');
  const folder = mkdtempSync(join(tmpdir(), 'tidemark-peer-'));
  const port = await freePort();
  // PostgreSQL refuses to run as root.
  const account = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  if (account.uid) chownSync(folder, account.uid, account.gid);
  const options = { ...account, cwd: folder, env: { LC_ALL: 'C' }, stdio: 'ignore' };
  execFileSync(
    join(bin, 'initdb'),
    ['-D', 'data', '-U', 'tidemark', '-A', 'trust', '-E', 'UTF8', '--no-sync'],
    options,
  );
  // Its other statistics come up to ten seconds late.
  const flags = ['-F', '-h', '127.0.0.1', '-p', port, '-k', '', '-c', 'shared_preload_libraries=pg_stat_statements'];
  const child = spawn(join(bin, 'postgres'), ['-D', 'data', ...flags], options);
  const exited = endWithThisProcess(child);
  const url = `postgres://tidemark@127.0.0.1:${port}/postgres`;
  const pool = new pg.Pool({ connectionString: url, max: 1, idleTimeoutMillis: 0 });
  await until(() => pool.query('select').catch(() => false), 'PostgreSQL to start');
  await pool.query('create schema measured; create extension pg_stat_statements schema measured');
  const stop = async () => {
    await pool.end();
    child.kill('SIGQUIT');
    await exited;
    rmSync(folder, { recursive: true, force: true });
  };
  return { url, pid: child.pid, pool, stop };
}

/** With that of its children, living or ended. */
function familyCpuSeconds(pid) {
  for (;;) {
    try {
      const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
      const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(13, 15);
      return sum([pid, ...children].map(cpuSeconds)) + (Number(user) + Number(system)) / 100;
    } catch (error) {
      // A child has ended meanwhile.
      if (!existsSync(`/proc/${pid}/task/${pid}/children`)) throw error;
    }
  }
}

/** Installing a large fleet would take longer than all that is measured, so the rows of its first deployment are copied. */
async function copyDeployment(pool, from, to) {
  const renamed = `to_jsonb(original) || jsonb_build_object('deployment', 'd' || number)
    || jsonb_strip_nulls(jsonb_build_object('spec', replace(to_jsonb(original) ->> 'spec', '"d0"', '"d' || number || '"')))`;
  // A replica reads a deployment once, so it must find all of it. The pool has one connection.
  await pool.query('begin');
  for (const table of ['deployments', 'nodes', 'instances'])
    await pool.query(
      `insert into ${table} select copy.* from ${table} original, generate_series($1::int, $2::int - 1) number,
        jsonb_populate_record(null::${table}, ${renamed}) copy where original.deployment = 'd0'`,
      [from, to],
    );
  await pool.query('commit; analyze');
}

/** Whether each replica has its share of the partitions, and every node is being evaluated. */
async function areReady(replicas, nodes) {
  const pages = await Promise.all(replicas.map(({ call }) => call('GET', '/metrics')));
  const evaluated = sum(pages.map((page) => page.match(/^tidemark_node_instances\{/gm)?.length ?? 0));
  const share = PARTITIONS / replicas.length;
  const ready = evaluated === nodes && pages.every((page) => metricOf(page, 'tidemark_partitions_owned') === share);
  return ready || delay(sized(500, 0), false);
}

export async function startBackends() {
  const redis = await startRedis();
  const postgres = await startPostgres();
  const client = new Redis(redis.url);
  let deployments = 0;
  return {
    /** Runs `work` with so many new replicas, on a fleet of `nodes`. The fleet outlasts them, and may only grow. */
    async withReplicas(count, nodes, work, ...flags) {
      await client.flushall();
      const all = ['--database-url', postgres.url, '--redis-url', redis.url, ...flags];
      const replicas = await Promise.all(Array.from({ length: count }, () => startTidemark(...all)));
      try {
        const documents = documentsOf(nodes);
        if (deployments === 0) await replicas[0].apply(documents[deployments++]);
        await copyDeployment(postgres.pool, deployments, documents.length);
        deployments = documents.length;
        await until(() => areReady(replicas, nodes), 'the replicas to share the fleet');
        return await work(replicas);
      } finally {
        await Promise.all(replicas.map((replica) => replica.stop()));
      }
    },

    /** Totals so far: seconds of CPU, bytes, statements and rows. */
    async usage() {
      const streams = (await client.keys('*:samples:*')).filter((key) => /:\d+$/.test(key));
      const { rows } = await postgres.pool.query(
        'select sum(calls) as calls, sum(rows) as rows from measured.pg_stat_statements',
      );
      return {
        redis: cpuSeconds(redis.pid),
        sent: Number(/total_net_input_bytes:(\d+)/.exec(await client.info('stats'))[1]),
        held: sum(await Promise.all(streams.map((key) => client.memory('USAGE', key, 'SAMPLES', 0)))),
        postgres: familyCpuSeconds(postgres.pid),
        statements: Number(rows[0].calls),
        rows: Number(rows[0].rows),
      };
    },

    async stop() {
      client.disconnect();
      await Promise.all([redis.stop(), postgres.stop()]);
    },
  };
}
