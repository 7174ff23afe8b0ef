import type { ECS, Service as ServiceReply, Task as TaskReply } from '@aws-sdk/client-ecs';
import { LIMITS } from '../../model/limits.js';
import { instanceCount } from '../../model/schema-parts.js';
import type { Service } from '../../net/aws/sdk.js';
import type { AwsSession } from '../../net/aws/session.js';
import { chunked } from '../../util/concurrency.js';
import { quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { ServiceSpec } from './definition.js';

export const CONTAINERS: Service<ECS> = { name: 'ecs', load: async () => (await import('@aws-sdk/client-ecs')).ECS };
export const TASKS_IN_A_CALL = 100;

export type Described = ServiceReply & { desiredCount: number };

export interface Task {
  id: string;
  state: 'starting' | 'ready' | 'unready' | 'draining' | 'stopped';
  address: { host?: string; ip?: string };
  /** Where it has stopped without ever running: when, in milliseconds, and why. */
  failure?: { at: number; cause: string };
}

/** Docker names a container's host after so much of its ID. */
const SHORT_ID = 12;

export function idOf(arn = ''): string {
  return arn.slice(arn.lastIndexOf('/') + 1);
}

export async function describeService(session: AwsSession, { cluster, service }: ServiceSpec): Promise<Described> {
  const { services, failures } = await session.call(CONTAINERS, 'DescribeServices', (client) =>
    client.describeServices({ cluster, services: [service] }),
  );
  const [found] = services ?? [];
  const reason = failures?.[0]?.reason;
  if (!found && reason !== 'MISSING') throw new Error(`DescribeServices gave no service${reason ? `: ${reason}` : ''}`);
  if (found?.status !== 'ACTIVE')
    throw new FatalDriverError(`there is no active service ${quote(service)} in the cluster ${quote(cluster)}`);
  if (found.schedulingStrategy === 'DAEMON')
    throw new FatalDriverError(`${quote(service)} is a daemon service, whose count cannot be set`);
  const { data: desiredCount } = instanceCount.safeParse(found.desiredCount);
  if (desiredCount === undefined)
    throw new FatalDriverError(
      `the desired count of ${quote(service)} is ${found.desiredCount}, and must be from 0 to ${LIMITS.instancesPerNode}`,
    );
  return { ...found, desiredCount };
}

export function listTasks(
  session: AwsSession,
  { cluster, service: serviceName }: ServiceSpec,
  desiredStatus: 'RUNNING' | 'STOPPED',
): Promise<string[]> {
  return session.list(CONTAINERS, 'ListTasks', async (client, nextToken) => {
    const page = await client.listTasks({ cluster, serviceName, desiredStatus, nextToken });
    if (!page.taskArns) throw new Error('no list');
    return [page.taskArns, page.nextToken];
  });
}

/** @param checked The task definitions that are known to have a health check. */
function stateOf(task: TaskReply, checked: ReadonlySet<unknown>): Task['state'] {
  const { desiredStatus, lastStatus, healthStatus, taskDefinitionArn } = task;
  if (lastStatus === 'STOPPED' || lastStatus === 'DELETED') return 'stopped';
  if (desiredStatus === 'STOPPED') return 'draining';
  if (lastStatus !== 'RUNNING') return 'starting';
  if (healthStatus === 'UNHEALTHY') return 'unready';
  // ECS says UNKNOWN both before the first check has passed and where there is no check.
  return healthStatus !== 'HEALTHY' && checked.has(taskDefinitionArn) ? 'starting' : 'ready';
}

/** A task has an address of its own only in the network mode awsvpc. */
function addressOf({ attachments = [], containers = [] }: TaskReply): Task['address'] {
  const details = attachments.flatMap((attachment) => attachment.details ?? []);
  const [host, ip] = ['privateDnsName', 'privateIPv4Address'].map(
    (key) => details.find(({ name }) => name === key)?.value,
  );
  return ip
    ? { host, ip }
    : { host: containers.length === 1 ? containers[0]?.runtimeId?.slice(0, SHORT_ID) : undefined };
}

/** One that is too new for ECS to describe is left out. */
export async function describeTasks(session: AwsSession, { cluster }: ServiceSpec, arns: string[]): Promise<Task[]> {
  const replies: TaskReply[] = [];
  for (const tasks of chunked([...new Set(arns)].sort(), TASKS_IN_A_CALL)) {
    const reply = await session.call(CONTAINERS, 'DescribeTasks', (client) => client.describeTasks({ cluster, tasks }));
    replies.push(...(reply.tasks ?? []));
  }
  const checked = new Set(
    replies.filter(({ healthStatus }) => healthStatus?.endsWith('HEALTHY')).map((task) => task.taskDefinitionArn),
  );
  return replies
    .map((task) => ({
      id: idOf(task.taskArn),
      state: stateOf(task, checked),
      address: addressOf(task),
      failure:
        task.stopCode === 'TaskFailedToStart'
          ? { at: task.stoppingAt?.getTime() ?? 0, cause: task.stoppedReason ?? 'a task failed to start' }
          : undefined,
    }))
    .sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** Whether ECS is still to keep it running. */
export function isWanted({ state }: Task): boolean {
  return state !== 'draining' && state !== 'stopped';
}

/** In AWS's words, the latest reason why a task did not start, unless the service has been whole since. */
export function launchFailure(
  { events = [], deployments = [] }: Described,
  tasks: readonly Task[],
): string | undefined {
  const failed = deployments.find(({ status, rolloutState }) => status === 'PRIMARY' && rolloutState === 'FAILED');
  if (failed) return failed.rolloutStateReason ?? 'its deployment has failed';
  const told = events.map(({ createdAt, message = '' }) => ({ at: createdAt?.getTime() ?? 0, cause: message }));
  const steadyAt = Math.max(0, ...told.filter(({ cause }) => cause.includes('steady state')).map(({ at }) => at));
  return told
    .filter(({ cause }) => /unable to (place|consistently start)|failed to launch/.test(cause))
    .concat(tasks.flatMap(({ failure }) => failure ?? []))
    .filter(({ at }) => at > steadyAt)
    .sort((a, b) => b.at - a.at)[0]?.cause;
}
