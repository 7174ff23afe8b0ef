import type { CloudWatch, GetMetricDataOutput, MetricDataQuery } from '@aws-sdk/client-cloudwatch';
import type { Service } from '../../net/aws/sdk.js';
import { distinct } from '../../util/collections.js';
import { formatDuration } from '../../util/duration.js';
import { listNames, quote, truncate } from '../../util/text.js';
import { queryAws } from '../aws-query.js';
import { type QueryPoll, type QueryReading, SetupError } from '../polling.js';
import type { CloudWatchSpec } from './definition.js';

const METRICS: Service<CloudWatch> = {
  name: 'cloudwatch',
  load: async () => (await import('@aws-sdk/client-cloudwatch')).CloudWatch,
};
const USUAL_PERIODS = 3;
const LONGEST_MESSAGE = 300;

function queryOf({
  cloudwatch,
  metric,
  dimensions = {},
  statistic = 'Average',
  period,
}: CloudWatchSpec): MetricDataQuery {
  if (metric === undefined) return { Id: 'value', Expression: cloudwatch, Period: period };
  const Dimensions = Object.entries(dimensions).map(([Name, Value]) => ({ Name, Value }));
  const Metric = { Namespace: cloudwatch, MetricName: metric, Dimensions };
  return { Id: 'value', MetricStat: { Metric, Period: period, Stat: statistic } };
}

/** The one series that the pages hold between them, and why it may lack some of its data. */
function seriesIn(pages: GetMetricDataOutput[]): { points: { start: number; value?: number }[]; partial?: string } {
  const results = pages.flatMap((page) => page.MetricDataResults ?? []);
  const messages = [...pages, ...results].flatMap(({ Messages = [] }) =>
    Messages.map(({ Code, Value }) => Value ?? Code),
  );
  const said = truncate(distinct(messages).join('; '), LONGEST_MESSAGE);
  const failed = results.find(({ StatusCode }) => StatusCode !== 'Complete' && StatusCode !== 'PartialData');
  if (failed) {
    const Kind = failed.StatusCode === 'Forbidden' ? SetupError : Error;
    throw new Kind(`CloudWatch gives the status ${failed.StatusCode}${said && `: ${said}`}`);
  }
  const labels = distinct(results.map(({ Label = '' }) => quote(Label)));
  if (labels.length > 1 || pages.some(({ MetricDataResults = [] }) => MetricDataResults.length > 1))
    throw new Error(`it gives several series (${listNames(labels, 3)}); wrap it in SUM() or MAX(), or drop GROUP BY`);
  const points = results.flatMap(({ Timestamps = [], Values = [] }) =>
    Timestamps.map((time, at) => ({ start: time.getTime() / 1000, value: Values[at] })),
  );
  // Every page but the last says PartialData.
  const isCutShort = results.at(-1)?.StatusCode === 'PartialData';
  return { points, partial: said || (isCutShort ? 'CloudWatch gave only a part of the data' : undefined) };
}

export async function read(spec: CloudWatchSpec, poll: QueryPoll): Promise<QueryReading> {
  const { period, delay, max_age: maxAge = delay + USUAL_PERIODS * period } = spec;
  const now = poll.clock.now();
  // A point bears the time at which its period starts. One that is still filling has too low a Sum.
  const end = Math.floor((now - delay) / period) * period;
  const start = Math.ceil((now - maxAge) / period) * period - period;
  const input = {
    MetricDataQueries: [queryOf(spec)],
    StartTime: new Date(start * 1000),
    EndTime: new Date(end * 1000),
  };
  const pages = await queryAws(spec, poll, (session) =>
    session.list(METRICS, 'GetMetricData', async (client, NextToken) => {
      const page = await client.getMetricData({ ...input, NextToken });
      if (!page.MetricDataResults) throw new Error('no results');
      return [[page], page.NextToken];
    }),
  );
  const { points, partial } = seriesIn(pages);
  // CloudWatch rounds the start down, so it may give older points than were asked for.
  const [newest] = points
    .filter((point) => point.start >= start && point.start + period <= end)
    .sort((a, b) => b.start - a.start);
  if (!newest) {
    const warning = `CloudWatch has no data point of the last ${formatDuration(maxAge)}; if that lasts, check the names, the dimensions and the period, or raise max_age for late data`;
    return { values: [undefined], partial, warning };
  }
  if (!Number.isFinite(newest.value)) throw new Error(`it gives ${newest.value}, which is not a number`);
  return { values: [newest.value], partial };
}
