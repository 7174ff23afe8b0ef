import type { OperationName } from '../drivers/driver.js';
import type { InstanceGraph } from '../model/instance-graph.js';
import { type InstanceRecord, type InstanceState, isRunning } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { failureOf, type Run, WorkFailed } from './run.js';
import type { Tasks } from './tasks.js';

export interface Removal {
  signal: AbortSignal;
  /**
   * `stop`: a failed `stop` puts the instance back in service. `insist`: it goes on to `delete`.
   * Either way one that cannot be deleted is marked `failed`, unless failures are ignored.
   */
  onFailure: 'stop' | 'insist' | 'ignore';
  /** Whether its record stays, as `deleted`. */
  keep: boolean;
  /** Set where it had left the count before, and so does not go back in service. */
  leftover?: boolean;
}

const STATES: Record<OperationName, [during: InstanceState, after: InstanceState]> = {
  create: ['creating', 'created'],
  configure: ['configuring', 'configured'],
  start: ['starting', 'started'],
  stop: ['stopping', 'stopped'],
  delete: ['deleting', 'deleting'],
};
const INSTALL_ORDER: InstanceState[] = [
  'deleted',
  'uninitialized',
  'creating',
  'created',
  'configuring',
  'configured',
  'starting',
  'started',
];
const MAY_BE_RUNNING: InstanceState[] = ['starting', 'started', 'restarting', 'stopping', 'failed'];

/** Whether bringing it up can go on from where it is. */
export function isOnItsWayUp({ state }: InstanceRecord): boolean {
  return INSTALL_ORDER.includes(state);
}

/** Takes one instance through its stages. Its stored state says where a resumed run picks up. */
export class Lifecycle {
  constructor(
    private readonly run: Run,
    private readonly graph: InstanceGraph,
    private readonly tasks: Tasks,
    private readonly name: string,
  ) {}

  private get instance(): InstanceRecord {
    return this.graph.instance(this.name) as InstanceRecord;
  }

  /** @param abandoned Asked between stages, so that a doomed scale-out builds no further. */
  async bringUp(abandoned: () => boolean): Promise<void> {
    const { signal } = this.run;
    for (const stage of ['create', 'configure', 'start'] as const) {
      const reached = INSTALL_ORDER.indexOf(this.instance.state);
      const begins = INSTALL_ORDER.indexOf(STATES[stage][0]);
      if (reached < 0 || reached > begins) continue;
      // One that has begun is carried on even so, because its command may still be running.
      if (reached < begins && abandoned()) return;
      if (reached < begins) signal.throwIfAborted();
      if ((await this.perform(stage, signal, false)) || stage === 'start') await this.update(STATES[stage][1]);
    }
  }

  async takeDown({ signal, onFailure, keep, leftover }: Removal): Promise<void> {
    const insist = onFailure !== 'stop';
    const built = this.instance.state !== 'uninitialized' && this.instance.state !== 'deleted';
    const deletes = this.tasks.ofStage(this.instance, 'delete').length > 0;
    let mayServe = isRunning(this.instance);
    const giveUp = async (failure: string | undefined, state: InstanceState): Promise<void> => {
      if (failure === undefined || (onFailure === 'ignore' && !signal.aborted)) return;
      await this.update(state);
      if (mayServe && state === 'failed') await this.doubt();
      throw new WorkFailed(failure);
    };
    if (isRunning(this.instance)) signal.throwIfAborted();
    if (MAY_BE_RUNNING.includes(this.instance.state)) {
      const failure = await failureOf(async () => {
        if (!(await this.perform('stop', signal, insist))) return;
        mayServe = false;
        if (deletes) await this.update('stopped');
      });
      // With no `delete` to follow, forgetting the instance would leave it running unseen.
      if (!insist || !deletes) await giveUp(failure, insist || leftover ? 'failed' : 'started');
    }
    const afterFailure = !insist && !leftover && this.servesUntilDeleted() ? 'started' : 'failed';
    if (built) await giveUp(await failureOf(() => this.perform('delete', signal, insist)), afterFailure);
    if (!keep || this.instance.state !== 'deleted') await this.remove(keep);
  }

  /** One that a heal could not stop may recover and take load. Its samples then bring it back into the count. */
  private async doubt(): Promise<void> {
    const { run, graph, name } = this;
    if (run.execution.workflow !== 'heal' || graph.template(this.instance.node)) return;
    const saved = await run.transact(async (change) => {
      const current = (await change.instance(name)) as InstanceRecord;
      return change.saveInstance({ ...current, refusal: { at: change.now, doubted: true, inHeal: true } });
    });
    graph.put(saved);
  }

  /**
   * With no `stop`, an instance whose `delete` fails may still carry load. It must stay in the count, or a policy would
   * see only part of the load, and its next scale-out would begin by deleting instances that are needed.
   */
  private servesUntilDeleted(): boolean {
    const { instance, graph, run, tasks } = this;
    return (
      run.execution.workflow === 'scale' &&
      !graph.template(instance.node) &&
      tasks.ofStage(instance, 'stop').length === 0
    );
  }

  /**
   * False where the stage has nothing to run.
   * @param insist Whether to go on past a failure. Then only that of the stage's own operation counts.
   */
  private async perform(stage: OperationName, signal: AbortSignal, insist: boolean): Promise<boolean> {
    const mayRefuse = stage === 'stop' && !insist && this.run.execution.workflow === 'scale';
    const tasks = this.tasks.ofStage(this.instance, stage, mayRefuse);
    if (tasks.length === 0) return false;
    await this.update(STATES[stage][0], stage);
    for (const task of tasks) {
      const failure = await failureOf(() => task.run(signal));
      if (failure !== undefined && (task.main || !insist)) throw new WorkFailed(failure);
    }
    return true;
  }

  /** What it held and could not be deleted alone has gone with it. */
  private async remove(keep: boolean): Promise<void> {
    const gone = this.graph
      .subtree(this.instance)
      .filter(({ state, instance }) => !keep || state !== 'deleted' || instance === this.name);
    const kept = await this.run.transact(async (change) => {
      const saved: InstanceRecord[] = [];
      for (const { instance } of gone) {
        if (keep) saved.push(await change.retireInstance(instance));
        else await change.deleteInstance(instance);
      }
      await this.report(change, 'instance_deleted', keep ? 'is deleted' : 'is removed');
      return saved;
    });
    for (const record of gone) this.graph.delete(record);
    for (const record of kept) this.graph.put(record);
  }

  /** Reads the row afresh, since the supervisor may have replaced the instance's process meanwhile. */
  private async update(state: InstanceState, stage?: OperationName): Promise<void> {
    const saved = await this.run.transact(async (change) => {
      const current = (await change.instance(this.name)) as InstanceRecord;
      if (current.state === state) return current;
      // A blueprint's operations each tell of their own start.
      if (stage && this.graph.template(current.node)) await this.report(change, 'workflow_node_event', `is ${state}`);
      else if (stage) await this.report(change, 'task_started', `is ${state}`, stage);
      // A drain tells of its own instances that come back, which have not started anew.
      if (state === 'started' && !current.drain) await this.report(change, 'instance_started', 'is started');
      return change.saveInstance({
        ...current,
        state,
        startedAt: state === 'started' ? change.now : current.startedAt,
        refusal: state === 'stopped' ? undefined : current.refusal,
      });
    });
    this.graph.put(saved);
  }

  private async report(change: DeploymentChange, type: string, news: string, operation?: OperationName): Promise<void> {
    const { node, instance } = this.instance;
    if (!this.graph.isGroup(node))
      await this.run.event(change, { type, node, instance, operation, message: `${instance} ${news}` });
  }
}
