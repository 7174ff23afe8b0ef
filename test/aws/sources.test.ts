import { expect, test } from 'vitest';
import { querySchema, sourceOf } from '../../src/model/query-spec.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { SetupError } from '../../src/sources/polling.js';
import { ManualClock } from '../support/clock.js';
import { Fault, startAws } from './stand-in.js';

/** Twenty seconds past a whole hour. */
const HOUR = 1_800_000_000;
const NOW = HOUR + 20;
const CPU = { cloudwatch: 'AWS/EC2', metric: 'CPUUtilization' };

async function read(aws, query) {
  const spec = querySchema().parse({ ...query, ...aws.access });
  const poll = { outbound: new OutboundPolicy(), clock: new ManualClock(NOW), signal: new AbortController().signal };
  return (await sourceOf(spec).load()).read(spec, poll);
}

/** A page whose points are given as { minutes before the hour: value }. */
function page(points, result = {}, more = {}) {
  const Timestamps = Object.keys(points).map((minutes) => HOUR - 60 * Number(minutes));
  const series = { Id: 'value', Label: 'cpu', StatusCode: 'Complete', Timestamps, Values: Object.values(points) };
  return { MetricDataResults: [{ ...series, ...result }], ...more };
}

async function readPages(pages, query = {}) {
  const aws = await startAws({ GetMetricData: ({ NextToken = 0 }) => pages[NextToken] });
  return { ...(await read(aws, { ...CPU, ...query })), asked: aws.inputs('GetMetricData')[0] };
}

test('CloudWatch gives the newest point whose period has had time to fill', async () => {
  const { values, asked } = await readPages([page({ 0: 1, 1: 20, 2: 70, 3: 60 })], { dimensions: { Port: 80 } });
  const Metric = { Namespace: 'AWS/EC2', MetricName: 'CPUUtilization', Dimensions: [{ Name: 'Port', Value: '80' }] };
  expect(values).toEqual([70]);
  expect(asked).toEqual({
    MetricDataQueries: [{ Id: 'value', MetricStat: { Metric, Period: 60, Stat: 'Average' } }],
    StartTime: HOUR - 240,
    EndTime: HOUR - 60,
  });
  expect((await readPages([page({ 0: 1, 1: 20 })], { delay: 0 })).values).toEqual([20]);
});

test('a late point counts up to max_age, and after that there is no data', async () => {
  expect((await readPages([page({ 4: 0 })])).values).toEqual([0]);
  for (const pages of [[page({ 5: 9 })], [page({})], [{ MetricDataResults: [] }]])
    expect(await readPages(pages)).toMatchObject({
      values: [undefined],
      warning: expect.stringContaining('no data point'),
    });
  expect((await readPages([page({ 5: 9 })], { max_age: '5m' })).values).toEqual([9]);
});

test('pages are followed, and only what the last one lacks is partial', async () => {
  const first = page({}, { StatusCode: 'PartialData' }, { NextToken: '1' });
  expect(await readPages([first, page({ 2: 7 })])).toMatchObject({ values: [7], partial: undefined });
  expect((await readPages([page({ 2: 7 }, { StatusCode: 'PartialData' })])).partial).toContain('only a part');
  const Messages = [{ Code: 'MaxMetricsExceeded', Value: 'too many metrics' }];
  expect(await readPages([page({ 2: 7 }, {}, { Messages })])).toMatchObject({
    values: [7],
    partial: 'too many metrics',
  });
});

test.each([
  [[page({ 2: 0 }, { StatusCode: 'InternalError' })], 'the status InternalError'],
  [[page({}, { StatusCode: 'Forbidden' })], SetupError],
  [[new Fault('Throttling', 'Rate exceeded')], 'Rate exceeded'],
  [[new Fault('AccessDenied', 'no right', 403)], SetupError],
  [[{}], "not one of AWS's"],
  [[page({ 2: 'Infinity' })], 'not a number'],
  [[page({ 2: 1 }, {}, { NextToken: '1' }), page({ 2: 2 }, { Label: 'other' })], 'several series'],
])('CloudWatch fails on %j', async (pages, error) => {
  await expect(readPages(pages)).rejects.toThrow(error);
});

test('an expression is sent as it is', async () => {
  const cloudwatch = 'SELECT MAX(CPUUtilization) FROM "AWS/EC2"';
  const { asked } = await readPages([page({ 2: 1 })], { cloudwatch, metric: undefined });
  expect(asked.MetricDataQueries).toEqual([{ Id: 'value', Expression: cloudwatch, Period: 60 }]);
});

test.each([
  [{ cloudwatch: 'AWS/EC2' }, 'unless cloudwatch is an expression'],
  [{ cloudwatch: 'SUM(x)', statistic: 'Sum' }, 'needs metric'],
  [{ ...CPU, period: 45 }, 'whole minutes'],
  [{ ...CPU, statistic: 'avg' }, 'must be Average'],
  [{ ...CPU, max_age: '90s' }, 'at least delay and period'],
  [{ sqs: 'a queue' }, "a queue's URL or name"],
])('%j is refused', (query, message) => {
  expect(() => querySchema().parse({ ...query, region: 'eu-west-1' })).toThrow(message);
});

test('SQS gives visible messages as waiting and those in flight as active, and a lacking count is no 0', async () => {
  const QueueUrl = 'http://127.0.0.1:1/123456789012/jobs.fifo';
  const Attributes = { ApproximateNumberOfMessages: '5', ApproximateNumberOfMessagesNotVisible: '2' };
  const aws = await startAws({
    GetQueueUrl: ({ QueueName }) => (QueueName === 'jobs.fifo' ? { QueueUrl } : new Fault('QueueDoesNotExist')),
    GetQueueAttributes: (input) => input.QueueUrl === QueueUrl && { Attributes },
  });
  for (const sqs of [QueueUrl, 'jobs.fifo']) expect(await read(aws, { sqs })).toEqual({ values: [7, 5, 2] });
  await expect(read(aws, { sqs: 'mail' })).rejects.toThrow('GetQueueUrl: QueueDoesNotExist');
  Attributes.ApproximateNumberOfMessagesNotVisible = '';
  await expect(read(aws, { sqs: QueueUrl })).rejects.toThrow('no count as ApproximateNumberOfMessagesNotVisible');
});
