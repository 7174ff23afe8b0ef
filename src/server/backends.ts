import { join } from 'node:path';
import type { ServiceStatus } from '../api/route.js';
import { BlueprintLibrary } from '../cloudify/library/blueprint-library.js';
import { Membership, newMemberId } from '../cluster/membership.js';
import { OutboundPolicy } from '../net/outbound.js';
import type { RedisConnections } from '../net/redis.js';
import { RedisPermissions, RedisRefusal } from '../net/redis-permissions.js';
import { displayUrl } from '../net/request.js';
import { InProcessQueue } from '../queue/in-process.js';
import { type JobQueue, jobsOf } from '../queue/queue.js';
import { readTextFile } from '../readers/decode.js';
import { isRefused, isUnavailable } from '../store/faults.js';
import { KeyRing } from '../store/key-ring.js';
import { LEASE_SECONDS, Leases, type Member } from '../store/leases.js';
import { DatabaseRefusal, demandPrivileges } from '../store/privileges.js';
import type { Secrets } from '../store/secrets.js';
import { openSqlite } from '../store/sqlite.js';
import { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import { repeat, systemClock } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import { demandFreeSpace, watchFullWindows } from './capacity.js';
import type { Config } from './config.js';
import { claimDataDir, privateFile } from './data-dir.js';
import type { Shutdown } from './shutdown.js';

/* Picks the store and the queue. The drivers of PostgreSQL and Redis load only where they are asked for. */

export interface Backends {
  me: Member;
  /** The folder that this process has to itself. */
  ownDir: string;
  store: Store;
  secrets: Secrets;
  outbound: OutboundPolicy;
  blueprints: BlueprintLibrary;
  queue: JobQueue;
  /** Present on PostgreSQL. */
  membership: Membership | undefined;
  redis: RedisConnections | undefined;
  health(): Promise<ServiceStatus[]>;
}

/** For a database that is started at the same moment as Tidemark. */
const START_PATIENCE = 10;
const HEALTH_SECONDS = 2;
const PERMISSION_SECONDS = 5;
const MOST_LOCAL_MEMBERS = 16;

/** Replicas and workers that are given one folder each take a place of their own inside it. */
function claimFolder(config: Config, shared: boolean, shutdown: Shutdown): { ownDir: string; folder: string } {
  for (let place = 1; place <= (shared ? MOST_LOCAL_MEMBERS : 1); place++) {
    const ownDir = place === 1 ? config.data_dir : join(config.data_dir, `member-${place}`);
    const claim = claimDataDir(ownDir);
    if (!claim) continue;
    shutdown.add(claim.release);
    return { ownDir, folder: claim.id };
  }
  throw new Error(`another Tidemark is using the data folder ${config.data_dir}`);
}

async function patiently<T>(
  what: string,
  attempt: () => Promise<T>,
  mayPass: (error: unknown) => boolean,
  { log }: Runtime,
): Promise<T> {
  const deadline = systemClock.monotonic() + START_PATIENCE;
  for (let tries = 1; ; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (!mayPass(error) || systemClock.monotonic() > deadline)
        throw new Error(`${what} cannot be used: ${messageOf(error)}`);
      if (tries === 5) log.warn({ cause: messageOf(error) }, `waiting for ${what}`);
      await systemClock.sleep(Math.min(0.5, 0.01 * 2 ** tries));
    }
  }
}

/** A permission may be taken away at any time, and the log must say so even if nobody asks for `status`. */
function watchPermissions(what: string, demand: () => Promise<void>, { log }: Runtime, shutdown: Shutdown): void {
  let refusal: string | undefined;
  const round = async (): Promise<void> => {
    await demand();
    if (refusal) log.info(`${what} allows all that is needed again`);
    refusal = undefined;
  };
  const loop = repeat(systemClock, PERMISSION_SECONDS, round, (error) => {
    if (!(error instanceof RedisRefusal || error instanceof DatabaseRefusal) || error.message === refusal) return;
    refusal = error.message;
    log.error({ cause: refusal }, `${what} refuses something that is needed`);
  });
  // A back end that has stopped answering must not hold up the stop.
  shutdown.add(() => void loop.stop());
}

