import { randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import type { DeploymentRef } from '../model/sample.js';
import type { RedisConnections } from '../net/redis.js';
import type { Log } from '../telemetry/log.js';
import { type Loop, repeat, systemClock } from '../util/clock.js';
import { messageOf } from '../util/errors.js';
import { InProcessQueue } from './in-process.js';
import { type Job, type JobHandler, type JobQueue, jobsOf } from './queue.js';

const QUEUE_NAME = 'executions';
/** With these, a job whose worker died while taking it is handed on in a few seconds. */
const LOCK_MS = 5000;
const STALLED_CHECK_MS = 1000;
const PAUSE_AFTER_ERROR = 1;
const CLOSE_MS = 2000;

/**
 * BullMQ on Redis carries each job to a worker, where it waits for its fair share. Redis has one line for all, so a
 * worker keeps taking jobs while it is full: else a tenant's backlog would hide the others'. While Redis is away a
 * worker runs what it would have enqueued, which claims make safe.
 */
export class BullQueue implements JobQueue {
  private readonly connection: Redis;
  private readonly queue: Queue<DeploymentRef>;
  private readonly here: InProcessQueue;
  private taking: { worker: Worker; loop: Loop } | undefined;
  private gathering: { gathered: Job[]; added: Promise<void> } | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly redis: RedisConnections,
    private readonly log: Log,
  ) {
    this.here = new InProcessQueue(log);
    this.connection = redis.impatient();
    // An ended job must go at once: while its id is there, the same execution cannot be enqueued again.
    const defaultJobOptions = { removeOnComplete: true, removeOnFail: true };
    this.queue = new Queue(QUEUE_NAME, {
      connection: this.connection,
      prefix: redis.prefix,
      defaultJobOptions,
      // The check needs INFO, which many Redis users are denied.
      skipVersionCheck: true,
    });
    this.queue.on('error', this.noteError);
  }

  ready(): Promise<unknown> {
    return this.queue.waitUntilReady();
  }

  /** Those of one turn of the event loop, such as all that one commit has made ready, go to Redis together. */
  async enqueue(jobs: readonly Job[]): Promise<void> {
    if (jobs.length === 0) return;
    if (!this.gathering) {
      const gathered: Job[] = [];
      const added = nextTurn().then(() => {
        this.gathering = undefined;
        return this.add(gathered);
      });
      this.gathering = { gathered, added };
    }
    for (const job of jobs) this.gathering.gathered.push(job);
    return this.gathering.added;
  }

  private async add(jobs: readonly Job[]): Promise<void> {
    try {
      if (this.connection.status !== 'ready') throw new Error('Redis is not connected');
      await this.queue.addBulk(
        jobs.map(({ id, tenant, deployment }) => ({
          name: 'execution',
          data: { tenant, deployment },
          opts: { jobId: id },
        })),
      );
    } catch (error) {
      if (!this.taking) throw error;
      this.enqueueHere(jobs);
    }
  }

  enqueueHere(jobs: readonly Job[]): void {
    this.here.enqueueHere(jobs);
  }

  /** BullMQ's own loop tries again with no pause when Redis answers with an error, so jobs are fetched from here. */
  work(handler: JobHandler, concurrency: number): void {
    this.here.work(handler, concurrency);
    const worker = new Worker<Partial<DeploymentRef>>(QUEUE_NAME, null, {
      connection: this.redis.patient(),
      prefix: this.redis.prefix,
      skipVersionCheck: true,
      lockDuration: LOCK_MS,
      stalledInterval: STALLED_CHECK_MS,
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      drainDelay: 1,
    });
    let failed = false;
    const onError = (error: unknown): void => {
      failed = true;
      this.noteError(error);
    };
    worker.on('error', onError);
    worker.startStalledCheckTimer().catch(onError);
    const take = async (): Promise<void> => {
      failed = false;
      const token = randomUUID();
      const job = await worker.getNextJob(token);
      if (!job?.id) return;
      // A job that an earlier release left has no owner. The sweep finds its execution.
      const { tenant, deployment } = job.data;
      if (tenant !== undefined && deployment !== undefined) this.enqueueHere(jobsOf({ tenant, deployment }, [job.id]));
      await job.moveToCompleted(undefined, token, false);
    };
    this.taking = { worker, loop: repeat(systemClock, () => (failed ? PAUSE_AFTER_ERROR : 0), take, onError) };
  }

  close(): Promise<void> {
    this.closing ??= (async (): Promise<void> => {
      // A fetch, and so a graceful close, waits for ever on a Redis that is down.
      void this.taking?.loop.stop();
      const closed = Promise.all([this.taking?.worker.close(true), this.queue.close()]).catch(this.noteError);
      const giveUp = new Promise((resolve) => setTimeout(resolve, CLOSE_MS).unref());
      await Promise.all([this.here.close(), Promise.race([closed, giveUp])]);
    })();
    return this.closing;
  }

  /** An outage or a refusal is reported once, by the health check, not for each job and connection. */
  private readonly noteError = (error: unknown): void =>
    this.log.debug({ cause: messageOf(error) }, 'BullMQ reported an error');
}
