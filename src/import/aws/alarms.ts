import type { Metric } from '../draft.js';
import type { Field } from '../field.js';
import { cloudWatchMetric, instanceMetric, withoutRepeats } from '../metrics.js';
import type { GroupReference } from '../targets.js';

export interface Alarm {
  origin: Field;
  metric: Metric;
  /** For a metric of each instance. */
  statistic?: string;
  threshold: number;
  /** 1 where it goes off above its threshold, and -1 below. */
  sign: 1 | -1;
  isInclusive: boolean;
  period: number;
  /** How long it breaches after the first period that does. */
  stability: number;
  /** What a period without data counts as. Undefined where the last data holds. */
  missing?: 'breaching' | 'notBreaching';
}

const STATISTICS = { Average: 'averageOfAverages', Maximum: 'maximumOfMaximums', Minimum: 'minimumOfMinimums' };
const OPERATOR = /^(Greater|Less)Than(OrEqualTo)?Threshold$/;

function dimensionsOf(series: Field): [name: string, value: string][] {
  return series
    .at('Dimensions')
    .items()
    .map((dimension) => [dimension.at('Name').text(), dimension.at('Value').text()]);
}

function seriesText(series: Field): string {
  const dimensions = dimensionsOf(series).map((pair) => pair.join('='));
  const name = [series.at('Namespace').given?.text(), series.at('MetricName').text()].filter(Boolean).join(' ');
  return dimensions.length > 0 ? `${name} (${dimensions.join(', ')})` : name;
}

function mathText(query: Field): string {
  query.pass('Label');
  const stat = query.at('MetricStat');
  const value = query.at('Expression').given?.text() ?? `${stat.at('Stat').text()} of ${seriesText(stat.at('Metric'))}`;
  const isResult = query.at('ReturnData').given?.flag() ?? true;
  return `${query.at('Id').text()}${isResult ? ' (the result)' : ''} = ${value}`;
}

export function periodOf(specification: Field): number {
  const periods = specification
    .at('Metrics')
    .items()
    .flatMap((query) => (query.at('MetricStat', 'Period').given ?? query.at('Period').given)?.seconds(1) ?? []);
  return specification.at('Period').given?.seconds(1) ?? (periods.length > 0 ? Math.max(...periods) : 60);
}

/** Of an alarm or a customized specification, which name a metric by the same keys. */
export function metricOf(
  specification: Field,
  name: string,
  group: GroupReference,
): Pick<Alarm, 'metric' | 'statistic'> {
  const period = periodOf(specification);
  const queries = specification.at('Metrics').items();
  if (queries.length > 0)
    return { metric: cloudWatchMetric(name, `metric math ${queries.map(mathText).join('; ')}`, period) };
  const series = seriesText(specification);
  const metricName = specification.at('MetricName').text();
  const stat = (specification.at('ExtendedStatistic').given ?? specification.at('Statistic')).text();
  const unit = specification.at('Unit').given;
  const polled = cloudWatchMetric(metricName, `${stat} of ${series}${unit ? `, in ${unit.text()}` : ''}`, period, {
    cloudwatch: specification.at('Namespace').given?.text(),
    metric: metricName,
    dimensions: Object.fromEntries(dimensionsOf(specification)),
    statistic: stat,
    region: group.region,
  });
  if (polled.query) {
    unit?.skip('the metric is read in whatever unit it has');
    return { metric: polled };
  }
  const statistic = Object.entries(STATISTICS).find(([key]) => key === stat)?.[1];
  const metric = instanceMetric(metricName);
  // A count of bytes depends on how often EC2 reports it, so only a percent means the same from an agent.
  const isOwnCpu = series === `AWS/EC2 CPUUtilization (AutoScalingGroupName=${group.name})`;
  return metric && statistic && isOwnCpu ? { metric, statistic } : { metric: polled };
}

/** The alarms that start a policy, whichever of the two names the other. */
export function alarmsOf(policy: Field, alarms: Field[]): Field[] {
  policy.pass('PolicyARN');
  const arn = policy.at('PolicyARN').peek();
  const names = policy
    .at('Alarms')
    .items()
    .map((entry) => {
      entry.pass('AlarmName', 'AlarmARN');
      return entry.at('AlarmName');
    });
  const actionOf = (alarm: Field, key: string): Field | undefined =>
    alarm
      .at(key)
      .items()
      .find((action) => action.peek() === arn);
  return alarms.filter((alarm) => {
    const action = actionOf(alarm, 'AlarmActions');
    const name = names.find((each) => each.peek() === alarm.at('AlarmName').peek());
    // A policy also lists the alarms that start it when they end, or when they have no data.
    if (!action && (actionOf(alarm, 'OKActions') || actionOf(alarm, 'InsufficientDataActions'))) return false;
    action?.take();
    return action ?? name;
  });
}

export function stabilityOf(alarm: Field): number {
  const periods = alarm.at('EvaluationPeriods').whole(1, 100_000);
  const needed = alarm.at('DatapointsToAlarm').given?.whole(1, periods) ?? periods;
  if (needed < periods)
    alarm.at('DatapointsToAlarm').note(`${needed} of ${periods} periods becomes ${needed} in a row`);
  return Math.min(7 * 86_400, (needed - 1) * periodOf(alarm));
}

export function passAlarmState(alarm: Field): void {
  alarm.pass('AlarmName', 'AlarmArn', 'AlarmDescription', 'AlarmConfigurationUpdatedTimestamp');
  alarm.pass(...alarm.keys().filter((key) => key.startsWith('State')));
}

/** Undefined, with a note, where it starts nothing or has no fixed threshold. */
export function readAlarm(origin: Field, group: GroupReference): Alarm | undefined {
  const [, side, orEqual] = OPERATOR.exec(origin.at('ComparisonOperator').text()) ?? [];
  if (!side || origin.at('ActionsEnabled').given?.flag() === false) {
    origin.skip(side ? 'its actions are disabled' : 'it has no fixed threshold');
    return undefined;
  }
  passAlarmState(origin);
  const treated = origin.at('TreatMissingData').given?.choice('breaching', 'notBreaching', 'ignore', 'missing');
  const missing = treated === 'breaching' || treated === 'notBreaching' ? treated : undefined;
  const { metric, statistic } = metricOf(origin, String(origin.at('AlarmName').peek() ?? 'alarm'), group);
  const period = periodOf(origin);
  return {
    origin,
    metric: missing ? withoutRepeats(metric, period) : metric,
    statistic,
    threshold: origin.at('Threshold').number(),
    sign: side === 'Greater' ? 1 : -1,
    isInclusive: orEqual !== undefined,
    period,
    stability: stabilityOf(origin),
    missing,
  };
}
