import { expect, test } from 'vitest';
import { CountDiffers, factsOf } from '../../src/drivers/driver.js';
import { kubernetesDriver } from '../../src/drivers/kubernetes/driver.js';
import { readinessOf } from '../../src/drivers/kubernetes/pods.js';
import { targetPolls } from '../../src/engine/target-poller.js';
import { cooldownEnd, withFailure, withOutsideCount } from '../../src/model/node-state.js';
import { movedKeys } from '../../src/model/target-address.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { ManualClock } from '../support/clock.js';
import { specOf } from '../support/documents.js';
import { failure, pod, startCluster } from '../support/kubernetes.js';
import { SERVER_PAIR } from '../support/stand-in.js';
import { shopOn } from '../support/webhook-fleet.js';

const { signal } = new AbortController();
const nodeWith = (settings) => specOf(shopOn({ type: 'kubernetes', name: 'web', ...settings })).nodes.web;

async function workload(replicas: number) {
  const cluster = await startCluster({ replicas });
  const spec = nodeWith({ server: cluster.url, token: 'marked-token', ca: SERVER_PAIR.cert, namespace: 'shop' });
  const driver = kubernetesDriver(spec.driver, {}, { outbound: new OutboundPolicy() }, new ManualClock());
  const errorOf = (change) => driver.setCount(change, signal).catch((error) => error);
  return { cluster, spec, driver, errorOf };
}

test('a count that changes between the read and the write is not overwritten', async () => {
  const { cluster, errorOf } = await workload(3);
  cluster.intercept = ({ method }) => void (method === 'PUT' && cluster.setReplicas(9));
  const error = await errorOf({ to: 4, expected: 3 });
  expect([error instanceof CountDiffers, error.found, cluster.state.writes]).toEqual([true, 9, []]);
  expect(await errorOf({ to: 9, expected: 3 })).toBeUndefined();
});

test.each([
  ['a read that fails', { GET: [500] }, true],
  ['a write that is refused', { PUT: [403] }, true],
  ['a write that fails', { PUT: [500] }, false],
  ['a write that fails and is then refused', { PUT: [503, 403] }, false],
])('after %s, the count is known to be unchanged: %s', async (_name, answers, unchanged) => {
  const { cluster, errorOf } = await workload(3);
  cluster.intercept = ({ method }) => {
    const status = answers[method]?.shift();
    return status && failure(status, 'No', 'no', status === 503 ? { 'retry-after': '0' } : {});
  };
  expect(factsOf(await errorOf({ to: 4 })).unchanged).toBe(unchanged);
});

test.each([
  ['Running', 0, undefined],
  ['Running', 20, 'notReady'],
  ['Running', 600, 'unready'],
  ['Failed', 600, undefined],
  ['Pending', 600, undefined],
])('a %s pod that was marked as not ready %d s after its start is listed as %s', (phase, after, list) => {
  const conditions = [{ type: 'Ready', status: 'False', lastTransitionTime: new Date(after * 1000).toISOString() }];
  const status = { phase, startTime: new Date(0).toISOString(), conditions };
  expect(readinessOf({ metadata: { name: 'a' }, status })).toBe(list);
});

test('pods that have been ready are remembered in the state, and a failed listing costs only the list', async () => {
  const { cluster, spec, driver } = await workload(3);
  let node = { node: 'web', spec, state: { count: 3, installedAt: 0 } };
  const deployment = { spec: { groups: {} } };
  const change = {
    deployment,
    now: 100,
    unchangedNode: async () => node,
    addEvents: async () => undefined,
    saveNode: async (saved) => {
      node = JSON.parse(JSON.stringify(saved));
    },
  };
  // Each poll is made anew from the stored state, as after a restart.
  const poll = (...pods) => {
    cluster.state.pods = pods;
    const store = { change: (_ref, body) => body(change) };
    return [...targetPolls({ deployment, nodes: [node], instances: [] }, () => driver, store)][0].run(signal);
  };
  const failing = (name, rest = {}) => pod(name, { ready: false, ...rest });
  await poll(pod('a'), pod('b'), pod('c'), failing('new'));
  await poll(pod('a'), failing('b'), failing('c', { terminating: true }), failing('new'));
  expect(node.state).toMatchObject({ ready: ['a'], unready: ['b'] });

  cluster.setReplicas(9);
  cluster.intercept = ({ path }) =>
    path.endsWith('/pods') ? failure(429, 'Busy', 'busy', { 'retry-after': '7' }) : undefined;
  await expect(poll()).rejects.toMatchObject({ retryAfter: 7 });
  expect([node.state.count, node.state.ready, node.state.unready]).toEqual([9, undefined, undefined]);

  cluster.intercept = () => undefined;
  await poll(failing('a'), failing('b'), failing('new'));
  expect([node.state.ready, node.state.unready, node.state.lastListed]).toEqual([[], ['a', 'b'], undefined]);
});

test.each([
  [{ name: 'api' }, ['name']],
  [{ namespace: 'other', kind: 'StatefulSet' }, ['namespace', 'kind']],
  [{ context: 'staging' }, ['context']],
  [{ server: 'https://k.test', token: 'x' }, ['server']],
  [{ api_version: 'example.test/v1' }, ['api_version']],
  [{ api_version: 'apps/v2', request_timeout: 5, on_delete: 'zero' }, []],
])('%j is another target by %j', (settings, keys) => {
  expect(movedKeys(nodeWith({}).driver, nodeWith(settings).driver)).toEqual(keys);
});

test("a rival's changes hold back a scale-out for one cooldown, and a scale-in for as long as they go on", () => {
  const rules = { cooldowns: { group: { after_out: 60, after_in: 60 } } };
  const ends = ({ lastChange }) => ['out', 'in'].map((direction) => cooldownEnd(lastChange, rules, direction));
  let state = { count: 2 };
  for (const now of [0, 40, 80, 120]) state = withOutsideCount(state, state.count + 1, rules, now);
  expect(ends(state)).toEqual([60, 180]);
  expect(ends(withOutsideCount(state, 1, rules, 1000))).toEqual([1060, 1060]);
});

test('a back-off has a direction, and begins again when that changes', () => {
  const stored = { count: 2, backoff: { failures: 3, until: 0 } };
  const failedIn = withFailure(stored, 0, 'in');
  expect(failedIn.backoff).toEqual({ failures: 4, until: 80, direction: 'in' });
  expect(withFailure(failedIn, 0, 'out').backoff).toEqual({ failures: 1, until: 10, direction: 'out' });
});