async function openState(
  config: Config,
  me: Member,
  runtime: Runtime,
  shutdown: Shutdown,
): Promise<Pick<Backends, 'store' | 'membership'> & { ping(): Promise<void> }> {
  const url = config.database_url;
  if (url === undefined) {
    const store = await Store.open(openSqlite(privateFile(config.data_dir, 'state.db')), runtime.clock);
    shutdown.add(() => store.close());
    await store.claims.releaseAll();
    return { store, membership: undefined, ping: () => store.ping() };
  }
  const { openPostgres } = await import('../store/postgres.js');
  const what = `the database at ${displayUrl(url)}`;
  const open = async (): Promise<{ store: Store; ping(): Promise<void> }> => {
    const database = openPostgres(url, { connections: config.database_connections, timeout: 30 });
    return { store: await Store.open(database, runtime.clock), ping: () => demandPrivileges(database.db) };
  };
  const mayPass = (error: unknown): boolean => isUnavailable(error) && !isRefused(error);
  const { store, ping } = await patiently(what, open, mayPass, runtime);
  shutdown.add(() => store.close());
  await patiently(what, ping, mayPass, runtime);
  watchPermissions(what, ping, runtime, shutdown);
  // A connection of its own, so that a rush of executions cannot make the leases late.
  const { db } = openPostgres(url, { connections: 1, timeout: LEASE_SECONDS });
  shutdown.add(() => db.destroy());
  return { store, ping, membership: new Membership(new Leases(db, me), runtime.log) };
}

async function openRedis(
  url: string,
  config: Config,
  me: Member,
  store: Store,
  runtime: Runtime,
  shutdown: Shutdown,
): Promise<{ redis: RedisConnections; queue: JobQueue; ping(): Promise<unknown> }> {
  const { RedisConnections, redisOptions } = await import('../net/redis.js');
  const { BullQueue } = await import('../queue/bullmq.js');
  const ca = config.redis_ca_file === undefined ? undefined : readTextFile(config.redis_ca_file, 2 ** 20);
  const redis = new RedisConnections(redisOptions(url, ca), `tidemark:${await store.installation()}`);
  shutdown.add(() => redis.close());
  const permissions = new RedisPermissions(redis, me.shared && me.role === 'replica');
  const ping = (): Promise<void> => permissions.check();
  const mayPass = (error: unknown): boolean =>
    !(error instanceof RedisRefusal) && !/WRONGPASS|NOAUTH|certificate/i.test(messageOf(error));
  // A Redis that is full may empty again, and scaling goes on meanwhile.
  const usable = (): Promise<void> =>
    ping().catch((error: unknown) => {
      if (!/^(?:OOM|MISCONF) /.test(messageOf(error))) throw error;
    });
  await patiently('Redis', usable, mayPass, runtime);
  watchPermissions('Redis', ping, runtime, shutdown);
  const queue = new BullQueue(redis, runtime.log);
  shutdown.add(() => queue.close());
  await queue.ready();
  return { redis, queue, ping };
}

async function check(
  name: string,
  backend: string,
  essential: boolean,
  probe: () => Promise<unknown>,
): Promise<ServiceStatus> {
  const answered = new AbortController();
  const late = systemClock.sleep(HEALTH_SECONDS, answered.signal).then(
    () => `no answer within ${HEALTH_SECONDS} s`,
    () => undefined,
  );
  const detail = await Promise.race([probe().then(() => undefined, messageOf), late]);
  answered.abort();
  return { name, backend, essential, healthy: detail === undefined, detail };
}

export async function openBackends(
  config: Config,
  role: Member['role'],
  runtime: Runtime,
  shutdown: Shutdown,
): Promise<Backends> {
  const shared = config.database_url !== undefined && config.redis_url !== undefined;
  const { ownDir, folder } = claimFolder(config, shared, shutdown);
  const me: Member = { id: newMemberId(), folder, role, shared };
  const { store, membership, ping } = await openState(config, me, runtime, shutdown);
  const bull =
    config.redis_url === undefined
      ? undefined
      : await openRedis(config.redis_url, config, me, store, runtime, shutdown);
  const queue = bull?.queue ?? new InProcessQueue(runtime.log);
  // What cannot be enqueued now, a worker's sweep finds.
  store.onChange((ref, ready) => void queue.enqueue(jobsOf(ref, ready)).catch(() => undefined));
  if (membership) {
    await membership.join();
    shutdown.add(() => membership.leave());
  }

  const checkState = async (): Promise<void> => {
    if (membership?.refusal) throw new Error(membership.refusal);
    if (!membership) demandFreeSpace(config.data_dir);
    await ping();
  };
  const fullWindows = watchFullWindows(runtime);
  const health = async (): Promise<ServiceStatus[]> => [
    ...(await Promise.all([
      check('state', membership ? 'postgresql' : 'sqlite', true, checkState),
      check('queue', bull ? 'bullmq' : 'in-process', false, async () => bull?.ping()),
    ])),
    ...(await fullWindows()),
  ];
  const secrets = store.secrets(new KeyRing(config.secrets_key_file ?? join(config.data_dir, 'secrets.key')));
  const blueprints = new BlueprintLibrary(store, join(config.data_dir, 'blueprints'), config.bindings_file);
  const outbound = new OutboundPolicy({ deny: config.outbound_deny, allow: config.outbound_allow });
  return { me, ownDir, outbound, store, secrets, blueprints, queue, membership, redis: bull?.redis, health };
}
