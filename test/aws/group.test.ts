import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { planRemovals } from '../../src/drivers/aws_asg/removals.js';
import { CountDiffers, FatalDriverError } from '../../src/drivers/driver.js';
import { atOnce } from '../../src/ingest/formats/steps.js';
import { Directory } from '../../src/ingest/matching/directory.js';
import { namedInstances } from '../../src/ingest/matching/instance-names.js';
import { ROOT } from '../support/basics.js';
import { specOf } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { driverOn, startGroup } from './fleets.js';
import { Fault, LOST } from './stand-in.js';

const TERMINATE = 'TerminateInstanceInAutoScalingGroup';

async function opened(count = 3, settings = {}) {
  const fleet = await startGroup(count, settings);
  return { ...fleet, ...driverOn('aws_asg', fleet.settings) };
}

test('the example takes a group over, hears its hosts by any name, and leaves a protected instance', async () => {
  const [{ aws, group, state, instance, running }, server] = [await startGroup(4), await startTestServer()];
  const document = load(readFileSync(join(ROOT, 'examples/aws/tidemark.yaml'), 'utf8'));
  const { web } = document.nodes;
  for (const key of ['access_key_id', 'secret_access_key'])
    await server.ok('PUT', `/secrets/${web.driver[key].get_secret}`, { value: aws.access[key] });
  Object.assign(web.driver, { name: 'web', endpoint: aws.access.endpoint, status_interval: 1 });
  Object.assign(web, { warmup: 0, instances: { min: 0, max: 8 } });
  document.groups.scaling.policies.cpu.window = 5;
  instance('i-4').ProtectedFromScaleIn = true;
  await server.apply(document);
  expect([await server.count(), group.DesiredCapacity]).toEqual([4, 4]);
  const shows = (text) => server.tickUntil(async () => JSON.stringify(await server.explain()).includes(text));
  await server.tickUntil(async () => (await server.explain()).instances.ready === 4);

  const loads = { 'i-1': 5, 'ip-10-0-0-2': 5, 'ip-10-0-0-3.eu-west-1.compute.internal': 5, '10.0.0.4:9100': 5 };
  await server.tickUntil(() => server.push(loads).then(() => group.DesiredCapacity < 4));
  await server.idle();
  expect(running()).toEqual(['i-1', 'i-2', 'i-4']);
  expect((await server.setInstances(0)).error).toContain('i-4 is protected');

  state.launches = false;
  state.activities = [{ Description: 'Launching', StatusCode: 'Failed', StatusMessage: 'no m5.large is left' }];
  await server.setInstances(3);
  await shows('the group has launched 1 of 3: no m5.large is left');
  group.MaxSize = 6;
  await shows('it allows only 0 to 6 instances, and the node has 0 to 8');
  await server.workflow('uninstall');
  expect(group.DesiredCapacity).toBe(3);
});

test('each lifecycle state is in its list, and EC2 is asked about an instance once', async () => {
  const { aws, instance, read } = await opened(9);
  const states = [
    'Pending:Wait',
    'Terminating:Proceed',
    'EnteringStandby',
    'Standby',
    'Warmed:Running',
    'Warmed:Terminating',
  ];
  for (const [at, LifecycleState] of states.entries()) Object.assign(instance(`i-${at + 1}`), { LifecycleState });
  instance('i-7').HealthStatus = 'Unhealthy';
  instance('i-8').ProtectedFromScaleIn = true;
  await read();
  const { addresses, ...status } = await read();
  expect(status).toEqual({
    count: 9,
    bounds: { min: 0, max: 10 },
    ready: ['i-8', 'i-9'],
    unready: ['i-7'],
    draining: ['i-2', 'i-3'],
    protected: ['i-8'],
    warnings: [],
  });
  expect(addresses['i-1']).toEqual({ host: 'ip-10-0-0-1.eu-west-1.compute.internal', ip: '10.0.0.1' });
  expect(aws.inputs('DescribeInstances')).toHaveLength(1);
});

test('a sample finds its instance by its short host name, DNS name or address', async () => {
  const { settings, read } = await opened(2);
  const [directory, state] = [new Directory(), await read()];
  const spec = specOf({ deployment: 'shop', nodes: { web: { driver: { type: 'aws_asg', ...settings } } } });
  atOnce(directory.follow(spec, namedInstances({ nodes: [{ node: 'web', state }], instances: [] })));
  const paths = [
    'servers.ip-10-0-0-2',
    'collectd.ip-10-0-0-2_eu-west-1_compute_internal',
    'shop.web.10_0_0_2',
    'shop.web.i-2',
  ];
  for (const path of paths)
    expect(directory.match({ kind: 'path', path: `${path}.cpu` }), path).toMatchObject({
      node: 'web',
      instance: 'i-2',
    });
  expect(directory.match({ kind: 'path', path: 'shop.web.ip-10-0-0-22.cpu' }).instance).toBe('ip-10-0-0-22');
});

test('the status holds where EC2 refuses, or does not know an instance yet', async () => {
  const { aws, read } = await opened(1);
  aws.next('DescribeInstances', new Fault('UnauthorizedOperation', 'not allowed', 403), { reservationSet: [] });
  expect(await read()).toMatchObject({ ready: ['i-1'], warnings: [expect.stringContaining('UnauthorizedOperation')] });
  expect((await read()).addresses).toEqual({});
  expect((await read()).addresses['i-1'].ip).toBe('10.0.0.1');
});

