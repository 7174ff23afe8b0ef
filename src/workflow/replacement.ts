import { randomUUID } from 'node:crypto';
import { type InstanceDriver, Interrupted, type OperationContext } from '../drivers/driver.js';
import { crashesOf, type Incident } from '../model/incidents.js';
import type { DeploymentRecord, InstanceRecord } from '../model/records.js';
import type { DeploymentChange, NewEvent } from '../store/change.js';
import { messageOf } from '../util/errors.js';
import { forgetCrashes, noteIncident } from './incidents.js';
import type { WorkflowServices } from './run.js';

/** The supervisor keeps it up to date, so that a document which is mended during a wait counts for the next start. */
export interface Setting {
  deployment: DeploymentRecord;
  driver: InstanceDriver;
}

type Edit = Partial<InstanceRecord> & { events?: NewEvent[] };

/** The supervisor's work on one instance, outside any execution. It throws Interrupted once anything else has changed it. */
export class Replacement {
  constructor(
    private readonly setting: Setting,
    private instance: InstanceRecord,
    private readonly services: WorkflowServices,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * @param fault Undefined where an earlier replacement has left a process that may yet serve.
   * @param startAt Monotonic. Only the start waits, so that a load balancer hears of a dead process at once.
   */
  async run(fault: string | undefined, startAt: number): Promise<void> {
    const { clock, metrics } = this.services;
    const { instance: name, state } = this.instance;
    const message = `replacing ${name}: ${state === 'restarting' ? 'it has not come back yet' : fault}`;
    await this.update(({ now }) => ({
      state: 'restarting',
      startedAt: now,
      events: [{ type: 'instance_restarting', level: 'warning', message }],
    }));
    metrics.restarts.inc();
    const crashes = crashesOf(this.instance)?.count;
    try {
      if (fault !== undefined) await this.setting.driver.operations.stop?.({ ...this.context(), fault });
      await clock.sleep(startAt - clock.monotonic(), this.signal);
      // A scale-in may have taken the instance during those waits, and another may have its name by now.
      await this.update(({ now }) => ({ startedAt: now }));
      await this.setting.driver.operations.start?.(this.context());
    } catch (error) {
      if (error instanceof Interrupted) throw error;
      const cause = messageOf(error);
      // A start that fails before there is a process, or in its hook, keeps the instance down just the same.
      if (crashesOf(this.instance)?.count === crashes)
        await this.report({ type: 'crash', crash: { run: randomUUID(), cause, output: '' } });
      return this.tell({ type: 'task_failed', level: 'error', message: `${name} did not start again: ${cause}` });
    }
    await this.update(({ now }) => ({
      state: 'started',
      startedAt: now,
      events: [{ type: 'instance_started', message: `${name} is started` }],
    }));
  }

  forgetCrashes(): Promise<void> {
    return this.update(() => forgetCrashes(this.instance));
  }

  private context(): OperationContext {
    return {
      deployment: this.setting.deployment,
      instance: this.instance,
      executionId: undefined,
      attempt: 1,
      signal: this.signal,
      remember: (properties) => this.update(() => ({ properties: { ...this.instance.properties, ...properties } })),
      pushToken: () => this.services.issuePushToken(this.instance, 'start'),
      output: (message) => this.tell({ type: 'output', message }),
      report: (incident) => this.report(incident),
    };
  }

  private tell(event: NewEvent): Promise<void> {
    return this.update(() => ({ events: [event] }));
  }

  private async report(incident: Incident): Promise<void> {
    await this.update((change, mask) => noteIncident(change, this.instance, incident, mask));
    if (incident.type === 'instance_killed') this.services.metrics.kills.inc();
  }

  /** A scale-in that takes the instance meanwhile raises its version, and no new process then gets past its gate. */
  private async update(
    edit: (change: DeploymentChange, mask: (text: string) => string) => Edit | Promise<Edit>,
  ): Promise<void> {
    const seen = this.instance;
    const { node, instance } = seen;
    const { store, secrets } = this.services;
    const { mask } = await secrets.maskerFor(seen);
    this.instance = await store.change(seen, async (change) => {
      const current = await change.instance(instance);
      if (current?.version !== seen.version || current.createdAt !== seen.createdAt)
        throw new Interrupted('the instance has changed');
      const { events = [], ...changes } = await edit(change, mask);
      await change.addEvents(...events.map((event) => ({ ...event, node, instance, message: mask(event.message) })));
      return change.saveInstance({ ...current, ...changes });
    });
  }
}
