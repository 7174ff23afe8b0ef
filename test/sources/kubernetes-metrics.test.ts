import { describe, expect, test } from 'vitest';
import { codeInSources } from '../../src/model/running-code.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { read } from '../../src/sources/pod_metrics/read.js';
import { measuredPodSchema, podMetricsSchema, usageOf } from '../../src/sources/pod_metrics/usage.js';
import { ManualClock } from '../support/clock.js';
import { container, openCluster } from '../support/cluster.js';
import { CPU, specOf } from '../support/documents.js';
import { EXAMPLE_RULES, failure } from '../support/kubernetes.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { Answer } from '../support/stand-in.js';
import { shopOn } from '../support/webhook-fleet.js';

const WEBHOOK = { type: 'webhook', url: 'http://127.0.0.1:1' };
const driverOn = ({ access }) => ({ type: 'kubernetes', name: 'web', status_interval: 1, ...access });
const documentWith = (driver, pod_metrics, rest = {}) => shopOn(driver, { node: { pod_metrics }, ...rest });
const isMetrics = ({ path }) => path.includes('metrics.k8s.io');

/** One poll, with its values by pod and metric. Policies read `cpu`. */
async function poll(driver, settings = {}) {
  const node = specOf(documentWith(driver, settings)).nodes.web;
  const { values, partial } = await read(node.pod_metrics, {
    outbound: new OutboundPolicy(),
    clock: new ManualClock(),
    signal: new AbortController().signal,
    isRead: (metric) => metric === 'cpu',
    withDriver: (work) => work(node.driver),
  });
  const byPod = {};
  for (const { instance, metric, value } of values)
    byPod[instance] = { ...byPod[instance], [metric]: Number(value.toPrecision(12)) };
  return { byPod, partial };
}

