import { expect, test } from 'vitest';
import { CountDiffers } from '../../src/drivers/driver.js';
import { driverOn, startService } from './fleets.js';
import { Fault, LOST } from './stand-in.js';

async function opened(count = 3, options = {}) {
  const fleet = await startService(count);
  return { ...fleet, ...driverOn('aws_ecs', fleet.settings, options) };
}

test('each task is in its list, across pages', async () => {
  const { state, task, read } = await opened(130);
  task('t1').lastStatus = 'PENDING';
  Object.assign(task('t2'), { taskDefinitionArn: 'checked', healthStatus: 'UNHEALTHY' });
  Object.assign(task('t3'), { taskDefinitionArn: 'checked', healthStatus: 'UNKNOWN' });
  Object.assign(task('t4'), { desiredStatus: 'STOPPED', lastStatus: 'DEACTIVATING' });
  Object.assign(task('t5'), { desiredStatus: 'STOPPED', lastStatus: 'STOPPED' });
  Object.assign(task('t6'), {
    healthStatus: 'UNKNOWN',
    attachments: [],
    containers: [{ runtimeId: '0123456789abcdef' }],
  });
  state.protections.set('t99', 1);
  const status = await read();
  expect(status).toMatchObject({ count: 130, unready: ['t2'], draining: ['t4'], protected: ['t99'], warnings: [] });
  expect(status.ready).toHaveLength(125);
  expect(status.addresses).toMatchObject({ t6: { host: '0123456789ab' }, t7: { ip: '10.0.1.7' } });
});

test('the count is read where the tasks cannot be listed', async () => {
  const { aws, read } = await opened();
  aws.next('ListTasks', new Fault('ThrottlingException'));
  const { count, ready, listFailure } = await read();
  expect([count, ready, listFailure.message]).toEqual([3, undefined, 'ListTasks: ThrottlingException: it was refused']);
});

test('a shortfall has the latest cause since the service was last steady', async () => {
  const { service, task, read } = await opened();
  const cause = async () => (await read()).warnings.map((each) => each.replace('the service runs 2 of 3 tasks: ', ''));
  Object.assign(task('t3'), { desiredStatus: 'STOPPED', lastStatus: 'STOPPED' });
  service.events = [
    { createdAt: 20, message: '(service web) has reached a steady state.' },
    { createdAt: 10, message: '(service web) was unable to place a task: long ago' },
  ];
  expect(await cause()).toEqual([]);
  service.events.unshift({ createdAt: 30, message: '(service web) was unable to place a task: no memory' });
  expect(await cause()).toEqual(['(service web) was unable to place a task: no memory']);
  Object.assign(task('t3'), {
    stopCode: 'TaskFailedToStart',
    stoppingAt: 40,
    stoppedReason: 'CannotPullContainerError',
  });
  expect(await cause()).toEqual(['CannotPullContainerError']);
  Object.assign(service.deployments[0], { rolloutState: 'FAILED', rolloutStateReason: 'circuit breaker' });
  expect(await cause()).toEqual(['circuit breaker']);
});

test('the chosen tasks go, and only the protection that tasks set for themselves is left', async () => {
  const fleet = await opened(15, {
    onWait() {
      fleet.state.protections.set('t2', 7200);
      fleet.settle();
    },
  });
  const { state, set, running, waits } = fleet;
  state.settles = false;
  state.protections.set('t1', 3600);
  await set(13, { remove: ['t14', 't9'], keep: ['t1', 't3'] });
  expect([running().length, running().includes('t9'), running().includes('t14'), waits]).toEqual([
    13,
    false,
    false,
    [3],
  ]);
  expect(Object.fromEntries(state.protections)).toEqual({ t1: 3600, t2: 7200 });
});

test('a lost answer leaves the protection to end by itself, and its repeat stops nothing more', async () => {
  const { aws, state, set, failure, running } = await opened();
  aws.next('UpdateService', LOST);
  expect((await failure(2, { remove: ['t2'] })).unchanged).toBe(false);
  await set(2, { remove: ['t2'], expected: 3 });
  expect([running(), Object.fromEntries(state.protections)]).toEqual([['t1', 't3'], { t1: 300, t3: 300 }]);
});

test('a refused change lifts the protection, and a slow scheduler is a warning', async () => {
  const { aws, state, set, failure, warnings } = await opened();
  aws.next('UpdateService', new Fault('AccessDeniedException'));
  expect([(await failure(2, { remove: ['t2'] })).unchanged, state.protections.size]).toEqual([true, 0]);
  state.settles = false;
  await set(2, { remove: ['t2'] });
  expect([warnings, state.protections.size]).toEqual([[expect.stringContaining('within 60 s')], 2]);
});

test.each([
  ['a deployment', ({ service }) => service.deployments.push({ status: 'ACTIVE' }), 'a deployment is in progress'],
  [
    'a lacking right',
    ({ aws }) => aws.next('UpdateTaskProtection', ...Array(2).fill(new Fault('AccessDeniedException'))),
    'AccessDenied',
  ],
])('with %s, a scale-in goes ahead only if no task must stay', async (_what, arrange, cause) => {
  const fleet = await opened();
  arrange(fleet);
  const error = await fleet.failure(2, { remove: ['t2'], keep: ['t1'] });
  expect([error.message, error.unchanged, fleet.count()]).toEqual([expect.stringContaining(cause), true, 3]);
  await fleet.set(2, { remove: ['t2'] });
  expect([fleet.warnings, fleet.count()]).toEqual([[expect.stringContaining(cause)], 2]);
});

test('a chosen task that has protected itself since keeps the count as it is', async () => {
  const { state, failure, count } = await opened();
  state.protections.set('t2', 3600);
  expect([(await failure(2, { remove: ['t2'] })).message, count()]).toEqual([expect.stringContaining('t2 may not'), 3]);
});

test('a service that is missing, draining, a daemon or at another count is not written to', async () => {
  const { aws, service, settings, failure } = await opened();
  expect(await failure(5, { expected: 4 })).toBeInstanceOf(CountDiffers);
  expect((await driverOn('aws_ecs', { ...settings, service: 'wbe' }).failure(1)).message).toContain(
    'no active service "wbe"',
  );
  service.schedulingStrategy = 'DAEMON';
  expect((await failure(1)).message).toContain('is a daemon service');
  service.status = 'DRAINING';
  expect((await failure(1)).message).toContain('no active service');
  expect(aws.inputs('UpdateService')).toEqual([]);
});
