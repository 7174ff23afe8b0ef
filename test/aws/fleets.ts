import { openDriver } from '../../src/drivers/drivers.js';
import { DRIVERS } from '../../src/drivers/list.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { ManualClock } from '../support/clock.js';
import { Fault, startAws } from './stand-in.js';

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** The group "web" of i-1, i-2 and so on. Left to choose, it terminates the oldest that is not protected. */
export async function startGroup(count = 3, settings = {}) {
  const group = { DesiredCapacity: count, MinSize: 0, MaxSize: 10, Instances: [], ...settings };
  const state = { group, activities: [], policies: [], scheduled: [], launches: true };
  const weightOf = (instance) => Number(instance.WeightedCapacity ?? 1);
  const members = () => group.Instances.filter(({ LifecycleState }) => /^(InService|Pending)/.test(LifecycleState));
  const capacity = () => members().reduce((sum, each) => sum + weightOf(each), 0);
  const settle = () => {
    while (state.launches && capacity() < group.DesiredCapacity)
      group.Instances.push({
        InstanceId: `i-${group.Instances.length + 1}`,
        LifecycleState: 'InService',
        HealthStatus: 'Healthy',
      });
    for (const each of members())
      if (!each.ProtectedFromScaleIn && capacity() - weightOf(each) >= group.DesiredCapacity)
        each.LifecycleState = 'Terminating:Wait';
    return {};
  };
  settle();
  const instance = (id) => group.Instances.find(({ InstanceId }) => InstanceId === id);
  const aws = await startAws({
    // The first page is empty, as AWS says that one may be.
    DescribeAutoScalingGroups: ({ NextToken }) =>
      NextToken
        ? { AutoScalingGroups: [{ AutoScalingGroupName: 'web', ...group }] }
        : { AutoScalingGroups: [], NextToken: 'more' },
    DescribeScalingActivities: () => ({ Activities: state.activities }),
    SetDesiredCapacity({ DesiredCapacity }) {
      group.DesiredCapacity = Number(DesiredCapacity);
      return settle();
    },
    // The worst that AWS might do: it heeds no protection, and lowers the count at each call.
    TerminateInstanceInAutoScalingGroup({ InstanceId, ShouldDecrementDesiredCapacity }) {
      instance(InstanceId).LifecycleState = 'Terminating:Wait';
      if (ShouldDecrementDesiredCapacity === 'true') group.DesiredCapacity -= weightOf(instance(InstanceId));
      return settle();
    },
    SetInstanceHealth({ InstanceId, HealthStatus }) {
      if (HealthStatus === 'Unhealthy') instance(InstanceId).LifecycleState = 'Terminating:Wait';
      return settle();
    },
    DescribePolicies: () => ({ ScalingPolicies: state.policies }),
    DescribeScheduledActions: () => ({ ScheduledUpdateGroupActions: state.scheduled }),
    DescribeInstances(input) {
      const ids = Object.keys(input).flatMap((key) => (key.startsWith('Filter.1.Value') ? input[key] : []));
      const instancesSet = ids.map((instanceId) => ({
        instanceId,
        privateIpAddress: `10.0.0.${instanceId.slice(2)}`,
        privateDnsName: `ip-10-0-0-${instanceId.slice(2)}.eu-west-1.compute.internal`,
      }));
      return { reservationSet: [{ instancesSet }] };
    },
  });
  const settingsOf = { name: 'web', ...aws.access };
  const running = () => members().map(({ InstanceId }) => InstanceId);
  return { aws, state, group, instance, running, settings: settingsOf, count: () => group.DesiredCapacity };
}

