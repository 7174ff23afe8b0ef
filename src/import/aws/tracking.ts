import { durationText } from '../../util/duration.js';
import { own } from '../../util/text.js';
import type { Draft, Metric } from '../draft.js';
import type { Field } from '../field.js';
import { instanceMetric } from '../metrics.js';
import type { GroupReference } from '../targets.js';
import { metricOf, passAlarmState, periodOf, stabilityOf } from './alarms.js';

const PREDEFINED: Record<string, string> = {
  ASGAverageCPUUtilization: 'CPUUtilization',
  ASGAverageNetworkIn: 'NetworkIn',
  ASGAverageNetworkOut: 'NetworkOut',
  ALBRequestCountPerTarget: 'RequestCountPerTarget',
};

/** The periods for which the alarms that AWS makes for such a policy must breach. */
const USUAL_PERIODS = { Greater: 3, Less: 15 };

/** A policy's own file has only this. */
export function configurationOf(policy: Field): Field | undefined {
  return policy.has('TargetValue') ? policy : policy.at('TargetTrackingConfiguration').given;
}

function trackedMetric(configuration: Field, name: string, group: GroupReference): Metric {
  const predefined = configuration.at('PredefinedMetricSpecification').given;
  if (!predefined) {
    const customized = configuration.at('CustomizedMetricSpecification');
    if (!customized.exists)
      configuration.refuse('needs a PredefinedMetricSpecification or a CustomizedMetricSpecification');
    const { metric, statistic } = metricOf(customized, name, group);
    if (statistic && !statistic.startsWith('average'))
      customized.at('Statistic').note('the average is tracked instead');
    return metric;
  }
  const type = predefined.at('PredefinedMetricType').text();
  return instanceMetric(own(PREDEFINED, type) ?? '') ?? { name: type, scope: 'node', send: `CloudWatch's ${type}` };
}

/** @param othersLower Whether another of the group's policies scales in. */
export function addTracking(
  draft: Draft,
  name: string | undefined,
  configuration: Field,
  { group, alarms, othersLower }: { group: GroupReference; alarms: Field[]; othersLower: boolean },
): void {
  const metric = trackedMetric(configuration, name ?? 'metric', group);
  const period = periodOf(configuration.at('CustomizedMetricSpecification'));
  const stability = (side: keyof typeof USUAL_PERIODS): string => {
    const alarm = alarms.find((each) => String(each.at('ComparisonOperator').peek()).startsWith(side));
    if (!alarm) return durationText(Math.min(7 * 86_400, (USUAL_PERIODS[side] - 1) * period));
    passAlarmState(alarm);
    alarm.skip('AWS made it for a target, and only its number of periods is used');
    return durationText(stabilityOf(alarm));
  };
  const disabled = configuration.at('DisableScaleIn');
  // One that never proposes less than the count would outvote the others.
  if (disabled.flag() && othersLower)
    disabled.note('other policies scale in, so this one lets them, as far as its target allows');
  const target = configuration.at('TargetValue');
  draft.addReader(configuration, name ?? metric.name, metric, {
    type: 'target',
    target: target.number(0) || target.refuse('must be more than 0'),
    aggregate: metric.scope === 'node' ? 'average' : undefined,
    tolerance: '0%',
    window: durationText(period),
    out: { stability: stability('Greater'), limit: Math.max(1, draft.bounds.max) },
    in: disabled.flag() && !othersLower ? { select: 'none' } : { stability: stability('Less') },
  });
}
