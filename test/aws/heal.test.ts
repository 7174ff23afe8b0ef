import { expect, test } from 'vitest';
import { shop } from '../support/documents.js';
import { healed, pass } from '../support/policy-blueprints.js';
import { startTestServer } from '../support/server.js';
import { driverOn, startGroup } from './fleets.js';
import { Fault } from './stand-in.js';

const policies = { alive: { type: 'heal', metric: 'cpu', after: 10, grace: 20, cooldown: 30 } };
/** By their short host names. */
const reports = (...numbers) => Object.fromEntries(numbers.map((number) => [`ip-10-0-0-${number}`, 1]));

async function watched(count) {
  const [fleet, server] = [await startGroup(count), await startTestServer()];
  const driver = { type: 'aws_asg', ...fleet.settings, status_interval: 5 };
  await server.apply(shop({ node: { driver, warmup: 0, retries: 0, instances: { max: 8 } }, policies }));
  const lists = (ready) => server.tickUntil(async () => (await server.explain()).instances.ready === ready);
  await lists(count);
  return { ...fleet, server, lists };
}

test('silent instances are replaced one at a time, and a replacement gets its time to start', async () => {
  const { server, running, count } = await watched(5);
  await pass(server, 20, reports(1, 2, 3, 4, 5));
  await pass(server, 15, reports(1, 2, 3));
  expect([await healed(server), running()]).toEqual([['i-4'], ['i-1', 'i-2', 'i-3', 'i-5', 'i-6']]);
  // The cooldown outlasts the healed instance.
  await pass(server, 15, reports(1, 2, 3));
  expect(await healed(server)).toEqual(['i-4']);
  await pass(server, 20, reports(1, 2, 3, 6));
  expect([await healed(server), count(), await server.count()]).toEqual([['i-4', 'i-5'], 5, 5]);
});

test('an instance whose host name is unknown is not taken for a silent one', async () => {
  const { server, aws, lists } = await watched(3);
  aws.intercept = ({ action }) => (action === 'DescribeInstances' ? new Fault('Unavailable', 'down', 503) : undefined);
  await server.setInstances(4);
  await lists(4);
  await pass(server, 45, reports(1, 2, 3, 4));
  expect(await healed(server)).toEqual([]);
});

test('a heal by hand touches only an instance of the group, and only where AWS would replace it', async () => {
  const { server, aws, group, instance } = await watched(2);
  const heal = async (node_instance_id) => (await server.workflow('heal', { node_instance_id })).error;
  instance('i-1').LifecycleState = 'Standby';
  expect(await heal('i-1')).toContain('i-1 has left the group "web"');
  group.SuspendedProcesses = [{ ProcessName: 'ReplaceUnhealthy' }];
  expect(await heal('i-2')).toContain('while ReplaceUnhealthy is suspended');
  expect(aws.inputs('SetInstanceHealth')).toEqual([]);
});

test("a group's own policies and scheduled actions stand in the way of a take-over", async () => {
  const { state, settings } = await startGroup();
  const obstacles = () => driverOn('aws_asg', settings).driver.obstacles(new AbortController().signal);
  expect(await obstacles()).toEqual([]);
  state.policies = [
    { PolicyName: 'cpu 60', Enabled: true },
    { PolicyName: 'off', Enabled: false },
    { PolicyName: 'forecast', PredictiveScalingConfiguration: { Mode: 'ForecastOnly' } },
  ];
  state.scheduled = [{ ScheduledActionName: 'night' }];
  expect(await obstacles()).toEqual([
    expect.stringContaining("delete-policy --auto-scaling-group-name web --policy-name 'cpu 60'"),
    expect.stringContaining('delete-scheduled-action --auto-scaling-group-name web --scheduled-action-name night'),
  ]);
});
