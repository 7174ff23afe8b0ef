import type { AutoScaling, Instance } from '@aws-sdk/client-auto-scaling';
import { LIMITS } from '../../model/limits.js';
import { instanceCount } from '../../model/schema-parts.js';
import type { Service } from '../../net/aws/sdk.js';
import type { AwsSession } from '../../net/aws/session.js';
import { quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';

export const AUTO_SCALING: Service<AutoScaling> = {
  name: 'auto-scaling',
  load: async () => (await import('@aws-sdk/client-auto-scaling')).AutoScaling,
};

export interface Member {
  id: string;
  state: 'starting' | 'ready' | 'unready' | 'draining';
  protected: boolean;
  /** What it adds to the group's capacity. */
  weight: number;
}

export interface Group {
  name: string;
  desired: number;
  bounds: { min: number; max: number };
  /** Whether its capacity is in other units than instances. */
  weighted: boolean;
  suspended: string[];
  /** Those that count toward its capacity. */
  members: Member[];
  draining: Member[];
}

const RECENT_ACTIVITIES = 20;
/** One round of launches is several activities, of which only some may fail. */
const ONE_ROUND_MS = 60_000;

/** Undefined for one that is in the warm pool, on standby or gone. */
function stateOf({ LifecycleState, HealthStatus }: Instance): Member['state'] | undefined {
  const [stage = ''] = LifecycleState?.split(':') ?? [];
  if (stage === 'Pending') return 'starting';
  if (stage === 'InService') return HealthStatus?.toLowerCase() === 'unhealthy' ? 'unready' : 'ready';
  if (stage.includes('RootVolume')) return 'unready';
  return ['Terminating', 'Detaching', 'EnteringStandby'].includes(stage) ? 'draining' : undefined;
}

function memberOf(instance: Instance): Member | [] {
  const { InstanceId: id, ProtectedFromScaleIn, WeightedCapacity } = instance;
  const state = stateOf(instance);
  return id && state
    ? { id, state, protected: ProtectedFromScaleIn === true, weight: Number(WeightedCapacity) || 1 }
    : [];
}

export function capacityOf(members: readonly Member[]): number {
  return members.reduce((sum, { weight }) => sum + weight, 0);
}

export async function describeGroup(session: AwsSession, name: string): Promise<Group> {
  const groups = await session.list(AUTO_SCALING, 'DescribeAutoScalingGroups', async (client, NextToken) => {
    const page = await client.describeAutoScalingGroups({ AutoScalingGroupNames: [name], NextToken });
    if (!page.AutoScalingGroups) throw new Error('no list');
    return [page.AutoScalingGroups, page.NextToken];
  });
  const group = groups.find((each) => each.AutoScalingGroupName === name);
  if (!group) throw new FatalDriverError(`there is no Auto Scaling group ${quote(name)} in this account and region`);
  if (group.Status) throw new FatalDriverError(`the group ${quote(name)} is being deleted`);
  const { data: desired } = instanceCount.safeParse(group.DesiredCapacity);
  if (desired === undefined)
    throw new FatalDriverError(
      `the desired capacity of ${quote(name)} is ${group.DesiredCapacity}, and must be from 0 to ${LIMITS.instancesPerNode}`,
    );
  const all = (group.Instances ?? []).flatMap(memberOf).sort((a, b) => (a.id < b.id ? -1 : 1));
  const overrides = group.MixedInstancesPolicy?.LaunchTemplate?.Overrides ?? [];
  return {
    name,
    desired,
    bounds: { min: group.MinSize ?? 0, max: group.MaxSize ?? desired },
    weighted:
      (group.DesiredCapacityType ?? 'units') !== 'units' ||
      [...overrides, ...(group.Instances ?? [])].some(({ WeightedCapacity }) => Number(WeightedCapacity) > 1),
    suspended: (group.SuspendedProcesses ?? []).flatMap(({ ProcessName }) => ProcessName ?? []),
    members: all.filter(({ state }) => state !== 'draining'),
    draining: all.filter(({ state }) => state === 'draining'),
  };
}

/** In AWS's words, where a launch of the latest round has failed. */
export async function launchFailure(session: AwsSession, name: string): Promise<string | undefined> {
  const { Activities = [] } = await session.call(AUTO_SCALING, 'DescribeScalingActivities', (client) =>
    client.describeScalingActivities({ AutoScalingGroupName: name, MaxRecords: RECENT_ACTIVITIES }),
  );
  const launches = Activities.filter(({ Description = '' }) => /^Launching(?!.* into warm pool)/i.test(Description))
    .map((activity) => ({ ...activity, at: activity.StartTime?.getTime() ?? 0 }))
    .sort((a, b) => b.at - a.at);
  const failed = launches.find(({ StatusCode }) => StatusCode === 'Failed' || StatusCode === 'Cancelled');
  if (!failed || failed.at < (launches[0]?.at ?? 0) - ONE_ROUND_MS) return undefined;
  return failed.StatusMessage ?? failed.Description;
}
