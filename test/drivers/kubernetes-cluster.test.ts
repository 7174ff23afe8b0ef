import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CountDiffers, FatalDriverError, factsOf } from '../../src/drivers/driver.js';
import { kubernetesDriver } from '../../src/drivers/kubernetes/driver.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { hpa } from '../import/inputs.js';
import { ROOT, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { ago, openCluster, READ_ONLY } from '../support/cluster.js';
import { CPU, specOf } from '../support/documents.js';
import { EXAMPLE_RULES } from '../support/kubernetes.js';
import { startTestServer } from '../support/server.js';
import { shopOn } from '../support/webhook-fleet.js';

/* All of these hold on the stand-in and on a real cluster alike. */

const COST = 'controller.kubernetes.io/pod-deletion-cost';
const { signal } = new AbortController();
const errorOf = (promise) => promise.then(() => undefined).catch((error) => error);
const documentOn = ({ access }, keys = {}, rest = {}) =>
  shopOn({ type: 'kubernetes', name: 'web', ...access, ...keys }, rest);
const without = (verb) =>
  EXAMPLE_RULES.map((rule) => ({ ...rule, verbs: rule.verbs.filter((each) => each !== verb) })).filter(
    ({ verbs }) => verbs.length > 0,
  );

function driverOn(cluster, keys = {}) {
  const spec = specOf(documentOn(cluster, keys)).nodes.web.driver;
  const driver = kubernetesDriver(spec, {
    deployment: {},
    host: { outbound: new OutboundPolicy() },
    clock: new ManualClock(),
  });
  const warnings = [];
  const warn = async (text) => void warnings.push(text);
  return {
    warnings,
    read: () => driver.read(signal),
    obstacles: () => driver.obstacles(signal),
    set: (to, expected = undefined) => driver.setCount({ to, expected }, signal),
    scaleIn: (remove, keep = []) => driver.setCount({ to: 2, choice: { remove, keep, warn } }, signal),
  };
}

test("the example, with the example's Role: takes over, scales on ready pods, follows kubectl, and leaves the workload be", async () => {
  const [cluster, server] = [await openCluster({ replicas: 3 }), await startTestServer()];
  const [old] = await cluster.settle();
  await cluster.terminate(old);
  const [a, b, starting] = await cluster.settle();
  await cluster.report(starting, { ready: false, started: 5, since: 5 });
  await cluster.addStranger('db');
  await cluster.report('db');
  await cluster.measure(a, { app: { cpu: '160m', memory: '1Mi' } });
  await cluster.measure(b, { app: { cpu: '380m', memory: '1Mi' } });
  for (const name of [old, starting, 'db']) await cluster.measure(name, { app: { cpu: '0', memory: '1Mi' } });
  await server.ok('PUT', '/secrets/kubernetes_token', { value: `${cluster.token}\n` });
  await server.ok('PUT', '/secrets/kubernetes_ca', { value: cluster.ca });
  await server.apply(
    readFileSync(join(ROOT, 'examples/kubernetes/tidemark.yaml'), 'utf8')
      .replace(/server: \S+/, `server: ${cluster.server}`)
      .replace('namespace: shop', `namespace: ${cluster.namespace}`)
      .replace('interval: 15s', 'interval: 1s')
      .replace('window: 1m', 'window: 3s'),
  );
  expect([await server.count(), await cluster.replicas()]).toEqual([3, 3]);
  const said = (await server.list('events')).map(({ message }) => message).join('\n');
  expect([said.includes('taken over at a count of 3'), said.includes('from 0')]).toEqual([true, false]);

  await server.tickUntil(async () => (await server.count()) === 4);
  const [decision] = await server.list('decisions', 'action=scale_out');
  expect([await cluster.replicas(), Object.values(decision.values)]).toEqual([4, [135]]);

  await cluster.scale(7);
  await server.tickUntil(async () => (await server.count()) === 7);
  expect(await server.eventTypes('level=warning')).toContain('outside_change');
  expect((await server.workflow('uninstall')).status).toBe('terminated');
  expect(await cluster.replicas()).toBe(7);
});

test('one at 0 is installed with `initial`, and on_delete: zero empties it', async () => {
  const [cluster, server] = [await openCluster(), await startTestServer()];
  await server.apply({ ...documentOn({}, { kubeconfig: cluster.kubeconfig, on_delete: 'zero' }) });
  expect(await cluster.settle()).toHaveLength(2);
  await server.workflow('uninstall');
  expect(await cluster.settle()).toEqual([]);
});

test("a policy's 3 to 4 adopts the 9 that it finds, and another workload is taken over", async () => {
  const [first, second] = [await openCluster({ replicas: 3, watched: true }), await openCluster({ replicas: 5 })];
  const server = await startTestServer();
  const on = (cluster) =>
    documentOn(cluster, { status_interval: 3600 }, { policies: { cpu: CPU }, group: { cooldown: 600 } });
  const names = await first.settle();
  await server.apply(on(first));
  const { length } = first.front.requests;
  await server.tickUntil(() => first.front.requests.length >= length + 2);
  await server.run(8, Object.fromEntries(names.map((name) => [name, 50])));
  await first.scale(9);
  await server.run(8, Object.fromEntries(names.map((name) => [name, 99])));
  expect([await server.actions(), await server.count(), await first.replicas()]).toEqual([[[3, 4]], 9, 9]);
  await server.apply(on(second));
  expect([await server.count(), await first.replicas(), await second.replicas()]).toEqual([5, 9, 5]);
});

test.each([
  ['apps/v1', 'Deployment'],
  ['apps/v1', 'StatefulSet'],
  ['apps/v1', 'ReplicaSet'],
  ['v1', 'ReplicationController'],
])('%s %s is scaled from 0 and back, and lists its pods', async (api_version, kind) => {
  const cluster = await openCluster({ kind });
  const { set, read } = driverOn(cluster, { api_version, kind });
  await set(2, 0);
  const ready = await cluster.settle();
  expect(await read()).toEqual({ count: 2, ready, unready: [], notReady: [], draining: [] });
  await set(0, 2);
  await cluster.settle();
  expect(await read()).toMatchObject({ count: 0, ready: [] });
});

test('pods are ready, unready or draining', async () => {
  const cluster = await openCluster({ replicas: 3 });
  const [leaving, failing] = await cluster.settle();
  await cluster.report(failing, { ready: false, since: 5 });
  await cluster.terminate(leaving);
  const ready = (await cluster.settle()).filter((name) => name !== failing);
  expect(await driverOn(cluster).read()).toEqual({
    count: 3,
    ready,
    unready: [failing],
    notReady: [],
    draining: [leaving],
  });
});

test('a conflict is tried again on a fresh read, unless the count is no longer the one expected', async () => {
  const cluster = await openCluster({ replicas: 3, watched: true });
  const { set } = driverOn(cluster);
  let rivals = [9];
  cluster.front.intercept = async ({ method }) =>
    void (method === 'PUT' && rivals.length > 0 && (await cluster.scale(rivals.pop())));
  const differs = await errorOf(set(4, 3));
  expect([differs instanceof CountDiffers, differs.found, await cluster.replicas()]).toEqual([true, 9, 9]);

  rivals = [7, 8];
  await set(2);
  expect([rivals, await cluster.replicas()]).toEqual([[], 2]);

  rivals = [3, 4, 3, 4, 3];
  const endless = await errorOf(set(1));
  expect([endless instanceof FatalDriverError, endless.message, factsOf(endless).unchanged]).toEqual([
    false,
    expect.stringContaining('409'),
    true,
  ]);
});

test('refusals are fatal, and name what was asked for', async () => {
  const cluster = await openCluster({ replicas: 1 });
  const refusalOf = async (promise) => {
    const error = await errorOf(promise);
    expect(error).toBeInstanceOf(FatalDriverError);
    return error.message;
  };
  const place = `deployments/scale in API group "apps", namespace "${cluster.namespace}"`;
  expect(await refusalOf(driverOn(cluster, { token: 'wrong' }).read())).toContain(`not accepted for "get" on ${place}`);
  // The Role names one workload, in one namespace.
  expect(await refusalOf(driverOn(cluster, { name: 'api' }).read())).toContain(`RBAC must allow "get" on ${place}`);
  expect(await refusalOf(driverOn(cluster, { namespace: 'default' }).read())).toContain('RBAC must allow');
  await cluster.grant([{ apiGroups: ['apps'], resources: ['deployments/scale'], verbs: ['get'] }]);
  expect(await refusalOf(driverOn(cluster).set(2))).toContain(`RBAC must allow "update" on ${place}`);
  expect(await driverOn(cluster).read()).toMatchObject({
    count: 1,
    listFailure: { message: expect.stringContaining('RBAC must allow "list" on pods') },
  });
  expect(await refusalOf(driverOn(cluster, { name: 'wbe' }).read())).toContain('there is no Deployment "wbe"');
});

test('a count past the quota is taken, and the status says why pods are missing or wait', async () => {
  const cluster = await openCluster({ replicas: 2 });
  const { set, read } = driverOn(cluster);
  await cluster.limitPods(3);
  await set(5);
  const [waiting, ...ready] = await cluster.settle(3);
  const warnings = await until(async () => (await read()).warnings);
  expect(warnings).toEqual([
    expect.stringMatching(/^Kubernetes cannot create its pods: exceeded quota: test, .*limited: pods=3$/),
  ]);

  await cluster.grant(EXAMPLE_RULES.filter(({ resources }) => resources[0] !== 'deployments'));
  const waitFor = (seconds) => {
    const conditions = [
      { type: 'PodScheduled', status: 'False', message: 'Insufficient cpu', lastTransitionTime: ago(seconds) },
    ];
    return cluster.patchPod(waiting, { status: { conditions } });
  };
  await waitFor(10);
  expect((await read()).warnings).toBeUndefined();
  await waitFor(600);
  expect(await read()).toMatchObject({
    count: 5,
    ready,
    warnings: [`Kubernetes cannot schedule ${waiting}: Insufficient cpu`],
  });
});

test('an HPA of the workload, KEDA, and a Role that cannot write are obstacles', async () => {
  const cluster = await openCluster();
  const { obstacles } = driverOn(cluster);
  await cluster.addHpa(
    hpa({ scaleTargetRef: { apiVersion: 'apps/v1', kind: 'StatefulSet', name: 'web' } }, undefined, { name: 'other' }),
  );
  expect(await obstacles()).toEqual([]);
  await cluster.addHpa(hpa({}));
  const ownerReferences = [{ apiVersion: 'keda.sh/v1alpha1', kind: 'ScaledObject', name: 'mail', uid: '1' }];
  await cluster.addHpa(hpa({}, undefined, { name: 'web-keda', ownerReferences }));
  await cluster.grant(READ_ONLY);
  expect(await obstacles()).toEqual([
    expect.stringContaining('RBAC must allow "update" on deployments/scale'),
    expect.stringContaining(`"kubectl -n ${cluster.namespace} delete hpa web"`),
    expect.stringContaining('delete scaledobject mail"'),
  ]);
  await cluster.grant(without('list'));
  await expect(obstacles()).rejects.toThrow('RBAC must allow "list" on horizontalpodautoscalers');
});

describe('a scale-in', () => {
  test.each(['v1.30.2-eks-1', 'v1.20.2'])(
    'removes the chosen pod, or knows that it cannot (stand-in: %s)',
    async (version) => {
      const cluster = await openCluster({ replicas: 3, version });
      const [chosen, kept, other] = await cluster.settle();
      await cluster.patchPod(kept, { metadata: { annotations: { [COST]: '-2147480000' } } });
      await cluster.patchPod(other, { metadata: { annotations: { [COST]: '7' } } });
      const { scaleIn, warnings } = driverOn(cluster);
      const refusal = await errorOf(scaleIn([chosen], [kept]));
      if (cluster.heedsCost) {
        expect([refusal, await cluster.settle()]).toEqual([undefined, [kept, other]]);
        // An earlier choice is taken off, and the user's own cost stays.
        expect((await cluster.pods()).map(({ metadata }) => metadata.annotations?.[COST])).toEqual([undefined, '7']);
      } else {
        expect([refusal.message, await cluster.replicas()]).toEqual([expect.stringContaining('needs 1.22'), 3]);
        await scaleIn([chosen]);
        expect([await cluster.replicas(), warnings]).toEqual([2, [expect.stringContaining('Kubernetes chooses')]]);
      }
    },
  );

  test('that may not patch pods stops where one must stay, and warns where none must', async () => {
    const cluster = await openCluster({ replicas: 3, watched: true });
    cluster.front.intercept = ({ path }) => (path === '/version' ? { gitVersion: 'v1.30.0' } : undefined);
    const [chosen, kept] = await cluster.settle();
    const { scaleIn, warnings } = driverOn(cluster);
    await cluster.grant(without('patch'));
    const error = await errorOf(scaleIn([chosen], [kept]));
    expect([error.message, factsOf(error).unchanged, await cluster.replicas()]).toEqual([
      expect.stringContaining('RBAC must allow "patch" on pods'),
      true,
      3,
    ]);
    await scaleIn([chosen]);
    expect([await cluster.replicas(), warnings]).toEqual([2, [expect.stringContaining('Kubernetes chooses')]]);

    await cluster.grant(EXAMPLE_RULES);
    await cluster.settle();
    await cluster.scale(3);
    const [next] = await cluster.settle();
    let costAtWrite: string;
    cluster.front.intercept = async ({ method, path }) => {
      if (method === 'PUT')
        costAtWrite ??= (await cluster.pods()).find(({ metadata }) => metadata.name === next).metadata.annotations?.[
          COST
        ];
      return path === '/version' ? { gitVersion: 'v1.30.0' } : undefined;
    };
    await scaleIn([next]);
    expect(costAtWrite).toBe('-2147480000');
  });

  test('changes nothing where Kubernetes would take a pod that must stay, whatever it costs', async () => {
    const cluster = await openCluster({ replicas: 3 });
    const [chosen, kept] = await cluster.settle();
    const { scaleIn } = driverOn(cluster);
    await expect(scaleIn(['gone'], [kept])).rejects.toThrow('the pods have changed');
    await cluster.report(kept, { ready: false });
    await expect(scaleIn([chosen], [kept])).rejects.toThrow('not ready first');
    await cluster.scale(2);
    expect(await cluster.settle()).not.toContain(kept);

    const [first, second] = await cluster.settle();
    await cluster.scale(3);
    await cluster.settle();
    await cluster.startRollout();
    await until(async () => (await cluster.pods()).length === 4);
    await expect(scaleIn([first], [second])).rejects.toThrow('during a rollout');
    expect(await cluster.replicas()).toBe(3);
  });

  test('of a StatefulSet removes the highest ordinal, or nothing', async () => {
    const cluster = await openCluster({ kind: 'StatefulSet', replicas: 3 });
    const { scaleIn, warnings } = driverOn(cluster, { kind: 'StatefulSet' });
    await expect(scaleIn(['web-0'], ['web-2'])).rejects.toThrow('highest ordinals');
    await scaleIn(['web-2'], ['web-1']);
    expect([await cluster.settle(), warnings]).toEqual([['web-0', 'web-1'], []]);
  });
});
