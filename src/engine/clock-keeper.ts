import { watchForSteps } from '../model/clock-step.js';
import type { Topology } from '../model/records.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import type { Catalog } from '../store/catalog.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';
import { forEachLimited } from '../util/concurrency.js';
import { TidemarkError } from '../util/errors.js';
import { pacer } from '../util/turns.js';
import { correctTimes, describeStep, isAheadOfClock, type Step } from './stored-times.js';

const PARALLEL_CORRECTIONS = 4;

/** Notices when the wall clock steps, and holds each deployment until its stored times have been moved with it. */
export class ClockKeeper {
  private readonly stepOf: () => number;
  private readonly topologies = new Map<string, Topology>();
  private readonly pending = new Map<string, { ref: DeploymentRef; step: Step | undefined }>();
  private correcting = false;
  private repeatsUntil = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly runtime: Runtime,
  ) {
    this.stepOf = watchForSteps(runtime.clock);
  }

  /** True while the clock goes over times that it has shown before, so that history holds older samples for them. */
  get isRepeating(): boolean {
    return this.runtime.clock.now() < this.repeatsUntil;
  }

  get hasWork(): boolean {
    return this.pending.size > 0 && !this.correcting;
  }

  holds(key: string): boolean {
    return this.pending.has(key);
  }

  /** The deployments to take up afresh, where the clock has stepped since the last call. */
  noticeStep(): Topology[] | undefined {
    const seconds = this.stepOf();
    if (seconds === 0) return undefined;
    this.runtime.log.warn({ seconds }, describeStep(seconds));
    this.repeatsUntil = Math.max(this.repeatsUntil, this.runtime.clock.now() - seconds);
    for (const [key, topology] of this.topologies) {
      const { step = { seconds: 0, before: topology } } = this.pending.get(key) ?? {};
      this.pending.set(key, { ref: topology.deployment, step: { ...step, seconds: step.seconds + seconds } });
    }
    return [...this.topologies.values()];
  }

  /** @param topology Undefined where the deployment is gone, or is another replica's. */
  follow(ref: DeploymentRef, topology: Topology | undefined): void {
    const key = deploymentKey(ref);
    if (!topology) {
      for (const map of [this.topologies, this.pending]) map.delete(key);
      return;
    }
    this.topologies.set(key, topology);
    if (!this.pending.has(key) && isAheadOfClock(topology, this.runtime.clock.now()))
      this.pending.set(key, { ref, step: undefined });
  }

  /** What fails stays pending, for the next call. */
  async correct(): Promise<void> {
    this.correcting = true;
    const pace = pacer();
    await forEachLimited([...this.pending], PARALLEL_CORRECTIONS, async ([key, entry]) => {
      await this.store
        .change(entry.ref, (change) => correctTimes(change, entry.step))
        .catch((error: unknown) => {
          if (!(error instanceof TidemarkError && error.code === 'not_found_error')) throw error;
        });
      await this.catalog.refresh();
      if (this.pending.get(key) === entry) this.pending.delete(key);
      await pace();
    }).finally(() => {
      this.correcting = false;
    });
  }
}
