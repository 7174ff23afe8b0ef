import type { AwsSession } from '../../net/aws/session.js';
import type { Clock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import { listNames } from '../../util/text.js';
import { awsCountCode, type TargetSession } from '../aws-target.js';
import type { DriverContext } from '../definition.js';
import {
  type CountChange,
  type CountCode,
  CountDiffers,
  FatalDriverError,
  type InstanceChoice,
  type TargetStatus,
} from '../driver.js';
import type { ServiceSpec } from './definition.js';
import { ChosenIsProtected, protections, SHIELD_MINUTES, Shield } from './protection.js';
import {
  CONTAINERS,
  type Described,
  describeService,
  describeTasks,
  isWanted,
  launchFailure,
  listTasks,
  type Task,
} from './service.js';

const LOOK_SECONDS = 3;
const MOST_LOOKS = 20;

const idsOf = (tasks: readonly Task[]): string[] => tasks.map(({ id }) => id);

class ServiceChange {
  private readonly shield: Shield;

  constructor(
    private readonly session: TargetSession,
    private readonly spec: ServiceSpec,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {
    this.shield = new Shield(session, spec);
  }

  async apply({ to, expected, choice }: CountChange): Promise<void> {
    const { session, spec, shield } = this;
    const service = await describeService(session, spec);
    const { desiredCount } = service;
    if (expected !== undefined && ![expected, to].includes(desiredCount)) throw new CountDiffers(desiredCount);
    try {
      if (choice && to < desiredCount) await this.steer(service, to, choice);
      // Even where it seems to have that count, since what was read may have been out of date.
      await session.write(CONTAINERS, 'UpdateService', (client) =>
        client.updateService({ cluster: spec.cluster, service: spec.service, desiredCount: to }),
      );
    } catch (error) {
      // Where the count may be falling, the tasks still need their protection.
      if (!session.mayHaveChanged) await shield.lift().catch(() => undefined);
      throw error;
    }
    if (!shield.isRaised) return;
    await this.liftOnceChosen(to).catch((error: unknown) => {
      this.signal.throwIfAborted();
      return choice?.warn(`the tasks that stay are protected for up to ${SHIELD_MINUTES} minutes: ${messageOf(error)}`);
    });
  }

  /** Has the chosen tasks go. Where that cannot be done, the count is lowered only if no task has to stay. */
  private async steer(
    { deployments = [], taskSets = [] }: Described,
    to: number,
    choice: InstanceChoice,
  ): Promise<void> {
    const { session, spec } = this;
    try {
      const tasks = (await describeTasks(session, spec, await listTasks(session, spec, 'RUNNING'))).filter(isWanted);
      if (deployments.length <= 1 && taskSets.length <= 1) return await this.shield.raise(tasks, to, choice);
      // Protecting the old tasks would hold the deployment up.
      const kept = idsOf(tasks).filter((id) => choice.keep.includes(id));
      const safe = await protections(session, spec, kept);
      const exposed = kept.filter((id) => !safe.has(id));
      if (exposed.length > 0)
        throw new FatalDriverError(`${listNames(exposed)} must stay, and a deployment is in progress`);
      await choice.warn('ECS chooses which tasks go, since a deployment is in progress');
    } catch (error) {
      this.signal.throwIfAborted();
      if (choice.keep.length > 0 || error instanceof ChosenIsProtected) throw error;
      await choice.warn(`ECS chooses which tasks go: ${messageOf(error)}`);
    }
  }

  private async liftOnceChosen(to: number): Promise<void> {
    const { session, spec, shield } = this;
    for (let looks = 0; looks < MOST_LOOKS; looks++) {
      if ((await listTasks(session, spec, 'RUNNING')).length <= Math.max(to, shield.staying)) return shield.lift();
      await this.clock.sleep(LOOK_SECONDS, this.signal);
    }
    throw new Error(`ECS has not begun to stop the others within ${MOST_LOOKS * LOOK_SECONDS} s`);
  }
}

async function read(session: AwsSession, spec: ServiceSpec): Promise<TargetStatus> {
  const service = await describeService(session, spec);
  const count = service.desiredCount;
  let tasks: Task[];
  try {
    const arns = [...(await listTasks(session, spec, 'RUNNING')), ...(await listTasks(session, spec, 'STOPPED'))];
    tasks = await describeTasks(session, spec, arns);
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    return { count, ready: undefined, listFailure: error };
  }
  const inState = (state: Task['state']): string[] => idsOf(tasks.filter((task) => task.state === state));
  const [ready, unready] = [inState('ready'), inState('unready')];
  const running = service.runningCount ?? 0;
  const cause = running < count && launchFailure(service, tasks);
  const warnings = cause ? [`the service runs ${running} of ${count} tasks: ${cause}`] : [];
  // ECS itself keeps a protected task, so the rest of the status holds without this.
  const held = await protections(session, spec, idsOf(tasks.filter(isWanted))).catch(
    (error: unknown) => void warnings.push(`it is unknown which tasks are protected: ${messageOf(error)}`),
  );
  const living = tasks.filter(({ state }) => state !== 'stopped');
  const addresses = Object.fromEntries(living.map(({ id, address }) => [id, address]));
  return {
    count,
    ready,
    unready,
    draining: inState('draining'),
    protected: held && [...held.keys()],
    addresses,
    warnings,
  };
}

export function serviceDriver(spec: ServiceSpec, context: DriverContext): CountCode {
  return awsCountCode(spec, context, {
    setCount: (session, change, signal) => new ServiceChange(session, spec, context.clock, signal).apply(change),
    read: (session) => read(session, spec),
  });
}
