import { USAGE } from '../platforms/pod-usage.mjs';
import { fileIn, tempDir, until } from './basics.js';
import { realCluster } from './cluster-real.js';
import { standInCluster } from './cluster-stand-in.js';
import { EXAMPLE_RULES } from './kubernetes.js';

/* A cluster for one test: the one whose kubeconfig TIDEMARK_TEST_KUBECONFIG names, or else the stand-in. */

export const REAL_KUBECONFIG = process.env.TIDEMARK_TEST_KUBECONFIG;
export const READ_ONLY = EXAMPLE_RULES.map((rule) => ({
  ...rule,
  verbs: rule.verbs.filter((verb) => verb === 'get' || verb === 'list'),
}));

export const container = (name: string, requests = {}) => ({
  name,
  image: 'registry.invalid/none',
  resources: { requests },
});
export const ago = (seconds: number) => new Date(Date.now() - seconds * 1000).toISOString().replace(/\.\d+/, '');

function workloadOf(kind: string, replicas: number, containers) {
  const labels = { app: 'web' };
  // No scheduler has this name, so on any cluster nothing runs, and the pods' status is the test's to set.
  const template = { metadata: { labels }, spec: { schedulerName: 'tidemark-test', containers } };
  const isCore = kind === 'ReplicationController';
  return {
    apiVersion: isCore ? 'v1' : 'apps/v1',
    kind,
    metadata: { name: 'web' },
    spec: {
      replicas,
      selector: isCore ? labels : { matchLabels: labels },
      template,
      ...(kind === 'StatefulSet' && { serviceName: 'web', podManagementPolicy: 'Parallel' }),
    },
  };
}

/**
 * It has the workload "web" with its pods ready, and an account with the example's Role, made over for `kind`.
 * With `watched`, requests pass through `front`, which keeps them and can intercept them. `version` is the stand-in's.
 */
export async function openCluster({
  kind = 'Deployment',
  replicas = 0,
  containers = [container('app', { cpu: '200m', memory: '100Mi' })],
  watched = false,
  version = undefined,
} = {}) {
  const plural = `${kind.toLowerCase()}s`;
  const workload = workloadOf(kind, replicas, containers);
  const backEnd = await (REAL_KUBECONFIG ? realCluster : standInCluster)({ workload, plural, watched, version });
  const { namespace, server, token, ca } = backEnd;
  let usage: object | undefined;

  const cluster = {
    ...backEnd,
    /** The keys of a driver that reaches it. */
    access: { server, token, ca, namespace },
    kubeconfig: fileIn(
      tempDir(),
      'kubeconfig',
      JSON.stringify({
        'current-context': 'test',
        contexts: [{ name: 'test', context: { cluster: 'test', user: 'test', namespace } }],
        clusters: [{ name: 'test', cluster: { server, 'certificate-authority-data': ca && btoa(ca) } }],
        users: [{ name: 'test', user: { token } }],
      }),
    ),

    /** As a kubelet reports a pod that started, and last changed its readiness, so many seconds ago. */
    report(name: string, { ready = true, started = 3600, since = started - 10 } = {}) {
      const conditions = [{ type: 'Ready', status: ready ? 'True' : 'False', lastTransitionTime: ago(since) }];
      return backEnd.patchPod(name, { status: { phase: 'Running', startTime: ago(started), conditions } });
    },

    /** What the metrics API says of a pod: each container's usage, or with null nothing. */
    measure(name: string, byContainer: object | null, age = undefined) {
      const annotations = { [USAGE]: byContainer && JSON.stringify({ containers: byContainer, age }) };
      return backEnd.patchPod(name, { metadata: { annotations } });
    },

    /** The usage of the container "app" in every pod, and in those that settle later. */
    async use(amounts) {
      usage = { app: { cpu: '0', memory: '0', ...amounts } };
      for (const { metadata } of await backEnd.pods()) await cluster.measure(metadata.name, usage);
    },

    /** Waits until there are as many pods as the count, or as `expected`, and starts the new ones. Returns their names. */
    async settle(expected?: number) {
      const pods = await until(async () => {
        await backEnd.reconcile?.();
        const living = (await backEnd.pods()).filter(({ metadata }) => !metadata.deletionTimestamp);
        return living.length === (expected ?? (await backEnd.replicas())) && living;
      }, 'the pods to follow the count');
      for (const { metadata } of pods.filter(({ status }) => status.phase === 'Pending')) {
        if (usage) await cluster.measure(metadata.name, usage);
        await cluster.report(metadata.name);
      }
      return pods.map(({ metadata }) => metadata.name).sort();
    },
  };
  const group = workload.apiVersion === 'v1' ? '' : 'apps';
  const forKind = (rule) => ({
    ...rule,
    apiGroups: [group],
    resources: rule.resources.map((each) => each.replace('deployments', plural)),
  });
  await backEnd.grant(EXAMPLE_RULES.map((rule) => (rule.apiGroups[0] === 'apps' ? forKind(rule) : rule)));
  await cluster.settle();
  return cluster;
}
