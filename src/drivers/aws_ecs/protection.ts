import type { AwsSession } from '../../net/aws/session.js';
import { chunked } from '../../util/concurrency.js';
import { listNames } from '../../util/text.js';
import { FatalDriverError, type InstanceChoice } from '../driver.js';
import type { ServiceSpec } from './definition.js';
import { CONTAINERS, idOf, TASKS_IN_A_CALL, type Task } from './service.js';

/*
 * ECS cannot stop a task and lower the count in one call, and between two calls it would stop another or start a new one.
 * So the tasks that are to stay are protected while the count falls, which leaves ECS only the chosen ones.
 */

const UPDATES_IN_A_CALL = 10;
/** After a crash, nobody lifts the protection. */
export const SHIELD_MINUTES = 5;

/** A chosen task has protected itself, and no other may go in its place. */
export class ChosenIsProtected extends FatalDriverError {}

/** By protected task, when its protection ends. */
export async function protections(
  session: AwsSession,
  { cluster }: ServiceSpec,
  ids: readonly string[],
): Promise<Map<string, number | undefined>> {
  const found = new Map<string, number | undefined>();
  for (const tasks of chunked(ids, TASKS_IN_A_CALL)) {
    const { protectedTasks = [] } = await session.call(CONTAINERS, 'GetTaskProtection', (client) =>
      client.getTaskProtection({ cluster, tasks }),
    );
    for (const { taskArn, protectionEnabled, expirationDate } of protectedTasks)
      if (protectionEnabled) found.set(idOf(taskArn), expirationDate?.getTime());
  }
  return found;
}

/** The protections that one scale-in sets. Those that tasks have set for themselves are never changed. */
export class Shield {
  /** By task, when the protection that was set here ends. */
  private readonly raised = new Map<string, number | undefined>();
  /** How many tasks ECS will keep, however low the count. */
  staying = 0;

  constructor(
    private readonly session: AwsSession,
    private readonly spec: ServiceSpec,
  ) {}

  get isRaised(): boolean {
    return this.raised.size > 0;
  }

  async raise(tasks: readonly Task[], to: number, { remove, keep }: InstanceChoice): Promise<void> {
    const ids = tasks.map(({ id }) => id);
    const already = await protections(this.session, this.spec, ids);
    const barred = remove.filter((id) => already.has(id));
    if (barred.length > 0)
      throw new ChosenIsProtected(`${listNames(barred)} may not be removed, because of task protection`);
    const kept = ids.filter((id) => keep.includes(id) && !already.has(id));
    const others = tasks
      .filter(({ id, state }) => state !== 'starting' && !already.has(id) && !keep.includes(id) && !remove.includes(id))
      .sort((a, b) => Number(b.state === 'ready') - Number(a.state === 'ready'))
      .slice(0, Math.max(0, to - already.size - kept.length));
    for (const some of chunked([...kept, ...others.map(({ id }) => id)], UPDATES_IN_A_CALL))
      await this.update(some, true);
    this.staying = already.size + this.raised.size;
  }

  async lift(): Promise<void> {
    const present = await protections(this.session, this.spec, [...this.raised.keys()]);
    // One that ends at another time has been set by its task since.
    const ours = [...present].filter(([id, ends]) => this.raised.get(id) === ends).map(([id]) => id);
    for (const some of chunked(ours, UPDATES_IN_A_CALL)) await this.update(some, false);
  }

  private async update(tasks: string[], protectionEnabled: boolean): Promise<void> {
    const expiresInMinutes = protectionEnabled ? SHIELD_MINUTES : undefined;
    const { protectedTasks = [], failures = [] } = await this.session.call(
      CONTAINERS,
      'UpdateTaskProtection',
      (client) =>
        client.updateTaskProtection({ cluster: this.spec.cluster, tasks, protectionEnabled, expiresInMinutes }),
    );
    if (!protectionEnabled) return;
    for (const { taskArn, expirationDate } of protectedTasks) this.raised.set(idOf(taskArn), expirationDate?.getTime());
    const [failure] = failures;
    if (failure) throw new Error(`${idOf(failure.arn)} could not be protected: ${failure.reason}`);
  }
}
