import { setMaxListeners } from 'node:events';
import { type Checks, type InstanceDriver, Interrupted } from '../drivers/driver.js';
import { instanceLogFile, rotateIfLarge } from '../drivers/log-files.js';
import { isSupervised } from '../model/driver-spec.js';
import { type DeploymentRecord, type InstanceRecord, isCounted, type Topology } from '../model/records.js';
import { deploymentKey } from '../model/sample.js';
import type { NewEvent } from '../store/change.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat } from '../util/clock.js';
import { groupBy } from '../util/collections.js';
import { Background } from '../util/concurrency.js';
import { messageOf } from '../util/errors.js';
import type { WorkflowServices } from './run.js';

const ROUND_SECONDS = 0.5;
const LONGEST_RESTART_DELAY = 30;
/** A process that has lasted this long is replaced at once when it next dies. */
const STABLE_AFTER_SECONDS = 60;

interface Watch extends Checks {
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
      if (!(err instanceof Interrupted)) runtime.log.error({ err }, 'a process could not be supervised');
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
        byNode ??= groupBy(instances.filter(isCounted), (instance) => instance.node);
        for (const instance of byNode.get(node) ?? []) {
          const key = `${deploymentKey(instance)}/${instance.instance}/${instance.createdAt}`;
          const watch = earlier.get(key) ?? { busy: false, checkAt: 0, failedChecks: 0, restarts: 0, restartedAt: 0 };
          this.watches.set(key, watch);
          if (watch.busy) continue;
          watch.busy = true;
          this.tasks.add(
            this.tend(deployment, driver, instance, watch).finally(() => {
              watch.busy = false;
            }),
          );
        }
      }
    }
  }

  private async tend(
    deployment: DeploymentRecord,
    driver: InstanceDriver,
    instance: InstanceRecord,
    watch: Watch,
  ): Promise<void> {
    const now = this.runtime.clock.monotonic();
    if (now - watch.restartedAt > STABLE_AFTER_SECONDS) watch.restarts = 0;
    if (watch.restarts > 0 && now < watch.restartedAt + Math.min(LONGEST_RESTART_DELAY, 2 ** (watch.restarts - 1)))
      return;
    const fault = instance.state === 'restarting' ? 'it has not come back yet' : await driver.check?.(instance, watch);
    if (fault === undefined) return rotateIfLarge(instanceLogFile(this.dataDir, instance));
    await this.replace(deployment, driver, instance, fault);
    Object.assign(watch, {
      failedChecks: 0,
      restarts: watch.restarts + 1,
      restartedAt: this.runtime.clock.monotonic(),
    });
  }

  private async replace(
    deployment: DeploymentRecord,
    { operations }: InstanceDriver,
    seen: InstanceRecord,
    fault: string,
  ): Promise<void> {
    const { store, issuePushToken } = this.services;
    const { node, instance: name } = seen;
    let instance = seen;
    // A scale-in that takes the instance meanwhile raises its version, and no new process then gets past its gate.
    const update = async (changes: (now: number) => Partial<InstanceRecord>, event?: NewEvent): Promise<void> => {
      instance = await store.change(seen, async (change) => {
        const current = await change.instance(name);
        if (current?.version !== instance.version || current.createdAt !== seen.createdAt)
          throw new Interrupted('the instance has changed');
        if (event) await change.addEvents({ ...event, node, instance: name });
        return change.saveInstance({ ...current, ...changes(change.now) });
      });
    };

    await update((startedAt) => ({ state: 'restarting', startedAt }), {
      type: 'instance_restarting',
      level: 'warning',
      message: `replacing ${name}: ${fault}`,
    });
    this.runtime.metrics.restarts.inc();
    try {
      for (const operation of [operations.stop, operations.start]) {
        await operation?.({
          deployment,
          instance,
          executionId: undefined,
          attempt: 1,
          signal: this.stopping.signal,
          remember: (properties) => update(() => ({ properties: { ...instance.properties, ...properties } })),
          pushToken: () => issuePushToken(instance, 'start'),
          ...{ report: async () => undefined },
          output: (message) => update(() => ({}), { type: 'output', message }),
        });
      }
    } catch (error) {
      if (error instanceof Interrupted) throw error;
      return update(() => ({}), {
        type: 'task_failed',
        level: 'error',
        message: `${name} did not start again: ${messageOf(error)}`,
      });
    }
    await update((startedAt) => ({ state: 'started', startedAt }), {
      type: 'instance_started',
      message: `${name} is started`,
    });
  }
}
