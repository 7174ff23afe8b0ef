import { expect, test } from 'vitest';
import { FatalDriverError } from '../../src/drivers/driver.js';
import { codeIn, codeInSources } from '../../src/model/running-code.js';
import { clientClass } from '../../src/net/aws/sdk.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { readDocument } from '../../src/readers/document.js';
import { driverOn, startGroup } from './fleets.js';
import { Fault } from './stand-in.js';

const SET = 'SetDesiredCapacity';
const ROLE = 'arn:aws:iam::123456789012:role/scaler';

test.each([
  [new Fault('ValidationError'), 'ValidationError: it was refused', true, true],
  [new Fault('AccessDenied', 'no right', 403), 'AccessDenied: no right', true, true],
  [new Fault('ResourceContention', 'pending', 500), 'pending', false, true],
  [new Fault('InternalFailure', 'oops', 500), 'InternalFailure: oops', false, false],
  ['<html>Log in</html>', "not one of AWS's", false, false],
])('a write that is answered with %j is sent once', async (answer, message, fatal, unchanged) => {
  const { aws, settings } = await startGroup();
  aws.next(SET, answer);
  const error = await driverOn('aws_asg', settings).failure(4);
  expect(error.message).toContain(message);
  expect([error instanceof FatalDriverError, error.unchanged, aws.inputs(SET).length]).toEqual([fatal, unchanged, 1]);
});

test('a throttled change waits longer each time, and a throttled poll does not wait', async () => {
  const { aws, settings, count } = await startGroup();
  const { set, failure, read, waits } = driverOn('aws_asg', settings);
  const throttled = new Fault('Throttling', 'Rate exceeded');
  aws.next(SET, ...Array(7).fill(throttled));
  expect(await failure(4)).toMatchObject({ message: `${SET}: Throttling: Rate exceeded`, unchanged: true });
  expect(waits).toEqual(waits.toSorted((a, b) => a - b));
  await set(4);
  aws.next('DescribeAutoScalingGroups', throttled);
  await expect(read()).rejects.toThrow('Rate exceeded');
  expect([count(), waits.length]).toEqual([4, 6]);
});

test('calls heed the outbound policy, the time limit and the signal', async () => {
  const { aws, settings } = await startGroup();
  const outbound = new OutboundPolicy({ deny: ['127.0.0.0/8'] });
  const refused = await driverOn('aws_asg', settings, { outbound }).failure(4);
  expect([refused instanceof FatalDriverError, refused.unchanged, aws.calls]).toEqual([true, true, []]);

  aws.intercept = () => new Promise(() => undefined);
  const late = await driverOn('aws_asg', { ...settings, request_timeout: '20ms' }).failure(4);
  expect(late).toMatchObject({ message: 'DescribeAutoScalingGroups: no answer within 0.02 s', unchanged: true });

  const stopping = new AbortController();
  aws.intercept = () => new Promise(() => stopping.abort());
  expect(await driverOn('aws_asg', settings).failure(4, { signal: stopping.signal })).toBe(stopping.signal.reason);
});

test('a role is kept for its own key only, until it is old or refused, and its token is not shown', async () => {
  const { aws, settings } = await startGroup();
  let refusal: Fault | undefined;
  aws.intercept = ({ action }) =>
    action === 'AssumeRole'
      ? { Credentials: { AccessKeyId: 'ROLEKEY', SecretAccessKey: 'role-secret', SessionToken: 'marked-token' } }
      : refusal;
  const withRole = { ...settings, role_arn: ROLE, external_id: 'shop' };
  const { set, failure, clock } = driverOn('aws_asg', withRole);
  const assumed = () => aws.inputs('AssumeRole').length;
  await set(4);
  expect(aws.calls[0]).toMatchObject({ key: 'FAKEKEY', input: { RoleArn: ROLE, ExternalId: 'shop' } });
  expect([aws.calls.at(-1).key, aws.calls.at(-1).token, assumed()]).toEqual(['ROLEKEY', 'marked-token', 1]);
  await driverOn('aws_asg', { ...withRole, secret_access_key: 'another' }).set(4);
  expect(assumed()).toBe(2);
  await clock.advance(601);
  refusal = new Fault('SignatureDoesNotMatch', 'x-amz-security-token:marked-token', 403);
  expect((await failure(4)).message).toMatch(/x-amz-security-token:(?!marked)/);
  refusal = undefined;
  await set(4);
  expect(assumed()).toBe(4);
});

const specOf = (driver, query = undefined) =>
  readDocument(
    JSON.stringify({
      deployment: 'shop',
      nodes: { web: { instances: { max: 2 }, driver, queries: query && { query } } },
    }),
  ).spec;
const WHERE = { region: 'eu-west-1', endpoint: 'http://127.0.0.1:1' };

test('whatever gives no key of its own needs run_code, with a role or an endpoint too', () => {
  const powers = (access) => [
    codeIn(specOf({ type: 'aws_asg', name: 'web', ...access })),
    codeIn(specOf({ type: 'aws_ecs', service: 'web', ...access })),
    codeInSources(specOf({ type: 'none' }, { sqs: 'jobs', ...access })),
    codeInSources(specOf({ type: 'none' }, { cloudwatch: 'Shop', metric: 'Jobs', ...access })),
  ];
  for (const access of [WHERE, { ...WHERE, role_arn: ROLE }])
    expect(powers(access)).toEqual(Array(4).fill('node "web" uses the server\'s own AWS credentials'));
  expect(powers({ ...WHERE, access_key_id: 'a', secret_access_key: 'b' })).toEqual(Array(4).fill(undefined));
});

test.each([
  [{ region: 'example.com/' }, 'driver.region: must be a region'],
  [{ access_key_id: 'a' }, 'driver.access_key_id: needs secret_access_key'],
  [{ secret_access_key: 'b' }, 'driver.secret_access_key: needs access_key_id'],
  [{ external_id: 'x' }, 'needs role_arn'],
  [{ role_arn: 'scaler' }, "must be a role's ARN"],
  [{ name: 'arn:aws:autoscaling:web' }, 'and not its ARN'],
])('%j is refused', (keys, message) => {
  expect(() => specOf({ type: 'aws_asg', name: 'web', ...WHERE, ...keys })).toThrow(message);
});

test('a missing package is named, with the command that adds it', async () => {
  const load = () => Promise.reject(Object.assign(new Error('not found'), { code: 'ERR_MODULE_NOT_FOUND' }));
  await expect(clientClass({ name: 'ecs', load })).rejects.toThrow('run "npm install @aws-sdk/client-ecs"');
});
