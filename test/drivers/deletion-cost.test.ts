import { expect, test } from 'vitest';
import { factsOf } from '../../src/drivers/driver.js';
import { builtInDrivers } from '../../src/drivers/drivers.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { ManualClock } from '../support/clock.js';
import { specOf } from '../support/documents.js';
import { EVERYTHING, failure, pod, startCluster } from '../support/kubernetes.js';
import { SERVER_PAIR } from '../support/stand-in.js';
import { shopOn } from '../support/webhook-fleet.js';

const COST = 'controller.kubernetes.io/pod-deletion-cost';
const { signal } = new AbortController();

async function threePods(kind = 'Deployment', options = {}) {
  const cluster = await startCluster({ replicas: 3, ...options });
  cluster.state.pods = ['web-0', 'web-1', 'web-2'].map((name) => pod(name));
  const access = { server: cluster.url, token: 'marked-token', ca: SERVER_PAIR.cert, namespace: 'shop' };
  const spec = specOf(shopOn({ type: 'kubernetes', name: 'web', kind, ...access })).nodes.web.driver;
  const driver = builtInDrivers({ outbound: new OutboundPolicy() }, new ManualClock())(spec, {});
  const warnings = [];
  const scaleIn = (remove: string[], keep: string[] = []) =>
    driver
      .setCount({ to: 2, choice: { remove, keep, warn: async (text) => warnings.push(text) } }, signal)
      .catch((error) => error);
  return { cluster, state: cluster.state, driver, scaleIn, warnings };
}

test("the chosen pod gets the lowest cost before the count falls, and an earlier choice is taken off, under the example's role", async () => {
  const { cluster, state, scaleIn } = await threePods();
  state.pods[2].metadata.annotations = { [COST]: '7' };
  await scaleIn(['web-0']);
  cluster.setReplicas(3);
  await scaleIn(['web-1'], ['web-0']);
  expect(state.pods.map(({ metadata }) => metadata.annotations[COST])).toEqual([undefined, '-2147480000', '7']);
  const writes = cluster.requests.flatMap(({ method }) => (method === 'GET' ? [] : method));
  expect(writes).toEqual(['PATCH', 'PUT', 'PATCH', 'PATCH', 'PUT']);
});

test('a refused patch stops the scale-in where a pod must stay, and is a warning where none must', async () => {
  const { cluster, state, scaleIn, warnings } = await threePods();
  cluster.intercept = ({ method }) => (method === 'PATCH' ? failure(403, 'Forbidden', 'pods is forbidden') : undefined);
  const error = await scaleIn(['web-0'], ['web-2']);
  expect([error.message, factsOf(error).unchanged, state.writes]).toEqual([
    expect.stringContaining('RBAC must allow "patch" on pods'),
    true,
    [],
  ]);
  await scaleIn(['web-0']);
  expect([state.writes, warnings]).toEqual([[2], [expect.stringContaining('Kubernetes chooses which pods go')]]);
});

test('nothing is changed where Kubernetes would take a pod that must stay, whatever it costs', async () => {
  const { state, scaleIn } = await threePods();
  expect((await scaleIn(['gone'], ['web-2'])).message).toContain('the pods have changed');
  state.pods[2] = pod('web-2', { ready: false });
  expect((await scaleIn(['web-0'], ['web-2'])).message).toContain('not ready first');
  const stateful = await threePods('StatefulSet', { resource: 'apps/v1/statefulsets', rules: EVERYTHING });
  expect((await stateful.scaleIn(['web-0'], ['web-2'])).message).toContain('highest ordinals');
  await stateful.scaleIn(['web-2'], ['web-1']);
  expect([state.writes, stateful.state.writes]).toEqual([[], [2]]);
});

test('a terminating pod is draining', async () => {
  const { state, driver } = await threePods();
  state.pods.push(pod('old', { terminating: true }));
  expect(await driver.status.read(signal)).toMatchObject({ ready: ['web-0', 'web-1', 'web-2'], draining: ['old'] });
});
