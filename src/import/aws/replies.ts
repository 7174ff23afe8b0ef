import { groupBy } from '../../util/collections.js';
import { member } from '../../util/json.js';
import type { Field } from '../field.js';

/** All that the files say of one Auto Scaling group. */
export interface GroupParts {
  name: string | undefined;
  /** The first of them, to say things of the whole by. */
  origin: Field;
  group: Field | undefined;
  policies: Field[];
  actions: Field[];
  /** Those of every group. */
  alarms: Field[];
}

/** The list of each `describe` command's reply. */
const LISTS = ['AutoScalingGroups', 'ScalingPolicies', 'ScheduledUpdateGroupActions', 'MetricAlarms'];

/** Items are told by their keys, since `--query` and `--cli-input-json` have them without the list around them. */
function kindOf(item: Field): 'policy' | 'action' | 'alarm' | 'group' | undefined {
  if (item.has('PolicyName', 'PolicyType', 'AdjustmentType', 'TargetTrackingConfiguration', 'TargetValue'))
    return 'policy';
  if (item.has('ScheduledActionName')) return 'action';
  if (item.has('ComparisonOperator')) return 'alarm';
  return item.has('AutoScalingGroupName') && item.has('MaxSize') ? 'group' : undefined;
}

function itemsIn(object: Field): Field[] {
  if (!object.has(...LISTS)) return [object];
  object.at('NextToken').given?.skip('this is one page of a longer reply, so something may be missing');
  object.pass('ResponseMetadata');
  return LISTS.flatMap((list) => object.at(list).items());
}

export function groupsIn(objects: Field[]): GroupParts[] {
  const items = objects.flatMap(itemsIn).filter(kindOf);
  const nameOf = (item: Field): string | undefined => item.at('AutoScalingGroupName').given?.text();
  const owned = items.filter((item) => kindOf(item) !== 'alarm');
  for (const item of owned)
    if (member(item.peek(), 'ServiceNamespace') !== undefined)
      item.refuse('this is of Application Auto Scaling; convert takes the policies of an EC2 Auto Scaling group');
  const names = [...new Set(owned.flatMap((item) => nameOf(item) ?? []))];
  // A policy's own file does not name its group.
  const byGroup = groupBy(owned, (item) => nameOf(item) ?? (names.length === 1 ? names[0] : undefined));
  const alarms = items.filter((item) => kindOf(item) === 'alarm');
  return [...byGroup].map(([name, parts]) => {
    const ofKind = (kind: string): Field[] => parts.filter((item) => kindOf(item) === kind);
    const [group] = ofKind('group');
    return {
      name,
      origin: group ?? (parts[0] as Field),
      group,
      policies: ofKind('policy'),
      actions: ofKind('action'),
      alarms,
    };
  });
}
