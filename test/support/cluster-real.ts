import { resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import { kubeconfigAccess } from '../../src/drivers/kubernetes/kubeconfig.js';
import { send } from '../../src/net/request.js';
import { systemClock } from '../../src/util/clock.js';
import { podMetricsList } from '../platforms/pod-usage.mjs';
import { until } from './basics.js';
import { Answer, SERVER_PAIR, startStandIn } from './stand-in.js';

/* The back end of cluster.ts on a real cluster. It writes only within a namespace of its own, and deletes that. */

const HOLD = 'test.tidemark.invalid/hold';
const METRICS = '/apis/metrics.k8s.io/v1beta1';

async function connect() {
  const access = await kubeconfigAccess(
    [resolve(process.env.TIDEMARK_TEST_KUBECONFIG)],
    undefined,
    process.env,
    systemClock,
  );
  const { server, trust, serverName } = access;
  const exchange = (method, path, headers, body, identity = undefined) =>
    send({
      method,
      url: server.replace(/\/$/, '') + path,
      headers,
      body: JSON.stringify(body),
      timeout: 30,
      trust,
      serverName,
      identity,
    });
  const call = async (method: string, path: string, body = undefined, as = undefined) => {
    const { token, identity } = as ?? (await access.credentials(new AbortController().signal));
    const headers = {
      'content-type': method === 'PATCH' ? 'application/merge-patch+json' : 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const { status, text } = await exchange(method, path, headers, body, identity);
    if (status >= 300) throw new Error(`${method} ${path} answered ${status}: ${text}`);
    return JSON.parse(text);
  };
  return { access, exchange, call };
}

/** Passes requests on under their own token. Where the cluster's metrics API is not the tests' own, it answers for that. */
function startFront(exchange, hasOurMetrics: boolean) {
  const pass = async ({ method, path, query, headers, body }) => {
    const standsIn = !hasOurMetrics && path.startsWith(METRICS);
    const passed = Object.entries(headers).filter(([name]) =>
      ['authorization', 'content-type', 'accept'].includes(name),
    );
    const target = `${standsIn ? path.replace(METRICS, '/api/v1') : path}?${new URLSearchParams(query)}`;
    const { status, text } = await exchange(method, target, Object.fromEntries(passed), body);
    return standsIn && status === 200 ? podMetricsList(JSON.parse(text).items) : new Answer(status, text);
  };
  return startStandIn(pass, { tls: { rejectUnauthorized: false } });
}

export async function realCluster({ workload, plural, watched }) {
  const { access, exchange, call } = await connect();
  const { name: namespace } = (
    await call('POST', '/api/v1/namespaces', { metadata: { generateName: 'tidemark-test-' } })
  ).metadata;
  const at = (version: string, rest: string) =>
    `/${version === 'v1' ? 'api' : 'apis'}/${version}/namespaces/${namespace}/${rest}`;
  const patchPod = (name: string, patch) =>
    call('PATCH', at('v1', `pods/${name}${patch.status ? '/status' : ''}`), patch);
  const held = [];
  onTestFinished(async () => {
    await Promise.allSettled(held.map((name) => patchPod(name, { metadata: { finalizers: null } })));
    await call('DELETE', `/api/v1/namespaces/${namespace}`);
  });

  const [roles, web] = [at('rbac.authorization.k8s.io/v1', 'roles'), at(workload.apiVersion, `${plural}/web`)];
  const metadata = { name: 'tidemark' };
  await call('POST', at('v1', 'serviceaccounts'), { metadata });
  await call('POST', roles, { metadata });
  await call('POST', at('rbac.authorization.k8s.io/v1', 'rolebindings'), {
    metadata,
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: 'tidemark' },
    subjects: [{ kind: 'ServiceAccount', name: 'tidemark', namespace }],
  });
  const { token } = (await call('POST', at('v1', 'serviceaccounts/tidemark/token'), { spec: {} })).status;
  await call('POST', at(workload.apiVersion, plural), workload);

  const metricsApi = await call('GET', '/apis/apiregistration.k8s.io/v1/apiservices/v1beta1.metrics.k8s.io').catch(
    () => undefined,
  );
  const hasOurMetrics = metricsApi?.spec.service?.name === 'metrics-stand-in';
  const isPlain = hasOurMetrics && access.trust !== 'any' && !access.serverName;
  const front = watched || !isPlain ? await startFront(exchange, hasOurMetrics) : undefined;
  const { gitVersion } = await call('GET', '/version');
  const { versions } = await call('GET', '/apis/autoscaling');
  const pods = async () => (await call('GET', at('v1', 'pods?labelSelector=app%3Dweb'))).items;
  const hpas = at('autoscaling/v1', 'horizontalpodautoscalers');

  return {
    namespace,
    server: front?.url ?? access.server,
    token,
    ca: front ? SERVER_PAIR.cert : access.trust,
    front,
    heedsCost: Number(gitVersion.split('.')[1]) >= 22,
    replicas: async () => (await call('GET', `${web}/scale`)).spec.replicas ?? 0,
    scale: async (replicas: number) => void (await call('PATCH', `${web}/scale`, { spec: { replicas } })),
    pods,
    patchPod,
    addStranger: (name: string) =>
      call('POST', at('v1', 'pods'), {
        metadata: { name, labels: { app: 'other' } },
        spec: workload.spec.template.spec,
      }),
    /** With no kubelet to wait for, only a finalizer keeps a pod terminating. */
    async terminate(name: string) {
      held.push(name);
      await patchPod(name, { metadata: { finalizers: [HOLD] } });
      await call('DELETE', at('v1', `pods/${name}`));
    },
    startRollout: () => call('PATCH', web, { spec: { template: { metadata: { annotations: { revision: '2' } } } } }),
    /** The API server follows a Role with a delay. One more rule, which is new each time, shows when it has. */
    async grant(rules) {
      const name = crypto.randomUUID();
      const marker = { apiGroups: [''], resources: ['configmaps'], resourceNames: [name], verbs: ['get'] };
      await call('PATCH', `${roles}/tidemark`, { rules: [...rules, marker] });
      const review = { spec: { resourceAttributes: { verb: 'get', resource: 'configmaps', namespace, name } } };
      const path = '/apis/authorization.k8s.io/v1/selfsubjectaccessreviews';
      await until(async () => (await call('POST', path, review, { token })).status.allowed, 'the Role to apply');
    },
    async limitPods(count: number) {
      await call('POST', at('v1', 'resourcequotas'), { metadata: { name: 'test' }, spec: { hard: { pods: count } } });
      await until(
        async () => (await call('GET', at('v1', 'resourcequotas/test'))).status.used,
        'the quota to be counted',
      );
    },
    /** Before 1.23, v2 was called v2beta2. */
    addHpa(hpa) {
      const apiVersion = versions.some(({ groupVersion }) => groupVersion === hpa.apiVersion)
        ? hpa.apiVersion
        : 'autoscaling/v2beta2';
      return call('POST', at(apiVersion, 'horizontalpodautoscalers'), {
        ...hpa,
        apiVersion,
        metadata: { ...hpa.metadata, namespace },
      });
    },
    removeHpa: (name: string) => call('DELETE', `${hpas}/${name}`),
    async manifests() {
      const typed = (await call('GET', hpas)).items.map((hpa) => ({
        apiVersion: 'autoscaling/v1',
        kind: 'HorizontalPodAutoscaler',
        ...hpa,
      }));
      return { apiVersion: 'v1', kind: 'List', items: [...typed, await call('GET', web)] };
    },
  };
}
