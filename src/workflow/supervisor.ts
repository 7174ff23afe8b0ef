import { setMaxListeners } from 'node:events';
import { type Checks, type InstanceDriver, Interrupted } from '../drivers/driver.js';
import { instanceLogFile, rotateIfLarge } from '../drivers/log-files.js';
import { isSupervised } from '../model/driver-spec.js';
import { hasRecovered } from '../model/incidents.js';
import { type InstanceRecord, isCounted, type Topology } from '../model/records.js';
import { deploymentKey } from '../model/sample.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat } from '../util/clock.js';
import { groupBy } from '../util/collections.js';
import { Background } from '../util/concurrency.js';
import { TidemarkError } from '../util/errors.js';
import { Replacement, type Setting } from './replacement.js';
import type { WorkflowServices } from './run.js';

const ROUND_SECONDS = 0.5;
const LONGEST_RESTART_DELAY = 30;
/** A process that has lasted this long is replaced at once when it next dies. */
const STABLE_AFTER_SECONDS = 60;

interface Watch extends Checks, Setting {
  busy: boolean;
  restarts: number;
  restartedAt: number;
}

/** Keeps a supervised driver's processes running, whichever life of the server started them. */
export class Supervisor {
  private watches = new Map<string, Watch>();
  private readonly stopping = new AbortController();
  private readonly tasks: Background;
  private readonly loop: Loop;

  constructor(
    private readonly topologies: () => Iterable<Topology>,
    private readonly services: WorkflowServices,
    private readonly dataDir: string,
    private readonly runtime: Runtime,
  ) {
    const onError = (err: unknown): void => {
      // The deployment may have been deleted while a replacement waited.
      const isGone = err instanceof TidemarkError && err.code === 'not_found_error';
      if (!(err instanceof Interrupted || isGone)) runtime.log.error({ err }, 'a process could not be supervised');
    };
    setMaxListeners(0, this.stopping.signal);
    this.tasks = new Background(onError);
    this.loop = repeat(runtime.clock, ROUND_SECONDS, async () => this.round(), onError);
  }

  /** The processes keep running. */
  async stop(): Promise<void> {
    this.stopping.abort(new Interrupted('the server is stopping'));
    await this.loop.stop();
    await this.tasks.settled();
  }

  private round(): void {
    const earlier = this.watches;
    this.watches = new Map();
    for (const { deployment, nodes, instances } of this.topologies()) {
      let byNode: Map<string, InstanceRecord[]> | undefined;
      for (const { node, spec } of nodes) {
        if (!isSupervised(spec.driver)) continue;
        const driver = this.services.drivers(spec.driver, deployment) as InstanceDriver;
        byNode ??= groupBy(instances, (instance) => instance.node);
        for (const instance of byNode.get(node) ?? []) {
          // One that is being stopped may go on writing for hours.
          this.tasks.add(this.rotateLog(instance));
          if (!isCounted(instance)) continue;
          const key = `${deploymentKey(instance)}/${instance.instance}/${instance.createdAt}`;
          const known = earlier.get(key) ?? { busy: false, checkAt: 0, failedChecks: 0, restarts: 0, restartedAt: 0 };
          const watch = Object.assign(known, { deployment, driver });
          this.watches.set(key, watch);
          if (watch.busy) continue;
          watch.busy = true;
          this.tasks.add(
            this.tend(instance, watch).finally(() => {
              watch.busy = false;
            }),
          );
        }
      }
    }
  }

  private async rotateLog(instance: InstanceRecord): Promise<void> {
    rotateIfLarge(instanceLogFile(this.dataDir, instance));
  }

  private async tend(instance: InstanceRecord, watch: Watch): Promise<void> {
    const { clock } = this.runtime;
    if (clock.monotonic() - watch.restartedAt > STABLE_AFTER_SECONDS) watch.restarts = 0;
    const fault = await watch.driver.check?.(instance, watch);
    const isSound = fault === undefined && instance.state !== 'restarting';
    if (isSound && !hasRecovered(instance, clock.now())) return;
    const replacement = new Replacement(watch, instance, this.services, this.stopping.signal);
    if (isSound) return replacement.forgetCrashes();
    const pause = watch.restarts > 0 ? Math.min(LONGEST_RESTART_DELAY, 2 ** (watch.restarts - 1)) : 0;
    await replacement.run(fault, pause > 0 ? watch.restartedAt + pause : clock.monotonic());
    Object.assign(watch, { failedChecks: 0, restarts: watch.restarts + 1, restartedAt: clock.monotonic() });
  }
}
