import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { kubernetesDriver } from '../../src/drivers/kubernetes/driver.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { systemClock } from '../../src/util/clock.js';
import { CPU, hpa } from '../import/inputs.js';
import { converted } from '../import/support.js';
import { fileIn, tempDir, until } from '../support/basics.js';
import { container, openCluster, REAL_KUBECONFIG } from '../support/cluster.js';
import { specOf } from '../support/documents.js';
import { startProxy } from '../support/proxy.js';
import { startTestServer } from '../support/server.js';
import { shopOn } from '../support/webhook-fleet.js';

/* What only the control plane of kubernetes.sh can show. */

async function ownCluster(context, options) {
  context.skip(!REAL_KUBECONFIG, 'TIDEMARK_TEST_KUBECONFIG is not set');
  const cluster = await openCluster(options);
  context.skip(cluster.front !== undefined, 'the cluster is not that of kubernetes.sh');
  return cluster;
}

test("a converted HPA reads the utilization that Kubernetes's controller does, and chooses its count", async (context) => {
  const containers = [container('app', { cpu: '200m' }), container('mesh', { cpu: '50m' })];
  const options = { replicas: 3, containers };
  const [theirs, ours] = [await ownCluster(context, options), await openCluster(options)];
  for (const cluster of [theirs, ours])
    for (const [index, name] of (await cluster.settle()).entries())
      await cluster.measure(name, { app: { cpu: `${100 * (index + 1)}m` }, mesh: { cpu: '25m' } });

  const server = await startTestServer();
  const { document } = converted(hpa({ metrics: [CPU] }));
  Object.assign(document.nodes.web.driver, ours.access);
  await server.apply({ ...document, deployment: 'shop' });
  await theirs.addHpa(hpa({ metrics: [CPU] }));
  // Each poll needs some real time, and gets it while the other controller is awaited.
  const utilization = await until(
    async () => {
      for (let second = 0; second < 3; second++) await server.tick();
      const [scaler] = (await theirs.manifests()).items;
      return (await server.count()) > 3 && scaler.status.currentCPUUtilizationPercentage;
    },
    'both to scale',
    55,
  );
  const [decision] = await server.list('decisions', 'action=scale_out');
  expect([utilization, await theirs.replicas()]).toEqual([90, 5]);
  expect([Object.values(decision.values), await ours.replicas()]).toEqual([[90], 5]);
});

test('a kubeconfig with an intermediate authority, a proxy and impersonation', async (context) => {
  const { namespace, replicas } = await ownCluster(context, {});
  const proxy = await startProxy('socks5', 'me:secret@');
  const config = load(readFileSync(REAL_KUBECONFIG, 'utf8'));
  const [{ cluster }, { user }] = [config.clusters[0], config.users[0]];
  const beside = (file) => join(dirname(REAL_KUBECONFIG), file);
  Object.assign(cluster, { 'certificate-authority': beside('ca.crt'), 'proxy-url': proxy.url });
  const setAs = (to, keys) => {
    Object.assign(user, { 'client-certificate': beside('admin.crt'), 'client-key': beside('admin.key') }, keys);
    const kubeconfig = fileIn(tempDir(), 'config', JSON.stringify(config));
    const { driver } = specOf(shopOn({ type: 'kubernetes', name: 'web', namespace, kubeconfig })).nodes.web;
    const surroundings = { deployment: {}, host: { outbound: new OutboundPolicy() }, clock: systemClock };
    return kubernetesDriver(driver, surroundings).setCount({ to }, new AbortController().signal);
  };
  await expect(setAs(1, { as: 'nobody' })).rejects.toThrow('User "nobody" cannot get');
  await setAs(2, { as: 'nobody', 'as-groups': ['other', 'system:masters'] });
  expect([await replicas(), proxy.asked.length > 2]).toEqual([2, true]);
});
