import { durationText } from '../../util/duration.js';
import { type Draft, type Metric, type Part, percentStep } from '../draft.js';
import type { Field } from '../field.js';
import { cloudWatchInterval } from '../metrics.js';
import type { Alarm } from './alarms.js';

/* Step and simple policies. A simple one is a step policy with one step. */

interface Step {
  origin: Field;
  /** How far past the alarm's threshold it begins. */
  distance: number;
  adjustment: number;
}

function readSteps(policy: Field, sign: 1 | -1): Step[] {
  const given = policy.at('StepAdjustments').items();
  if (given.length === 0)
    return [{ origin: policy, distance: 0, adjustment: policy.at('ScalingAdjustment').whole(-1e6) }];
  const steps = given.flatMap((origin) => {
    const lower = origin.at('MetricIntervalLowerBound').given?.number() ?? Number.NEGATIVE_INFINITY;
    const upper = origin.at('MetricIntervalUpperBound').given?.number() ?? Number.POSITIVE_INFINITY;
    const [near, far] = sign > 0 ? [lower, upper] : [-upper, -lower];
    if (far > 0)
      return { origin, distance: Math.max(0, near), far, adjustment: origin.at('ScalingAdjustment').whole(-1e6) };
    origin.skip('it lies on the side of the threshold where the alarm is quiet');
    return [];
  });
  steps.sort((a, b) => a.distance - b.distance);
  for (const [index, { origin, far }] of steps.entries())
    if (far !== (steps[index + 1]?.distance ?? Number.POSITIVE_INFINITY))
      origin.note('no step begins where this one ends; here it holds until the next');
  return steps;
}

/** Stands for an alarm that is not among the files, so that the steps are kept all the same. */
export function absentAlarm(policy: Field, name: string): Alarm {
  const steps = policy.at('StepAdjustments').items();
  const reachesUp = steps.some((step) => !step.at('MetricIntervalUpperBound').exists);
  const isSimple = steps.length === 0;
  const named = policy.at('Alarms').items()[0]?.at('AlarmName').given?.text();
  const send = `the metric of ${named ? `the alarm ${named}` : "the policy's alarm"}, less the alarm's threshold`;
  policy.note(
    'its alarm is not among the files; add what "aws cloudwatch describe-alarms" prints, for its metric, side and threshold',
  );
  return {
    origin: policy,
    metric: { name: `${name}_breach`, scope: 'node', send },
    threshold: 0,
    sign: (isSimple ? policy.at('ScalingAdjustment').number() > 0 : reachesUp) ? 1 : -1,
    isInclusive: false,
    period: 60,
    stability: 0,
  };
}

/** 0.1 + 0.2 should be written 0.3. */
function edgeOf({ threshold, sign }: Alarm, { distance }: Step): number {
  return Number((threshold + sign * distance).toPrecision(15));
}

/** A threshold policy moves by steps, so a count is pushed for a target of 1 to follow. */
function addExact(draft: Draft, name: string, policy: Field, alarm: Alarm, steps: Step[]): void {
  const cases = steps.map((step) => `${step.adjustment} from ${edgeOf(alarm, step)} ${alarm.sign > 0 ? 'up' : 'down'}`);
  const send = `the count to have, by this value: ${alarm.metric.send}. It is ${cases.join(', then ')}, after ${durationText(alarm.period + alarm.stability)}, and otherwise the present count`;
  const pace = { out: { limit: Math.max(1, draft.bounds.max) }, in: { stability: '0s' } };
  const keys = {
    type: 'target',
    target: 1,
    aggregate: 'total',
    tolerance: '0%',
    time_statistic: 'maximum',
    window: '30s',
  };
  draft.addReader(policy, name, { name: `${name}_count`, scope: 'node', send }, { ...keys, ...pace });
}

/** A threshold policy adds above a value and removes below one, so an alarm that works the other way is mirrored. */
function mirrored(alarm: Alarm): Metric {
  const { name, send } = alarm.metric;
  const across = alarm.statistic ? ` (${alarm.statistic} over the instances)` : '';
  return { name: `minus_${name}`, scope: 'node', send: `the negative of ${send}${across}` };
}

function readingOf({ metric, statistic, period, sign }: Alarm, isMirrored: boolean): Part {
  if (isMirrored || !metric.query)
    return { statistic: isMirrored ? undefined : statistic, window: durationText(period) };
  // A polled point covers its period already. An average would let one high point breach for longer than that.
  const window = durationText(3 * cloudWatchInterval(period));
  return { statistic: sign > 0 ? 'minimumOfMinimums' : 'maximumOfMaximums', window };
}

/** Returns which way it scales, if it does. */
export function addSteps(draft: Draft, name: string, policy: Field, alarm: Alarm): 'out' | 'in' | undefined {
  const form = policy.at('AdjustmentType').choice('ChangeInCapacity', 'PercentChangeInCapacity', 'ExactCapacity');
  const all = readSteps(policy, alarm.sign);
  if (form === 'ExactCapacity' && all.length > 0) {
    addExact(draft, name, policy, alarm, all);
    return undefined;
  }
  const first = all.find(({ adjustment }) => adjustment !== 0);
  if (!first) {
    policy.note('not converted: it changes nothing');
    return undefined;
  }
  const way = Math.sign(first.adjustment);
  const steps: Step[] = [];
  for (const step of all.slice(all.indexOf(first))) {
    if (step.adjustment * way > 0 && step.distance !== steps.at(-1)?.distance) steps.push(step);
    else step.origin.note('not converted: the step before it holds here too');
  }
  const least = policy.first('MinAdjustmentMagnitude', 'MinAdjustmentStep');
  if (least && least.whole() > 1 && form !== 'ChangeInCapacity')
    least.note('not converted: a share is at least 1 here');

  const isMirrored = way !== alarm.sign;
  const [side, verb, strict, inclusive] =
    way > 0 ? ['high', 'add', 'above', 'at_least'] : ['low', 'remove', 'below', 'at_most'];
  const [band, ...further] = steps.map((step): Part => {
    const size = Math.abs(step.adjustment);
    return {
      [step.distance > 0 || alarm.isInclusive ? inclusive : strict]: (isMirrored ? -1 : 1) * edgeOf(alarm, step),
      [verb]: form === 'ChangeInCapacity' ? size : percentStep(size),
    };
  });
  // Toward scale-in, silence can only be made to count as 0.
  const silence = way > 0 ? 'breach' : !isMirrored && edgeOf(alarm, first) > 0 ? 'zero' : undefined;
  // Else an alarm on a metric that is published only now and then would be blind, and hold back every scale-in.
  const calm = way > 0 && !isMirrored && edgeOf(alarm, first) >= (alarm.isInclusive ? Number.MIN_VALUE : 0);
  const missing = { breaching: silence, notBreaching: calm ? 'zero' : undefined };
  if (alarm.missing === 'breaching' && !silence)
    alarm.origin.at('TreatMissingData').note('not converted: without data the count stays');
  draft.addReader(alarm.origin, name, isMirrored ? mirrored(alarm) : alarm.metric, {
    type: 'threshold',
    ...readingOf(alarm, isMirrored),
    stability: durationText(alarm.stability),
    missing: alarm.missing && missing[alarm.missing],
    [side]: { ...band, steps: further.length > 0 ? further : undefined },
  });
  return way > 0 ? 'out' : 'in';
}