test('only the latest round of launches explains a shortfall, unless launches are suspended', async () => {
  const { group, state, instance, read } = await opened(2);
  const launch = (minute, StatusCode) => ({
    Description: 'Launching a new EC2 instance',
    StartTime: new Date(minute * 60_000),
    StatusCode,
    StatusMessage: `${StatusCode} at ${minute}`,
  });
  state.activities = [launch(10, 'Successful'), launch(9.9, 'Failed'), launch(1, 'Failed')];
  expect((await read()).warnings).toEqual([]);
  group.DesiredCapacity = 3;
  expect((await read()).warnings).toEqual(['the group has launched 2 of 3: Failed at 9.9']);
  state.activities.splice(1, 1);
  expect((await read()).warnings).toEqual([]);
  group.SuspendedProcesses = [{ ProcessName: 'Launch' }, { ProcessName: 'ReplaceUnhealthy' }];
  instance('i-1').HealthStatus = 'Unhealthy';
  expect((await read()).warnings).toEqual([
    'the group has launched 2 of 3: its Launch process is suspended',
    'nothing replaces i-1 while ReplaceUnhealthy is suspended',
  ]);
});

test.each([
  [{ MaxSize: 4 }, 5, 'its own maximum size is 4'],
  [{ MinSize: 2 }, 1, 'its own minimum size is 2'],
  [{ SuspendedProcesses: [{ ProcessName: 'Launch' }] }, 4, 'its Launch process is suspended'],
  [{ SuspendedProcesses: [{ ProcessName: 'Terminate' }] }, 2, 'its Terminate process is suspended'],
  [{ Status: 'Delete in progress' }, 2, 'is being deleted'],
  [{ AutoScalingGroupName: 'other' }, 2, 'there is no Auto Scaling group "web"'],
])('a group with %j refuses %d, and nothing changes', async (settings, to, message) => {
  const { failure, count } = await opened(3, settings);
  const error = await failure(to, { remove: ['i-3'] });
  expect(error).toBeInstanceOf(FatalDriverError);
  expect([error.message, error.unchanged, count()]).toEqual([expect.stringContaining(message), true, 3]);
});

test('a lost answer is an unknown outcome, and its repeat does not lower the count twice', async () => {
  const { aws, set, failure, running, count } = await opened(4);
  const choice = { remove: ['i-3', 'i-2'] };
  aws.next(TERMINATE, LOST);
  expect([(await failure(2, choice)).unchanged, count()]).toEqual([false, 3]);
  await set(2, choice);
  await set(2, choice);
  expect([running(), count(), aws.inputs(TERMINATE).length]).toEqual([['i-1', 'i-4'], 2, 2]);
});

test('a refusal after one termination is no longer "unchanged"', async () => {
  const { aws, failure } = await opened(4);
  aws.next(TERMINATE, undefined, new Fault('ScalingActivityInProgress'));
  const error = await failure(2, { remove: ['i-3', 'i-2'] });
  expect([error instanceof FatalDriverError, error.unchanged]).toEqual([false, false]);
});

test('an instance that has been protected since it was chosen stays, and so does a count that has moved', async () => {
  const { instance, failure, running } = await opened();
  instance('i-2').ProtectedFromScaleIn = true;
  expect((await failure(1, { remove: ['i-3', 'i-2'] })).message).toContain('i-2 may not be removed');
  expect(await failure(5, { expected: 4 })).toEqual(Object.assign(new CountDiffers(3), { unchanged: true }));
  expect(running()).toHaveLength(3);
});

test('an instance that is still starting goes in place of one that must stay', async () => {
  const { instance, set, running } = await opened(4);
  instance('i-3').LifecycleState = 'Pending';
  await set(3, { remove: [], keep: ['i-1'] });
  expect(running()).toEqual(['i-1', 'i-2', 'i-4']);
});

test('a weighted group counts units, and loses no instance that weighs more than the change', async () => {
  const Instances = [4, 2, 2].map((WeightedCapacity, at) => ({
    InstanceId: `i-${at + 1}`,
    LifecycleState: 'InService',
    WeightedCapacity,
  }));
  const { set, read, running } = await opened(8, { Instances });
  await set(5, { remove: ['i-1', 'i-3', 'i-2'] });
  expect([running(), await read()]).toMatchObject([['i-1', 'i-2'], { count: 5, ready: undefined, warnings: [] }]);
});

test('a plan never passes the count, and leaves AWS no way to remove an instance that must stay', () => {
  const member = fc.record({
    state: fc.constantFrom('starting', 'ready', 'unready'),
    protected: fc.boolean(),
    weight: fc.constantFrom(1, 1, 2, 4),
    role: fc.constantFrom('remove', 'keep', 'other'),
  });
  const sum = (some) => some.reduce((total, { weight }) => total + weight, 0);
  fc.assert(
    fc.property(fc.array(member, { maxLength: 8 }), fc.nat(12), fc.nat(6), (given, to, fall) => {
      const members = given.map((each, at) => ({ ...each, id: `i-${at}` }));
      const [remove, keep] = ['remove', 'keep'].map((role) =>
        members.filter((each) => each.role === role).map(({ id }) => id),
      );
      let going: typeof members;
      try {
        going = planRemovals({ desired: to + fall, members }, to, { remove, keep });
      } catch (error) {
        return error instanceof FatalDriverError;
      }
      const surplus = sum(members) - sum(going) - to;
      return (
        sum(going) <= fall &&
        going.every((each) => !each.protected && each.role !== 'keep') &&
        members.every((each) => each.role !== 'keep' || each.protected || each.weight > surplus)
      );
    }),
    { numRuns: 500 },
  );
});
