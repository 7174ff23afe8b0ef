import { FatalDriverError } from '../../drivers/driver.js';
import type { Clock } from '../../util/clock.js';
import { TidemarkError } from '../../util/errors.js';
import type { Json } from '../../util/json.js';
import { Attempt, type OperationHost } from './attempt.js';
import { callWebhook, moduleJob } from './bindings.js';
import { runDiamondTask } from './diamond/tasks.js';
import { fabricJob } from './fabric.js';
import { runJob } from './job.js';
import { machineFor } from './placement.js';
import type { OperationRunner } from './plan.js';
import { scriptJob } from './script-job.js';

async function perform(attempt: Attempt): Promise<Json> {
  const { implementation, mapping } = attempt.call.spec;
  switch (implementation.kind) {
    case 'script':
      return runJob(
        attempt,
        scriptJob(attempt, implementation.path, () => machineFor(attempt)),
      );
    case 'module':
      return runJob(attempt, moduleJob(attempt, implementation));
    case 'webhook':
      return callWebhook(attempt, implementation);
    case 'fabric':
      return runJob(attempt, await fabricJob(attempt, implementation.task));
    case 'diamond':
      return runDiamondTask(attempt, implementation.task);
    case 'unbound':
      throw new FatalDriverError(`${mapping} is a plugin's operation, and no script, webhook or module is bound to it`);
  }
}

export function operationRunner(host: OperationHost, clock: Clock): OperationRunner {
  return async (call) => {
    try {
      return await perform(new Attempt(call, host, clock));
    } catch (error) {
      // A function that cannot be evaluated will not do better next time.
      const unevaluated = error instanceof TidemarkError && error.code === 'functions_evaluation_error';
      throw unevaluated ? new FatalDriverError(error.message) : error;
    }
  };
}
