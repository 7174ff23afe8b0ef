import type { QueueCounts } from '../../model/queue-counts.js';
import { RunningJobs } from './running.js';
import type { JobStream } from './stream.js';
import type { Waits } from './waits.js';

interface Worker {
  id: number;
  jobs: number;
  leaving: boolean;
}

export interface PoolSetting {
  initial: number;
  boot: number;
  concurrency: number;
  /** Jobs that came before this second are not scored. */
  scoredFrom: number;
}

/** A queue and its workers, job by job. Jobs start in the order in which they came, and times are seconds from the start. */
export class Pool {
  /** Those that have left the count and still have a job. */
  draining = 0;
  private now = 0;
  /** When each worker that boots will serve, earliest first. */
  private booting: number[] = [];
  private serving: Worker[] = [];
  private readonly byId: Worker[] = [];
  /** From `firstFree` on, a worker's id for each job that it could take. The one that has waited longest is next. */
  private free: number[] = [];
  private firstFree = 0;
  private readonly running = new RunningJobs();
  private started = 0;
  /** The second in which the next job to start came. */
  private second = 0;

  constructor(
    private readonly stream: JobStream,
    private readonly setting: PoolSetting,
    private readonly waits: Waits,
  ) {
    for (let each = 0; each < setting.initial; each++) this.startWorker();
  }

  /** Booting ones included. */
  get count(): number {
    return this.serving.length + this.booting.length;
  }

  get ready(): number {
    return this.serving.length;
  }

  counts(): Required<QueueCounts> {
    const { before } = this.stream;
    const second = Math.floor(this.now);
    const earlier = before[second] as number;
    const added = earlier + Math.round((this.now - second) * ((before[second + 1] ?? earlier) - earlier));
    const waiting = Math.max(0, added - this.started);
    return { waiting, active: this.running.size, added, oldest: waiting > 0 ? this.now - this.nextArrival() : 0 };
  }

  /** Those that boot go first, and then those with the fewest jobs, which they finish. */
  resize(count: number): void {
    while (this.count < count) this.booting.push(this.now + this.setting.boot);
    this.booting.length = Math.max(0, Math.min(this.booting.length, count - this.serving.length));
    if (count < this.serving.length) {
      for (const worker of this.serving.sort((a, b) => b.jobs - a.jobs).splice(count)) {
        worker.leaving = true;
        if (worker.jobs > 0) this.draining++;
      }
      this.free = this.free.slice(this.firstFree).filter((id) => !(this.byId[id] as Worker).leaving);
      this.firstFree = 0;
    }
    this.finishBoots();
  }

  runUntil(until: number): void {
    const { running, byId, free, waits } = this;
    const { times } = this.stream;
    let arrival = this.nextArrival();
    let { now } = this;
    for (;;) {
      const end = running.nextEnd;
      if (this.firstFree < free.length && arrival < until && arrival <= end) {
        if (arrival > now) now = arrival;
        if (arrival >= this.setting.scoredFrom) waits.add(now - arrival);
        const id = free[this.firstFree++] as number;
        (byId[id] as Worker).jobs++;
        running.add(now + (times[this.started++ & (times.length - 1)] as number), id);
        arrival = this.nextArrival();
      } else if (end <= until) {
        now = end;
        const worker = byId[running.takeNext()] as Worker;
        worker.jobs--;
        if (!worker.leaving) free.push(worker.id);
        else if (worker.jobs === 0) this.draining--;
      } else break;
    }
    if (this.firstFree > 4096 && 2 * this.firstFree > free.length) {
      this.free = free.slice(this.firstFree);
      this.firstFree = 0;
    }
    this.now = until;
    this.finishBoots();
  }

  /** The jobs that still wait at the end count with their wait so far. */
  close(): void {
    for (let arrival = this.nextArrival(); arrival < this.now; arrival = this.nextArrival()) {
      if (arrival >= this.setting.scoredFrom) this.waits.add(this.now - arrival);
      this.started++;
    }
  }

  /** A second's jobs are spread evenly over it. */
  private nextArrival(): number {
    const { before } = this.stream;
    const last = before.length - 1;
    while (this.second < last && (before[this.second + 1] as number) <= this.started) this.second++;
    if (this.second === last) return Number.POSITIVE_INFINITY;
    const first = before[this.second] as number;
    return this.second + (this.started - first + 0.5) / ((before[this.second + 1] as number) - first);
  }

  private finishBoots(): void {
    let booted = 0;
    while (booted < this.booting.length && (this.booting[booted] as number) <= this.now) booted++;
    if (booted === 0) return;
    for (const _ of this.booting.splice(0, booted)) this.startWorker();
    // They take their first jobs before anyone looks.
    this.runUntil(this.now);
  }

  private startWorker(): void {
    const worker = { id: this.byId.length, jobs: 0, leaving: false };
    this.byId.push(worker);
    this.serving.push(worker);
    for (let slot = 0; slot < this.setting.concurrency; slot++) this.free.push(worker.id);
  }
}
