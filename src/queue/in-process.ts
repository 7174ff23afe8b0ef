import type { Log } from '../telemetry/log.js';
import { Background } from '../util/concurrency.js';
import { FairQueue } from '../util/fair-share.js';
import type { Job, JobHandler, JobQueue } from './queue.js';

export class InProcessQueue implements JobQueue {
  /** Those that are waiting or running. */
  private readonly jobs = new Map<string, Job>();
  private readonly handlers: Background;
  private worker: { handler: JobHandler; slots: FairQueue<string> } | undefined;

  constructor(log: Log) {
    this.handlers = new Background((err) => log.error({ err }, 'a job failed, and will be tried again'));
  }

  async enqueue(jobs: readonly Job[]): Promise<void> {
    this.enqueueHere(jobs);
  }

  enqueueHere(jobs: readonly Job[]): void {
    for (const job of jobs) {
      if (this.jobs.has(job.id)) continue;
      this.jobs.set(job.id, job);
      this.worker?.slots.add(job, job.id);
    }
    this.dispatch();
  }

  work(handler: JobHandler, concurrency: number): void {
    this.worker = { handler, slots: new FairQueue(concurrency) };
    for (const job of this.jobs.values()) this.worker.slots.add(job, job.id);
    this.dispatch();
  }

  close(): Promise<void> {
    this.worker = undefined;
    return this.handlers.settled();
  }

  private dispatch(): void {
    for (let next = this.worker?.slots.next(); next && this.worker; next = this.worker?.slots.next()) {
      const { item: id, release } = next;
      this.handlers.add(
        this.worker.handler(id).finally(() => {
          this.jobs.delete(id);
          release();
          this.dispatch();
        }),
      );
    }
  }
}
