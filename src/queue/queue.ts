import type { DeploymentRef } from '../model/sample.js';

/** An execution that is ready to run, and whose it is. */
export interface Job extends DeploymentRef {
  id: string;
}

export function jobsOf({ tenant, deployment }: DeploymentRef, executionIds: readonly string[]): Job[] {
  return executionIds.map((id) => ({ id, tenant, deployment }));
}

/** Runs one execution. It settles when the execution has ended, or this worker has let go of it. */
export type JobHandler = (executionId: string) => Promise<void>;

/**
 * Hands executions to workers. It may lose a job or deliver one twice: the executions table is
 * the truth, a sweep finds what was lost, and a claim stops a second worker.
 */
export interface JobQueue {
  /** For any worker. An id that is already waiting or running there is passed over. */
  enqueue(jobs: readonly Job[]): Promise<void>;
  /** As `enqueue`, but for this process's worker. */
  enqueueHere(jobs: readonly Job[]): void;
  /** Makes this process a worker. Its `concurrency` is shared fairly between tenants, and between their deployments. */
  work(handler: JobHandler, concurrency: number): void;
  /** Takes no more jobs, and waits for the running handlers. Safe to call twice. */
  close(): Promise<void>;
}
