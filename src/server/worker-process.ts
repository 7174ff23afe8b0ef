import { createApp } from '../api/app.js';
import { processRoutes } from '../api/routes/system.js';
import { openBackends } from './backends.js';
import type { Config } from './config.js';
import { listenHttp } from './listeners.js';
import { baseServices, type Stoppable, startProcess } from './process.js';
import { openSecurity } from './security.js';
import { certificateFor } from './tls.js';
import { runExecutions, workflowServices } from './workers.js';

/** Runs executions, and nothing else. It serves health and its own metrics where `worker_port` is set. */
export function startWorkerProcess(config: Config): Promise<Stoppable & { url: string | undefined }> {
  if (config.database_url === undefined || config.redis_url === undefined)
    throw new Error("a worker needs the server's --database-url and --redis-url");
  return startProcess(config, undefined, async (runtime, shutdown) => {
    const backends = await openBackends(config, 'worker', runtime, shutdown);
    await backends.membership?.start(() => undefined);
    const security = await openSecurity(config, backends, runtime);
    const app = createApp(processRoutes, baseServices(runtime, backends.store, security, backends.health));
    let url: string | undefined;
    if (config.worker_port !== undefined) {
      const certificate = await certificateFor(config, backends.ownDir);
      url = await listenHttp(app.callback(), config.host, config.worker_port, certificate, runtime, shutdown);
    }
    const addresses = { url: () => config.public_url ?? `http://127.0.0.1:${config.port}`, graphite: () => undefined };
    const services = workflowServices(backends, config, addresses, runtime);
    runExecutions(services, backends, { ...config, concurrency: Math.max(1, config.concurrency) }, runtime, shutdown);
    runtime.log.info({ url, data_dir: backends.ownDir }, 'ready');
    return { url };
  });
}
