import { rm } from 'node:fs/promises';
import { issueToken } from '../access/tokens.js';
import type { OperationHost } from '../cloudify/operations/runner.js';
import { builtInDrivers, ifPermitted } from '../drivers/drivers.js';
import { runFolder } from '../drivers/log-files.js';
import type { OperationCall } from '../drivers/operation-call.js';
import { kwargsPart, WHOLE } from '../model/authorship.js';
import { isCode } from '../model/running-code.js';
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
  { clock }: Runtime,
): WorkflowServices {
  const host: OperationHost = {
    ...addresses,
    outbound,
    dataDir: config.data_dir,
    knownHostsFile: config.known_hosts_file,
    blueprintFolder: (deployment) => blueprints.folderOf(deployment),
  };
  const permit = async ({ deployment, spec, overrides, executionId }: OperationCall): Promise<void> => {
    if (!isCode(spec.implementation)) return;
    const ref = { tenant: deployment.tenant, deployment: deployment.deployment };
    await secrets.judge.demandCode({ ...ref, part: WHOLE }, "the blueprint's code");
    // A workflow's own code and a blueprint's triggers give inputs too, and those are the author's.
    const part = kwargsPart(executionId);
    if (Object.keys(overrides).length > 0 && (await store.authors.of(ref, part)))
      await secrets.judge.demandCode({ ...ref, part }, 'the execution with operation_kwargs');
  };
  return {
    store,
    secrets,
    clock,
    async runOperation(call) {
      const runner = (await import('../cloudify/operations/runner.js')).operationRunner(host, clock);
      const { kind } = call.spec.implementation;
      // Diamond's tasks do their work whatever the signal says.
      if (kind === 'diamond') return permit(call).then(() => runner(call));
      return ifPermitted(permit(call), call.signal, (signal) => runner({ ...call, signal }));
    },
    blueprintFolder: host.blueprintFolder,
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
    tidy: (id) => rm(runFolder(config.data_dir, id), { recursive: true, force: true }),
  };
  const worker = new Worker(services, options, runtime);
  shutdown.add(() => worker.stop());
}
