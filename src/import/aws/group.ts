import { durationText } from '../../util/duration.js';
import { type Bounds, Draft, replicas } from '../draft.js';
import type { Field } from '../field.js';
import { type GroupReference, groupTarget } from '../targets.js';
import { alarmsOf, readAlarm } from './alarms.js';
import type { GroupParts } from './replies.js';
import { addScheduledActions } from './scheduled-actions.js';
import { absentAlarm, addSteps } from './steps.js';
import { addTracking, configurationOf } from './tracking.js';

const DEFAULT_COOLDOWN = 300;
const GUESSED_BOUNDS = { min: 1, max: 10 };
const SCALING_PROCESSES = ['Launch', 'Terminate', 'AlarmNotification', 'ScheduledActions'];

function referenceOf({ name, group, policies }: GroupParts): GroupReference {
  const arn = group?.at('AutoScalingGroupARN').given ?? policies[0]?.at('PolicyARN').given;
  return { name, region: arn?.text().split(':')[3] || undefined };
}

function boundsOf({ origin, group }: GroupParts): Bounds {
  if (!group) {
    origin.note(
      `the bounds of ${GUESSED_BOUNDS.min} and ${GUESSED_BOUNDS.max} are a guess; add what "aws autoscaling describe-auto-scaling-groups" prints`,
    );
    return { ...GUESSED_BOUNDS };
  }
  const overrides = group.at('MixedInstancesPolicy', 'LaunchTemplate', 'Overrides').items();
  const unit = group.at('DesiredCapacityType').given?.text() ?? 'units';
  if (unit !== 'units' || overrides.some((override) => override.has('WeightedCapacity')))
    group.note(
      'its sizes and steps are in units of capacity, so its policies need metrics of the whole node; see docs/aws.md',
    );
  group.pass('CreatedTime', 'Tags', 'EnabledMetrics', 'ServiceLinkedRoleARN');
  const min = replicas(group.at('MinSize'));
  const desired = group.at('DesiredCapacity').given;
  return { initial: desired && replicas(desired), min, max: replicas(group.at('MaxSize'), min) };
}

function isSuspended(group: Field | undefined): boolean {
  const names = (group?.at('SuspendedProcesses').items() ?? []).map((process) => process.at('ProcessName'));
  const stopping = names.filter((name) => SCALING_PROCESSES.includes(String(name.peek())));
  for (const name of stopping) name.note(`${name.text()} is suspended; remove dry_run from the group to let it scale`);
  return stopping.length > 0;
}

function isConverted(policy: Field): boolean {
  if (policy.at('Enabled').given?.flag() === false) policy.skip('it is disabled');
  else if (policy.has('PredictiveScalingConfiguration')) policy.skip('to scale on a forecast, add an adaptive policy');
  else return true;
  return false;
}

export function convertGroup(parts: GroupParts): Draft {
  const { origin, group } = parts;
  const reference = referenceOf(parts);
  const draft = new Draft(origin, groupTarget(reference), boundsOf(parts));
  const policies = parts.policies.filter(isConverted);
  const defaultCooldown = (): number => group?.at('DefaultCooldown').given?.seconds() ?? DEFAULT_COOLDOWN;
  const warmups: number[] = [];
  const cooldowns = { out: [0], in: [0] };
  let lowering = 0;

  for (const policy of policies) {
    policy.at('PolicyType').given?.choice('TargetTrackingScaling', 'StepScaling', 'SimpleScaling');
    const isSimple = !configurationOf(policy) && policy.at('StepAdjustments').items().length === 0;
    const warmup = isSimple ? undefined : policy.at('EstimatedInstanceWarmup').given;
    const given = (warmup ?? group?.at('DefaultInstanceWarmup').given)?.seconds(-1) ?? -1;
    // AWS writes -1 for a warm-up that is not set.
    if (given >= 0 || !isSimple) warmups.push(given >= 0 ? given : defaultCooldown());
    if (configurationOf(policy)) continue;

    const name = policy.at('PolicyName').given?.text() ?? 'steps';
    const found = alarmsOf(policy, parts.alarms);
    const alarms =
      found.length > 0 ? found.flatMap((alarm) => readAlarm(alarm, reference) ?? []) : [absentAlarm(policy, name)];
    if (alarms.length === 0) policy.skip('none of its alarms is converted');
    for (const alarm of alarms) {
      const direction = addSteps(draft, name, policy, alarm);
      // An alarm that lasts starts its policy again each minute, but AWS repeats no step while instances warm up.
      const pause = direction === 'out' && alarm.metric.query ? Math.max(60, warmups.at(-1) ?? 0) : 60;
      const cooldown = isSimple ? (policy.at('Cooldown').given?.seconds() ?? defaultCooldown()) : pause;
      if (direction) cooldowns[direction].push(cooldown);
      if (direction === 'in') lowering++;
    }
  }
  const tracking = policies.flatMap((policy) => {
    const configuration = configurationOf(policy);
    return configuration ? { policy, configuration, lowers: !configuration.at('DisableScaleIn').flag() } : [];
  });
  const tracksDown = tracking.some(({ lowers }) => lowers);
  for (const { policy, configuration } of tracking) {
    const context = {
      group: reference,
      alarms: alarmsOf(policy, parts.alarms),
      othersLower: lowering > 0 || tracksDown,
    };
    addTracking(draft, policy.at('PolicyName').given?.text(), configuration, context);
  }
  if (lowering > (tracksDown ? 0 : 1))
    origin.note('on AWS any one alarm scales in; here all that can scale in must agree');
  addScheduledActions(draft, parts.actions);

  if (new Set(warmups).size > 1) origin.note('its policies have different warm-ups, and the node has the longest');
  if (warmups.length > 0) draft.target.keys.warmup = durationText(Math.max(...warmups));
  const waits = [cooldowns.out, cooldowns.in];
  if (waits.some((list) => new Set(list.slice(1)).size > 1 || (list.length > 1 && tracking.length > 0)))
    origin.note('a cooldown holds for all policies here, so each direction has the longest');
  const [after_out, after_in] = waits.map((list) => durationText(Math.max(...list)));
  draft.group.cooldown = after_out === after_in ? after_out : { after_out, after_in };
  if (isSuspended(group)) draft.group.dry_run = true;
  return draft;
}
