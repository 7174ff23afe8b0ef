import { ifPermitted } from '../drivers/drivers.js';
import { kwargsPart, WHOLE } from '../model/authorship.js';
import { isCode } from '../model/running-code.js';
import type { Secrets } from '../store/secrets.js';
import type { Store } from '../store/store.js';
import type { Clock } from '../util/clock.js';
import type { WorkflowServices } from '../workflow/run.js';
import type { OperationHost } from './operations/attempt.js';
import { type BlueprintCall, BlueprintOperations } from './operations/plan.js';
import { runCustom } from './workflows/custom.js';

/** What a worker needs to run blueprints' operations and custom workflows. The runner loads on first use. */
export function cloudifyWorkflows(
  host: OperationHost,
  store: Store,
  secrets: Secrets,
  clock: Clock,
): Pick<WorkflowServices, 'templates' | 'runCustom'> {
  const permit = async ({ deployment, spec, overrides, executionId }: BlueprintCall): Promise<void> => {
    if (!isCode(spec.implementation)) return;
    const ref = { tenant: deployment.tenant, deployment: deployment.deployment };
    await secrets.judge.demandCode({ ...ref, part: WHOLE }, "the blueprint's code");
    // Only a user's `operation_kwargs` have an author of their own. Inputs from a workflow or trigger are the blueprint's.
    const part = kwargsPart(executionId);
    if (Object.keys(overrides).length > 0 && (await store.authors.of(ref, part)))
      await secrets.judge.demandCode({ ...ref, part }, 'the execution with operation_kwargs');
  };
  return {
    templates: new BlueprintOperations(async (call) => {
      const runner = (await import('./operations/runner.js')).operationRunner(host, clock);
      // Diamond's tasks ignore the signal, so an aborted one would not stop them.
      if (call.spec.implementation.kind === 'diamond') return permit(call).then(() => runner(call));
      return ifPermitted(permit(call), call.signal, (signal) => runner({ ...call, signal }));
    }),
    runCustom: (run, deployment) => runCustom(run, deployment, host.blueprintFolder),
  };
}