describe('on a cluster', () => {
  test("it gives each pod's use, and that of one container, in three requests", async () => {
    const containers = [container('app', { cpu: '0.2', memory: '100Mi' }), container('mesh', { cpu: '50m' })];
    const cluster = await openCluster({ replicas: 2, containers, watched: true });
    const [a, b] = await cluster.settle();
    await cluster.addStranger('db');
    await cluster.report('db');
    const mesh = { cpu: '25000u', memory: '1024Ki' };
    for (const name of [a, 'db']) await cluster.measure(name, { app: { cpu: '100000000n', memory: '50Mi' }, mesh });
    await cluster.measure(b, { app: { cpu: '1', memory: '1e6' }, mesh });
    // The container mesh requests no memory, and nothing reads that share.
    expect(await poll(driverOn(cluster))).toEqual({
      byPod: {
        [a]: { cpu: 50, cpu_cores: 0.125, memory_bytes: 51 * 2 ** 20 },
        [b]: { cpu: 410, cpu_cores: 1.025, memory_bytes: 1e6 + 2 ** 20 },
      },
      partial: undefined,
    });
    expect(cluster.front.requests).toHaveLength(3);

    const keep = ['memory', { metric: 'memory', container: 'app' }, { metric: 'cpu', container: 'mesh', as: 'proxy' }];
    const { byPod, partial } = await poll(driverOn(cluster), { keep });
    expect(byPod[a]).toEqual({ app_memory: 50, proxy: 50 });
    expect(partial).toBe(
      `the pod ${a} has no memory, as its container mesh has no memory request; 2 pods lack a value`,
    );

    const others = { keep: ['cpu'], selector: 'app=other' };
    expect((await poll(driverOn(cluster), others)).byPod).toEqual({ db: { cpu: 50 } });
    expect((await poll(WEBHOOK, { ...others, kubeconfig: cluster.kubeconfig })).byPod).toEqual({ db: { cpu: 50 } });
  });

  test('it says what the cluster or the Role lacks', async () => {
    const cluster = await openCluster({ watched: true });
    for (const [answer, message] of [
      [new Answer(503, 'service unavailable\n'), 'see whether metrics-server is running; Kubernetes answered 503'],
      [failure(404, 'NotFound', 'the server could not find the requested resource'), 'install metrics-server'],
      [
        { metadata: {}, items: [{ metadata: { name: 'a' }, containers: [{ name: 'app', usage: { cpu: 'lots' } }] }] },
        'usage.cpu is missing or not valid',
      ],
    ]) {
      cluster.front.intercept = (request) => (isMetrics(request) ? answer : undefined);
      await expect(poll(driverOn(cluster))).rejects.toThrow(message);
    }
    cluster.front.intercept = () => undefined;
    await cluster.grant(EXAMPLE_RULES.filter(({ apiGroups }) => apiGroups[0] !== 'metrics.k8s.io'));
    await expect(poll(driverOn(cluster))).rejects.toThrow(
      'RBAC must allow "list" on pods in API group "metrics.k8s.io"',
    );
  });

  test.each([
    ['a pod without metrics', (cluster, name) => cluster.measure(name, null), 'the metrics API has nothing of it'],
    ['old metrics', (cluster, name) => cluster.measure(name, { app: { cpu: '0' } }, 900), 'older than 5m'],
    [
      'an API that is away',
      ({ front }) =>
        Object.assign(front, { intercept: (request) => (isMetrics(request) ? new Answer(503, '') : undefined) }),
      'metrics-server is running',
    ],
  ])('%s holds a scale-in back, however soon a pod counts as lost', async (_name, spoil, cause) => {
    const [cluster, server] = [await openCluster({ replicas: 3, watched: true }), await startTestServer()];
    const [name] = await cluster.settle();
    await cluster.use({ cpu: '10m' });
    await spoil(cluster, name);
    const policies = { cpu: { ...CPU, window: 3, lost_after: 1, missing: 'zero' } };
    await server.apply(documentWith(driverOn(cluster), { interval: 1 }, { policies }));
    const polls = () => cluster.front.requests.filter(isMetrics).length;
    const pollOnce = async () => {
      const before = polls();
      await server.tickUntil(() => polls() > before);
    };
    for (let count = 0; count < 14; count++) await pollOnce();
    expect([await server.actions(), await server.codes()]).toEqual([[], expect.arrayContaining(['source_failing'])]);
    expect(JSON.stringify(await server.explain())).toContain(cause);

    cluster.front.intercept = () => undefined;
    await cluster.use({ cpu: '10m' });
    for (let count = 0; count < 14 && (await server.actions()).length === 0; count++) await pollOnce();
    await server.idle();
    expect(await cluster.replicas()).toBe(2);
  });

  test("it reads with the rights of the driver's author", async () => {
    const [cluster, server] = [await openCluster({ replicas: 1, watched: true }), await startTestServer()];
    const driver = { type: 'kubernetes', name: 'web', kubeconfig: cluster.kubeconfig };
    await (await addUser(server, 'cy', ['user', 'code_runner'])).apply(shopOn(driver));
    const dana = await addUser(server, 'dana');
    expect((await dana.put(documentWith(driver, { selector: 'app=other' }))).status).toBe(403);
    await dana.apply(documentWith(driver, {}));
    await server.tickUntil(() => cluster.front.requests.some(isMetrics));
    await server.ok('POST', '/users/cy', { roles: ['user'] });
    await server.tickUntil(async () =>
      /the pods' metrics: .{0,200}run_code/.test(JSON.stringify(await server.explain())),
    );
  });
});

