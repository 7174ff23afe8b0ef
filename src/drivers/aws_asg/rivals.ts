import type { AwsSession } from '../../net/aws/session.js';
import { AUTO_SCALING } from './group.js';

/** A name as a shell takes it. */
function word(name = ''): string {
  return /^[\w.:/@=+-]+$/.test(name) ? name : `'${name.replaceAll("'", String.raw`'\''`)}'`;
}

/** What else sets the group's desired capacity, each with the command that removes it. */
export async function rivalsOf(session: AwsSession, AutoScalingGroupName: string): Promise<string[]> {
  const policies = await session.list(AUTO_SCALING, 'DescribePolicies', async (client, NextToken) => {
    const page = await client.describePolicies({ AutoScalingGroupName, NextToken });
    if (!page.ScalingPolicies) throw new Error('no list');
    return [page.ScalingPolicies, page.NextToken];
  });
  const actions = await session.list(AUTO_SCALING, 'DescribeScheduledActions', async (client, NextToken) => {
    const page = await client.describeScheduledActions({ AutoScalingGroupName, NextToken });
    return [page.ScheduledUpdateGroupActions ?? [], page.NextToken];
  });
  const rival = (kind: string, name: string | undefined, noun: string): string =>
    `the ${kind} ${word(name)} still scales it; run "aws autoscaling delete-${noun} --auto-scaling-group-name ${word(AutoScalingGroupName)} --${noun}-name ${word(name)}"`;
  return [
    ...policies
      .filter(({ Enabled }) => Enabled !== false)
      // A predictive policy only forecasts unless its mode says otherwise.
      .filter(({ PredictiveScalingConfiguration: forecast }) => !forecast || forecast.Mode === 'ForecastAndScale')
      .map(({ PolicyName }) => rival('scaling policy', PolicyName, 'policy')),
    ...actions.map(({ ScheduledActionName }) => rival('scheduled action', ScheduledActionName, 'scheduled-action')),
  ];
}
