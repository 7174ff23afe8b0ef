import type { DeploymentRecord, ExecutionStatus } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { listNames } from '../util/text.js';
import { type Assignment, assign, describeAssignments, perform } from './perform.js';
import type { Run } from './run.js';
import { settle } from './settle.js';
import { installShadow } from './shadow.js';

async function end(run: Run, change: DeploymentChange, failure: string | undefined): Promise<ExecutionStatus> {
  const status = failure === undefined ? 'terminated' : run.cancelled ? 'cancelled' : 'failed';
  const error = status === 'failed' ? run.masked(failure as string) : undefined;
  const { workflow, warnings } = run;
  await change.executions.end(run.execution.id, status, error, change.now, warnings);
  const events = {
    terminated:
      warnings.length > 0
        ? ({
            type: 'workflow_succeeded',
            level: 'warning',
            message: `${workflow} succeeded, but ${listNames(warnings)}`,
          } as const)
        : { type: 'workflow_succeeded', message: `${workflow} succeeded` },
    cancelled: { type: 'workflow_cancelled', level: 'warning', message: `${workflow} was cancelled` },
    failed: { type: 'workflow_failed', level: 'error', message: `${workflow} failed: ${error}` },
  } as const;
  await run.event(change, events[status]);
  return status;
}

/**
 * Does an execution's work, from wherever an earlier worker left it. Returns the transaction that ends it, in which its
 * nodes' state and its status change together.
 */
export async function execute(run: Run): Promise<() => Promise<ExecutionStatus>> {
  const { execution, workflow } = run;
  let deployment: DeploymentRecord | undefined;
  // The nodes are recorded as they stand, so that a document applied meanwhile cannot change a call being repeated.
  const assignments = await run.step<Assignment[]>('begin', async (change) => {
    deployment = change.deployment;
    const planned = execution.workflow === 'custom' ? [] : await assign(change, execution, execution.nodes);
    const plan = deployment.spec.shadow ? 'it is a shadow, so nothing is written' : describeAssignments(planned);
    await run.event(change, { type: 'workflow_started', message: `${workflow} started${plan && `: ${plan}`}` });
    return planned;
  });
  const current =
    deployment ??
    (await run.transact(async (change) => {
      await run.event(change, { type: 'workflow_resumed', message: `${workflow} resumed after an interruption` });
      return change.deployment;
    }));

  if (execution.workflow === 'custom') {
    const failure = await run.services.runCustom(run, current);
    return () => run.conclude((change) => end(run, change, failure));
  }
  const outcomes = await (current.spec.shadow && execution.workflow === 'install'
    ? installShadow(run, current, assignments)
    : perform(run, current, execution, assignments));
  return () =>
    run.conclude(async (change) =>
      end(run, change, await settle(change, execution.id, execution, outcomes, run.cancelled)),
    );
}
