import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { newDeployment } from '../../src/control/apply.js';
import { factsOf } from '../../src/drivers/driver.js';
import { builtInDrivers } from '../../src/drivers/drivers.js';
import { readinessOf } from '../../src/drivers/kubernetes/pods.js';
import { ShadowMeter } from '../../src/engine/shadow-meter.js';
import { targetPolls } from '../../src/engine/target-poller.js';
import { movedKeys } from '../../src/model/target-address.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { openSqlite } from '../../src/store/sqlite.js';
import { Store } from '../../src/store/store.js';
import { systemClock } from '../../src/util/clock.js';
import { tempDir } from '../support/basics.js';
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
  const driver = builtInDrivers({ outbound: new OutboundPolicy() }, new ManualClock())(spec.driver, { spec: {} });
  const errorOf = (change) => driver.setCount(change, signal).catch((error) => error);
  return { cluster, spec, driver, errorOf };
}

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
  const store = await Store.open(openSqlite(join(tempDir(), 'state.db')), new ManualClock());
  onTestFinished(() => store.close());
  const ref = { tenant: 'default_tenant', deployment: 'shop' };
  const deployment = newDeployment(ref, specOf(shopOn({ type: 'none' })), 'admin', 0);
  await store.change(
    ref,
    (change) => change.saveNode({ node: 'web', spec, state: { count: 3, installedAt: 0 } }),
    deployment,
  );
  const stored = async () => (await store.topology(ref)).nodes[0].state;
  // Each poll is made anew from the stored state, as after a restart.
  const poll = async (...pods) => {
    cluster.state.pods = pods;
    const services = { drivers: () => driver, store, clock: systemClock, meter: new ShadowMeter(systemClock) };
    return [...targetPolls(await store.topology(ref), services)][0].run(signal);
  };
  const failing = (name, rest = {}) => pod(name, { ready: false, ...rest });
  await poll(pod('a'), pod('b'), pod('c'), failing('new'));
  await poll(pod('a'), failing('b'), failing('c', { terminating: true }), failing('new'));
  expect(await stored()).toMatchObject({ ready: ['a'], unready: ['b'] });

  cluster.setReplicas(9);
  cluster.intercept = ({ path }) =>
    path.endsWith('/pods') ? failure(429, 'Busy', 'busy', { 'retry-after': '7' }) : undefined;
  await expect(poll()).rejects.toMatchObject({ retryAfter: 7 });
  const { count, ready, unready } = await stored();
  expect([count, ready, unready]).toEqual([9, undefined, undefined]);

  cluster.intercept = () => undefined;
  await poll(failing('a'), failing('b'), failing('new'));
  expect(await stored()).toMatchObject({ ready: [], unready: ['a', 'b'] });
  expect(await stored()).not.toHaveProperty('lastListed');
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
