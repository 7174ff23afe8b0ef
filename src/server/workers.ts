import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { issueToken } from '../access/tokens.js';
import type { OperationHost } from '../cloudify/operations/attempt.js';
import { cloudifyWorkflows } from '../cloudify/workflow-services.js';
import { builtInDrivers } from '../drivers/drivers.js';
import { runFolder } from '../drivers/log-files.js';
import type { Runtime } from '../telemetry/runtime.js';
import type { WorkflowServices } from '../workflow/run.js';
import { Worker, type WorkerOptions } from '../workflow/worker.js';
import type { Backends } from './backends.js';
import type { Config } from './config.js';
import type { Shutdown } from './shutdown.js';

export function workflowServices(
  { store, secrets, blueprints, outbound }: Backends,
  config: Config,
  addresses: Pick<OperationHost, 'url' | 'graphite' | 'caFile'>,
  { clock, metrics }: Runtime,
): WorkflowServices {
  const host: OperationHost = {
    ...addresses,
    outbound,
    dataDir: config.data_dir,
    knownHostsFile: config.known_hosts_file,
    blueprintFolder: (deployment) => blueprints.folderOf(deployment),
  };
  return {
    store,
    secrets,
    clock,
    metrics,
    ...cloudifyWorkflows(host, store, secrets, clock),
    drivers: builtInDrivers(host, clock, secrets),
    async issuePushToken(instance, operation) {
      await store.tokens.deleteInstanceToken(instance, instance.instance, operation);
      return (await issueToken(store.tokens, instance, operation, clock.now())).value;
    },
  };
}

export function runExecutions(
  services: WorkflowServices,
  { me, queue, membership }: Backends,
  config: Config,
  runtime: Runtime,
  shutdown: Shutdown,
): void {
  const options: WorkerOptions = {
    id: me.id,
    queue,
    concurrency: config.concurrency,
    // Alone, the next start finds the running commands again. Another machine could only run them anew.
    drain: me.shared ? config.drain_timeout : 0,
    admitted: () => membership?.refusal === undefined,
    async tidy(id) {
      const folder = runFolder(config.data_dir, id);
      // Most have none, and `rm` takes a trip to another thread and an exception to find that out.
      if (existsSync(folder)) await rm(folder, { recursive: true, force: true });
    },
  };
  const worker = new Worker(services, options, runtime);
  shutdown.add(() => worker.stop());
}
