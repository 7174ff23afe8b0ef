import type { ExecutionRecord } from '../model/records.js';
import type { JobQueue } from '../queue/queue.js';
import type { ClaimMark } from '../store/claims.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Clock, type Loop, repeat, systemClock } from '../util/clock.js';
import { Background } from '../util/concurrency.js';
import { messageOf } from '../util/errors.js';
import { FairPool } from '../util/fair-share.js';
import { execute } from './execute.js';
import { Run, type WorkflowServices } from './run.js';

/** How long an execution waits for a worker that has died or frozen. */
const CLAIM_SECONDS = 6;
const SWEEP_SECONDS = 1;
/** After a fault that is not the work's own, such as a database that is down. */
const RESUME_AFTER_SECONDS = 1;
/** A drain keeps its slot for this long, so that a thousand quick scale-ins still take turns. */
const DRAIN_SLOT_SECONDS = 0.5;
/** Few, so that in a rush the database serves those that have yet to call their drivers before those that have done. */
const PARALLEL_ENDINGS = 32;

export interface WorkerOptions {
  id: string;
  /** Whether this process may take executions at the moment. */
  admitted(): boolean;
  /** Seconds that running executions get to end when the worker stops. */
  drain: number;
  queue: JobQueue;
  concurrency: number;
  /** How often it looks for executions that have no worker. Default: each second of real time. */
  sweep?: { clock: Clock; seconds: number };
  /** Removes what an ended execution left in the data folder. */
  tidy(executionId: string): Promise<void>;
}

/** A claim as this worker has seen it. */
interface Sighting extends ClaimMark {
  /** Monotonic. */
  since: number;
  lapsed: boolean;
}

/**
 * Takes executions from the queue and runs them, holding a claim on each. Another's claim has lapsed once this worker
 * has seen it stand unchanged for long enough, so wall clocks may disagree or step.
 */
export class Worker {
  private readonly runs = new Map<string, Run>();
  private readonly loops: Loop[];
  /** Every run, with a slot or without. */
  private readonly running: Background;
  private readonly endings = new FairPool(PARALLEL_ENDINGS);
  private sightings = new Map<string, Sighting>();
  private stopping = false;

  constructor(
    private readonly services: WorkflowServices,
    private readonly options: WorkerOptions,
    private readonly runtime: Runtime,
  ) {
    const { clock, log } = runtime;
    const { queue, sweep = { clock: systemClock, seconds: SWEEP_SECONDS } } = options;
    this.running = new Background((err) => log.error({ err }, 'a job failed, and will be tried again'));
    queue.work((id) => this.run(id), options.concurrency);
    this.loops = [
      repeat(
        clock,
        1,
        () => this.renewClaims(),
        (error) => log.warn({ cause: messageOf(error) }, 'claims cannot be renewed'),
      ),
      repeat(
        sweep.clock,
        sweep.seconds,
        () => this.sweep(),
        (error) => log.warn({ cause: messageOf(error) }, 'waiting executions cannot be enqueued'),
      ),
    ];
  }

  /** Lets go of what is running, for the next worker to resume. */
  async stop(): Promise<void> {
    this.stopping = true;
    const closed = this.options.queue.close().then(() => this.running.settled());
    const drained = new AbortController();
    await Promise.race([closed, systemClock.sleep(this.options.drain, drained.signal).catch(() => undefined)]);
    drained.abort();
    for (const run of this.runs.values()) run.interrupt();
    await Promise.all([closed, ...this.loops.map((loop) => loop.stop())]);
  }

  /** Every worker lines up all that has no worker, so the first with room for it runs it. */
  private async sweep(): Promise<void> {
    const { store, clock } = this.services;
    const asked = clock.monotonic();
    const runnable = (await store.claims.runnable()).filter(({ id }) => !this.runs.has(id));
    const earlier = this.sightings;
    this.sightings = new Map();
    for (const { id, worker, claim, until } of runnable) {
      if (until === 0) continue;
      const seen = earlier.get(id);
      const since = seen?.claim === claim && seen.until === until ? seen.since : clock.monotonic();
      const lapsed = asked - since >= (worker === null ? RESUME_AFTER_SECONDS : CLAIM_SECONDS);
      this.sightings.set(id, { claim, until, since, lapsed });
    }
    this.options.queue.enqueueHere(runnable.filter(({ id, until }) => until === 0 || this.sightings.get(id)?.lapsed));
  }

  /** A whole number, which every database gives back exactly. */
  private claimedUntil(seconds: number): number {
    return Math.ceil(this.services.clock.now() + seconds);
  }

  private async run(id: string): Promise<void> {
    const { store, clock } = this.services;
    if (this.stopping || this.runs.has(id) || !this.options.admitted()) return;
    const seen = this.sightings.get(id);
    const lapsed = seen?.lapsed ? seen : undefined;
    const began = clock.monotonic();
    const execution = await store.claims.take(
      id,
      this.options.id,
      clock.now(),
      this.claimedUntil(CLAIM_SECONDS),
      lapsed,
    );
    if (!execution) return;
    // Only the wall clock can say how long the earlier workers had it.
    const before = execution.claim === 1 ? 0 : Math.max(0, clock.now() - (execution.startedAt ?? clock.now()));
    const steps = execution.claim === 1 ? new Map<string, unknown>() : await store.claims.recordedSteps(execution);
    await new Promise<void>((freeSlot) => {
      const leaveSlot = (): void =>
        void systemClock.sleep(DRAIN_SLOT_SECONDS, run.life).then(freeSlot, () => undefined);
      const run = new Run(execution, steps, this.services, leaveSlot);
      this.runs.set(id, run);
      if (this.stopping) run.interrupt();
      this.running.add(this.finish(run, began - before, freeSlot).finally(freeSlot));
    });
  }

  /** @param began Monotonic, and as if this worker had run it all. */
  private async finish(run: Run, began: number, freeSlot: () => void): Promise<void> {
    const { store, clock } = this.services;
    const { execution } = run;
    const { id } = execution;
    try {
      const end = await execute(run);
      freeSlot();
      const status = await this.endings.run(execution, end);
      this.report(execution, status, clock.monotonic() - began);
      await this.options.tidy(id);
    } catch (error) {
      if (!this.stopping)
        this.runtime.log.warn(
          { execution: id, cause: messageOf(error) },
          'an execution was interrupted, and will be resumed',
        );
      const until = this.stopping ? 0 : this.claimedUntil(RESUME_AFTER_SECONDS);
      await store.claims.release(execution, until);
      this.sightings.set(id, { claim: execution.claim, until, since: clock.monotonic(), lapsed: false });
    } finally {
      run.interrupt();
      this.runs.delete(id);
    }
  }

  private report({ id, tenant, deployment, workflow }: ExecutionRecord, status: string, seconds: number): void {
    const { log, metrics } = this.runtime;
    metrics.executions.inc({ workflow, status });
    metrics.executionDuration.observe({ workflow }, seconds);
    log[status === 'failed' ? 'warn' : 'info'](
      { tenant, deployment, execution: id, workflow, status },
      'execution ended',
    );
  }

  private async renewClaims(): Promise<void> {
    const runs = [...this.runs];
    if (runs.length === 0) return;
    const held = await this.services.store.claims.renew(
      this.options.id,
      runs.map(([id]) => id),
      this.claimedUntil(CLAIM_SECONDS),
    );
    for (const [id, run] of runs) {
      if (!held.has(id)) run.interrupt();
      else if (held.get(id) === 'cancelling') run.cancel();
    }
  }
}
