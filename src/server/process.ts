import { collectDefaultMetrics } from 'prom-client';
import type { BaseServices, Security, ServiceStatus } from '../api/route.js';
import { loadPlugins } from '../plugins/load.js';
import type { Store } from '../store/store.js';
import { createLog } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Clock, systemClock } from '../util/clock.js';
import type { Config } from './config.js';
import { Shutdown } from './shutdown.js';

/* What a server and a worker have in common. */

export interface Stoppable {
  /** Instances keep running, and executions are resumed by the next worker. Safe to call twice. */
  stop(): Promise<void>;
}

/** If any part cannot start, the others are stopped again. */
export async function startProcess<T>(
  config: Config,
  clock: Clock = systemClock,
  assemble: (runtime: Runtime, shutdown: Shutdown) => Promise<T>,
): Promise<T & Stoppable> {
  await loadPlugins(config.plugins, config.plugins_dir);
  const runtime = { clock, log: createLog(config.log_level), metrics: new Metrics() };
  collectDefaultMetrics({ register: runtime.metrics.registry });
  const shutdown = new Shutdown(runtime.log);
  try {
    return { ...(await assemble(runtime, shutdown)), stop: () => shutdown.run() };
  } catch (error) {
    await shutdown.run();
    throw error;
  }
}

export function baseServices(
  runtime: Runtime,
  store: Store,
  security: Security,
  health: () => Promise<ServiceStatus[]>,
  /** Sets the gauges that are worked out on demand, and returns more lines. */
  publishGauges?: () => Iterable<string>,
): BaseServices {
  const { metrics } = runtime;
  return {
    ...runtime,
    store,
    health,
    ...security,
    async prometheusText() {
      for (const { name, healthy } of await health()) metrics.backendUp.set({ name }, Number(healthy));
      const more = publishGauges?.() ?? [];
      const own = await metrics.registry.metrics();
      return (function* () {
        yield own;
        yield* more;
      })();
    },
  };
}
