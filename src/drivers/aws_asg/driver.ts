import type { AwsSession } from '../../net/aws/session.js';
import { messageOf } from '../../util/errors.js';
import { listNames, quote } from '../../util/text.js';
import { awsCountCode, type TargetSession } from '../aws-target.js';
import type { DriverContext } from '../definition.js';
import { type CountChange, type CountCode, CountDiffers, FatalDriverError, type TargetStatus } from '../driver.js';
import { addressesOf } from './addresses.js';
import type { GroupSpec } from './definition.js';
import { AUTO_SCALING, capacityOf, describeGroup, type Group, launchFailure, type Member } from './group.js';
import { planRemovals } from './removals.js';
import { rivalsOf } from './rivals.js';

const idsOf = (members: readonly Member[]): string[] => members.map(({ id }) => id);

/** Why the group would not go to that count. AWS accepts one that a suspended process keeps it from reaching. */
function obstacle({ desired, bounds: { min, max }, suspended }: Group, to: number): string | undefined {
  if (to < min) return `its own minimum size is ${min}`;
  if (to > max) return `its own maximum size is ${max}`;
  const needed = to > desired ? 'Launch' : 'Terminate';
  return to !== desired && suspended.includes(needed) ? `its ${needed} process is suspended` : undefined;
}

async function setCount(session: TargetSession, name: string, { to, expected, choice }: CountChange): Promise<void> {
  const group = await describeGroup(session, name);
  if (expected !== undefined && ![expected, to].includes(group.desired)) throw new CountDiffers(group.desired);
  const cause = obstacle(group, to);
  if (cause) throw new FatalDriverError(`the group ${quote(name)} cannot go to ${to}, as ${cause}`);
  for (const { id } of choice && to < group.desired ? planRemovals(group, to, choice) : [])
    await session.write(AUTO_SCALING, 'TerminateInstanceInAutoScalingGroup', (client) =>
      client.terminateInstanceInAutoScalingGroup({ InstanceId: id, ShouldDecrementDesiredCapacity: true }),
    );
  // Even where it seems to have that count, since what was read may have been out of date.
  await session.write(AUTO_SCALING, 'SetDesiredCapacity', (client) =>
    client.setDesiredCapacity({ AutoScalingGroupName: name, DesiredCapacity: to, HonorCooldown: false }),
  );
}

/** AWS then terminates the instance and launches another, and the desired capacity stays. */
async function markUnhealthy(session: TargetSession, name: string, instance: string): Promise<void> {
  const { members, suspended } = await describeGroup(session, name);
  // The call names no group, so it would reach an instance of any other.
  if (!idsOf(members).includes(instance)) throw new FatalDriverError(`${instance} has left the group ${quote(name)}`);
  const stuck = ['ReplaceUnhealthy', 'Terminate', 'Launch'].find((process) => suspended.includes(process));
  if (stuck) throw new FatalDriverError(`the group cannot replace ${instance} while ${stuck} is suspended`);
  await session.write(AUTO_SCALING, 'SetInstanceHealth', (client) =>
    // The heal policy has a grace period of its own.
    client.setInstanceHealth({ InstanceId: instance, HealthStatus: 'Unhealthy', ShouldRespectGracePeriod: false }),
  );
}

async function shortfall(session: AwsSession, { name, desired, members, suspended }: Group): Promise<string[]> {
  const capacity = capacityOf(members);
  if (capacity >= desired) return [];
  const cause = suspended.includes('Launch')
    ? 'its Launch process is suspended'
    : await launchFailure(session, name).catch((error: unknown) => `the cause is unknown: ${messageOf(error)}`);
  return cause ? [`the group has launched ${capacity} of ${desired}: ${cause}`] : [];
}

function suspensions({ suspended }: Group, unready: readonly string[]): string[] {
  const stuck = ['ReplaceUnhealthy', 'Terminate'].find((process) => suspended.includes(process));
  const warnings =
    stuck && unready.length > 0 ? [`nothing replaces ${listNames(unready)} while ${stuck} is suspended`] : [];
  if (suspended.includes('AddToLoadBalancer'))
    warnings.push('new instances get no traffic while AddToLoadBalancer is suspended');
  return warnings;
}

async function read(session: AwsSession, { name, host_names }: GroupSpec): Promise<TargetStatus> {
  const group = await describeGroup(session, name);
  const { desired: count, bounds, members, draining, weighted } = group;
  const inState = (state: Member['state']): string[] => idsOf(members.filter((member) => member.state === state));
  const { addresses, failure } = host_names ? await addressesOf(session, name, idsOf([...members, ...draining])) : {};
  return {
    count,
    bounds,
    // Beside a count of capacity units, a list of instances would always seem short.
    ready: weighted ? undefined : inState('ready'),
    unready: inState('unready'),
    draining: idsOf(draining),
    protected: idsOf(members.filter((member) => member.protected)),
    addresses,
    warnings: [...(await shortfall(session, group)), ...suspensions(group, inState('unready'))].concat(failure ?? []),
  };
}

export function groupDriver(spec: GroupSpec, context: DriverContext): CountCode {
  return awsCountCode(spec, context, {
    setCount: (session, change) => setCount(session, spec.name, change),
    read: (session) => read(session, spec),
    markUnhealthy: (session, instance) => markUnhealthy(session, spec.name, instance),
    obstacles: (session) => rivalsOf(session, spec.name),
  });
}
