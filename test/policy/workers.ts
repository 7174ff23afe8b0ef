import { describeReasons } from '../../src/policy/describe.js';
import { SimulatedNode } from '../../src/simulate/simulated-node.js';
import { shop, specOf } from '../support/documents.js';

/** Node `web` as workers on a queue whose figures are pushed, second by second. A test sets the fields as it goes. */
export class Workers {
  now = 0;
  /** Jobs a second. */
  rate = 0;
  jobTime = 10;
  concurrency = 1;
  /** The most jobs that all workers together finish in a second. */
  bottleneck = Number.POSITIVE_INFINITY;
  paused = false;
  mostActive = Number.POSITIVE_INFINITY;
  figures = ['waiting', 'active', 'oldest', 'added'];
  added = 0;
  /** When each waiting job came, and the seconds of work that each active one has left. */
  waiting: number[] = [];
  active: number[] = [];
  waits: number[] = [];
  counts: number[] = [];
  seen = new Set<string>();
  node;
  private due = 0;
  private document;

  constructor(
    policy = {},
    settings = {},
    private boot = 10,
  ) {
    const policies = { jobs: { type: 'queue', metric: 'jobs.waiting', max_wait: 30, ...policy } };
    this.document = shop({ policies, group: { cooldown: undefined } });
    Object.assign(this, settings);
    this.restart(0);
  }

  get count(): number {
    return this.node.count;
  }

  restart(initial = this.count) {
    this.document.nodes.web.instances = { initial, min: 0, max: 500 };
    this.node = new SimulatedNode('web', specOf(this.document), this.now, this.boot);
  }

  add(jobs: number) {
    for (let job = 0; job < jobs; job++) this.waiting.push(this.now);
    this.added += jobs;
    return this;
  }

  /** Afterwards `counts`, `waits` and `seen` are those of this run. */
  run(seconds: number) {
    [this.counts, this.waits, this.seen] = [[], [], new Set()];
    for (const end = this.now + seconds; this.now < end; this.now++) {
      this.due += this.rate;
      this.add(Math.floor(this.due));
      this.due %= 1;
      const speed = Math.min(1, (this.bottleneck * this.jobTime) / this.active.length);
      this.active = this.active.map((left) => left - speed).filter((left) => left > 1e-9);
      const free = this.paused
        ? 0
        : Math.min(this.mostActive, this.node.serving.length * this.concurrency) - this.active.length;
      for (const came of this.waiting.splice(0, Math.max(0, free))) {
        this.waits.push(this.now - came);
        this.active.push(this.jobTime);
      }
      if (this.now % 5 === 0) this.push();
      this.node.evaluate(this.now);
      this.counts.push(this.count);
      for (const { code } of this.node.latest.get(undefined).reasons) this.seen.add(code);
    }
    return this;
  }

  says(): string {
    return describeReasons(this.node.latest.get(undefined).reasons, this.now)
      .map(({ message }) => message)
      .join('. ');
  }

  private push() {
    const { now, added } = this;
    const [waiting, active] = [this.waiting.length, this.active.length];
    const values = {
      waiting,
      active,
      added,
      finished: added - waiting - active,
      oldest: now - (this.waiting[0] ?? now),
    };
    for (const figure of this.figures) this.node.windows.add(undefined, `jobs.${figure}`, now, values[figure], now);
  }
}