/** The service "web" of t1, t2 and so on. It stops the oldest task that is not protected. */
export async function startService(count = 3) {
  const service = { status: 'ACTIVE', desiredCount: count, deployments: [{ status: 'PRIMARY' }], events: [] };
  const state = { settles: true, protections: new Map() };
  const tasks = [];
  const wanted = () => tasks.filter(({ desiredStatus }) => desiredStatus === 'RUNNING');
  const task = (name) => tasks.find(({ id, taskArn }) => id === name || taskArn === name);
  const settle = () => {
    for (const _ of range(Math.max(0, service.desiredCount - wanted().length))) {
      const id = `t${tasks.length + 1}`;
      const details = [{ name: 'privateIPv4Address', value: `10.0.1.${tasks.length + 1}` }];
      const taskArn = `arn:aws:ecs:eu-west-1:123456789012:task/default/${id}`;
      tasks.push({ id, taskArn, desiredStatus: 'RUNNING', lastStatus: 'RUNNING', attachments: [{ details }] });
    }
    for (const each of wanted())
      if (wanted().length > service.desiredCount && !state.protections.has(each.id)) each.desiredStatus = 'STOPPED';
  };
  settle();
  const protectedTasks = (ids) =>
    ids.map((id) => ({
      taskArn: task(id).taskArn,
      protectionEnabled: state.protections.has(id),
      expirationDate: state.protections.get(id),
    }));
  const upTo = (most, handler) => (input) =>
    input.tasks.length > most || input.tasks.length === 0 ? new Fault('InvalidParameterException') : handler(input);
  const aws = await startAws({
    DescribeServices: ({ services }) =>
      services[0] === 'web'
        ? { services: [{ ...service, runningCount: wanted().filter((each) => each.lastStatus === 'RUNNING').length }] }
        : { services: [], failures: [{ reason: 'MISSING' }] },
    UpdateService({ desiredCount }) {
      service.desiredCount = desiredCount;
      if (state.settles) settle();
      return { service };
    },
    ListTasks({ desiredStatus, nextToken = '0' }) {
      const arns = tasks.filter((each) => each.desiredStatus === desiredStatus).map(({ taskArn }) => taskArn);
      const end = Number(nextToken) + 100;
      return { taskArns: arns.slice(end - 100, end), nextToken: end < arns.length ? String(end) : undefined };
    },
    DescribeTasks: upTo(100, (input) => ({ tasks: input.tasks.map(task) })),
    GetTaskProtection: upTo(100, (input) => ({ protectedTasks: protectedTasks(input.tasks) })),
    UpdateTaskProtection: upTo(10, ({ tasks: ids, protectionEnabled, expiresInMinutes }) => {
      for (const id of ids)
        if (protectionEnabled) state.protections.set(id, expiresInMinutes * 60);
        else state.protections.delete(id);
      return { protectedTasks: protectedTasks(ids) };
    }),
  });
  const running = () => wanted().map(({ id }) => id);
  const settings = { service: 'web', ...aws.access };
  return { aws, state, service, task, settle, running, settings, count: () => service.desiredCount };
}

const PERMITS = { judge: { demandCode: async () => undefined }, readerFor: () => () => Promise.reject() };

/** A driver as the server opens it. Its waits take no time, and are kept in `waits`. */
export function driverOn(type, settings, { outbound = new OutboundPolicy(), onWait = () => undefined } = {}) {
  const definition = DRIVERS.get(type);
  const [clock, waits, warnings] = [new ManualClock(), [], []];
  clock.sleep = async (seconds) => void onWait(waits.push(seconds));
  const context = { deployment: { spec: {} }, host: { outbound }, clock };
  const driver = openDriver(definition, definition.schema.parse({ type, ...settings }), context, PERMITS);
  const never = new AbortController().signal;
  const warn = async (message) => void warnings.push(message);
  const set = (to, { remove = undefined, keep = [], expected = undefined, signal = never } = {}) =>
    driver.setCount({ to, expected, choice: remove && { remove, keep, warn } }, signal);
  const failure = (...given) =>
    set(...given).then(
      () => Promise.reject(new Error('it succeeded')),
      (error) => error,
    );
  return { driver, clock, waits, warnings, set, failure, read: () => driver.status.read(never) };
}
