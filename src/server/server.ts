import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { ensureFirstUsers } from '../access/first-users.js';
import { createApp } from '../api/app.js';
import type { ServiceStatus } from '../api/route.js';
import type { CloudifyServices } from '../cloudify/api/routes.js';
import { withoutTokens } from '../drivers/launch.js';
import { instanceLogFile, logFolder, readTail } from '../drivers/log-files.js';
import type { History } from '../history/history.js';
import { PARTITIONS } from '../store/leases.js';
import type { Store } from '../store/store.js';
import { nodeGauges } from '../telemetry/node-gauges.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Clock, repeat } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import { Supervisor } from '../workflow/supervisor.js';
import { openBackends } from './backends.js';
import type { Config } from './config.js';
import { startEvaluation } from './evaluation.js';
import { openHistory } from './history-backend.js';
import { listenForSamples, listenHttp, type SampleListeners } from './listeners.js';
import { baseServices, type Stoppable, startProcess } from './process.js';
import { ROUTES } from './routes.js';
import { openSecurity } from './security.js';
import type { Shutdown } from './shutdown.js';
import { certificateFor } from './tls.js';
import { runExecutions, workflowServices } from './workers.js';

interface ServerOptions {
  /** Each is used only while its user does not exist. */
  adminPassword?: string;
  monitorPassword?: string;
  /** Told a made-up first password at once, since a later step of the start may still fail. */
  onPasswordMade?(password: string): void;
  clock?: Clock;
}

export interface RunningServer extends Stoppable {
  url: string;
  graphitePort: number | undefined;
  picklePort: number | undefined;
  statsdPort: number | undefined;
  /** Under TLS, the file that clients may be given to trust. */
  certificateFile: string | undefined;
  /** An administrator's token that lasts as long as this server. */
  localToken: string;
  /** Resolves once every decision made so far is recorded, and every window refill has ended. */
  settled(): Promise<void>;
}

const HOUSEKEEPING_SECONDS = 600;
const MOST_LOG_BYTES = 256 * 1024;

function startHousekeeping(store: Store, config: Config, { clock, log }: Runtime, shutdown: Shutdown): void {
  const round = async (): Promise<void> => {
    await store.prune(clock.now() - config.event_retention);
    await store.tokens.deleteExpiredTokens(clock.now());
  };
  const loop = repeat(clock, Math.min(HOUSEKEEPING_SECONDS, config.event_retention / 2), round, (error) =>
    log.warn({ cause: messageOf(error) }, 'old records cannot be deleted'),
  );
  shutdown.add(() => loop.stop());
}

function historyStatus({ backend, fault }: History, replicas: number): ServiceStatus {
  const split =
    backend === 'embedded' && replicas > 1
      ? 'each replica keeps only the samples that it was sent; share history with --influx-url'
      : undefined;
  return { name: 'history', backend, essential: false, healthy: fault === undefined, detail: fault ?? split };
}

export function startServer(config: Config, options: ServerOptions = {}): Promise<RunningServer> {
  return startProcess(config, options.clock, async (runtime, shutdown) => {
    const backends = await openBackends(config, 'replica', runtime, shutdown);
    const { store, membership } = backends;
    const security = await openSecurity(config, backends, runtime);
    const certificate = await certificateFor(config, backends.ownDir);
    const history = await openHistory({ ...config, data_dir: backends.ownDir }, runtime);
    shutdown.add(() => history.close());

    let url = '';
    let listeners: SampleListeners | undefined;
    const publicUrl = (): string => config.public_url ?? url;
    const graphite = (tenant: string): { host: string; port: number } | undefined =>
      listeners?.graphitePort === undefined || tenant !== config.graphite_tenant
        ? undefined
        : { host: new URL(publicUrl()).hostname, port: listeners.graphitePort };
    const workflows = workflowServices(
      backends,
      config,
      { url: publicUrl, graphite, caFile: certificate && resolve(certificate.file) },
      runtime,
    );
    const { engine, owned, ...evaluation } = await startEvaluation(
      config,
      backends,
      history,
      workflows.drivers,
      runtime,
      shutdown,
    );
    const madePassword = await ensureFirstUsers(store.people, options, runtime.clock.now());
    if (madePassword) options.onPasswordMade?.(madePassword);

    const health = async (): Promise<ServiceStatus[]> => [
      ...(await backends.health()),
      historyStatus(history, membership?.replicas.length ?? 1),
      ...(listeners?.health() ?? []),
      ...security.faults(),
    ];
    const publishGauges = (): Iterable<string> => {
      runtime.metrics.partitionsOwned.set(membership?.leases.size ?? PARTITIONS);
      return nodeGauges([...engine.figures()]);
    };
    const services: CloudifyServices = {
      ...baseServices(runtime, store, security, health, publishGauges),
      ...evaluation,
      drivers: workflows.drivers,
      history,
      secrets: backends.secrets,
      outbound: backends.outbound,
      scratchFolder: join(backends.ownDir, 'scratch'),
      blueprints: backends.blueprints,
      readLog: (ref) => withoutTokens(readTail(instanceLogFile(config.data_dir, ref), MOST_LOG_BYTES)),
      deleteLogs: (ref) => rm(logFolder(config.data_dir, ref), { recursive: true, force: true }),
    };
    await rm(services.scratchFolder, { recursive: true, force: true });
    url = await listenHttp(
      createApp(ROUTES, services).callback(),
      config.host,
      config.port,
      certificate,
      runtime,
      shutdown,
    );
    listeners = await listenForSamples(services, config, shutdown);
    // While the broker is away, silence says nothing of the hosts.
    const watchBroker = async (): Promise<void> =>
      void (listeners?.health().some(({ healthy }) => !healthy) && engine.markSamplesMissed());
    if (config.amqp_url) shutdown.add(repeat(runtime.clock, 1, watchBroker, () => undefined).stop);
    const { graphitePort, picklePort, statsdPort } = listeners;

    if (config.concurrency > 0) runExecutions(workflows, backends, config, runtime, shutdown);
    const supervisor = new Supervisor(owned, workflows, config.data_dir, runtime);
    shutdown.add(() => supervisor.stop());
    startHousekeeping(store, config, runtime, shutdown);
    // Keeps what directories last said of authors recent, for an outage and for workers.
    const confirming = repeat(
      runtime.clock,
      HOUSEKEEPING_SECONDS,
      () => security.authority.accounts.confirmAll(),
      (error) => runtime.log.warn({ cause: messageOf(error) }, 'authors cannot be confirmed'),
    );
    shutdown.add(() => confirming.stop());
    // A large snapshot would hold up the stop, and a restore keeps the database from every step after this.
    shutdown.add(() => store.snapshots.stop());
    runtime.log.info(
      { url, graphite_port: graphitePort, pickle_port: picklePort, statsd_port: statsdPort, data_dir: backends.ownDir },
      'ready',
    );
    return {
      url,
      graphitePort,
      picklePort,
      statsdPort,
      certificateFile: certificate?.file,
      localToken: services.authenticator.localToken,
      settled: () => evaluation.catchUp().then(() => engine.settled()),
    };
  });
}