describe("a pod's value", () => {
  const NOW = 10_000;
  const at = (ago: number) => new Date((NOW - ago) * 1000).toISOString();
  const app = container('app', { cpu: '200m', memory: '100Mi' });
  const sidecar = { ...container('mesh', { cpu: '200m' }), restartPolicy: 'Always' };
  const usage = { cpu: '100m', memory: '25Mi' };
  const both = { app: usage, mesh: usage };
  const fault = (text) => ({ fault: expect.stringContaining(text) });

  test.each([
    [
      'leaves out an init container that has ended',
      { spec: { initContainers: [container('setup', { cpu: '2' })] } },
      50,
    ],
    ['counts a sidecar', { spec: { initContainers: [sidecar] }, used: { ...both, mesh: { cpu: '300m' } } }, 100],
    ['may be of a sidecar', { spec: { initContainers: [sidecar] }, used: { mesh: { cpu: '20m' } }, only: 'mesh' }, 10],
    ["goes by the pod's own request", { spec: { resources: { requests: { cpu: '1' } } } }, 10],
    ["of a container goes by that one's", { spec: { resources: { requests: { cpu: '1' } } }, only: 'app' }, 50],
    ['needs every container measured', { spec: { initContainers: [sidecar] } }, fault('no cpu of its container mesh')],
    [
      'needs every request',
      { spec: { containers: [app, container('mesh')] }, used: both },
      fault('mesh has no cpu request'),
    ],
    ['needs a request above 0', { spec: { containers: [container('app', { cpu: '0' })] } }, fault('request is 0')],
    ['needs the container', { only: 'ap' }, fault('no container ap')],
    ['is awaited from a new pod', { used: null, started: 70, since: 60 }, undefined],
    ['is awaited from one that is not ready', { used: null, ready: false, since: 900 }, undefined],
    ['is not the CPU of starting', { started: 100, since: 65 }, undefined],
    ['is the CPU of a window after that', { started: 100, since: 66 }, 50],
    ['is not the CPU of a young pod that is not ready', { started: 200, since: 100, ready: false }, undefined],
    ['is the CPU of an old one', { since: 10, ready: false }, 50],
    ['is the memory of a young one', { started: 100, since: 10, metric: 'memory' }, 25],
    ['is not that of an earlier pod of its name', { started: 3, since: 1, metric: 'memory' }, undefined],
  ])('%s', (_name, given, expected) => {
    const { spec, used = { app: usage }, started = 3600, since = 3500, ready = true, metric = 'cpu', only } = given;
    const conditions = [{ type: 'Ready', status: ready ? 'True' : 'False', lastTransitionTime: at(since) }];
    const metadata = { name: 'web-0' };
    const status = { phase: 'Running', startTime: at(started), conditions };
    const pod = measuredPodSchema.parse({ metadata, spec: { containers: [app], ...spec }, status });
    const containers = Object.entries(used ?? {}).map(([name, amounts]) => ({ name, usage: amounts }));
    const metrics = used
      ? podMetricsSchema.parse({ metadata, timestamp: at(5), window: '1m0.5s', containers })
      : undefined;
    expect(usageOf(pod, metrics, { metric, container: only }, NOW, 300)).toEqual(expected);
  });
});

test.each([
  [{ type: 'none' }, {}, 'pod_metrics: needs a driver that sets a count'],
  [WEBHOOK, {}, 'pod_metrics: needs the kubernetes driver'],
  [WEBHOOK, { in_cluster: true }, 'pod_metrics.selector: is required'],
  [driverOn({}), { namespace: 'other' }, 'pod_metrics.namespace: needs selector'],
  [driverOn({}), { token: 'x' }, 'pod_metrics.token: needs server'],
  [driverOn({}), { keep: ['gpu'] }, 'pod_metrics.keep.0: must be'],
  [driverOn({}), { keep: ['cpu', { metric: 'memory', as: 'cpu' }] }, 'an earlier one is named cpu'],
])('under %j, %j is refused', (driver, settings, message) => {
  expect(() => specOf(documentWith(driver, settings))).toThrow(message);
});

test('a cluster of its own needs run_code, unless it comes with its own credentials', () => {
  const powerOf = (keys) => codeInSources(specOf(documentWith(WEBHOOK, { selector: 'app=web', ...keys })));
  expect(powerOf({ in_cluster: true })).toContain("the server's own Kubernetes credentials");
  expect(powerOf({ server: 'https://k.test', token: 'x' })).toBeUndefined();
});
