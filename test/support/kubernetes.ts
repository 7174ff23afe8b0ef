import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { podMetricsList } from '../platforms/pod-usage.mjs';
import { ROOT } from './basics.js';
import { Answer, startStandIn } from './stand-in.js';

/* The part of a Kubernetes API server that scaling uses, which the tests of cluster.ts hold to the real one. */

export const EXAMPLE_RULES = loadAll(readFileSync(join(ROOT, 'examples/kubernetes/rbac.yaml'), 'utf8')).find(
  ({ kind }) => kind === 'Role',
).rules;
export const EVERYTHING = [{ apiGroups: ['*'], resources: ['*'], verbs: ['*'] }];

const DISCOVERY = {
  'argoproj.io/v1alpha1': {
    'rollouts/scale': 'Scale',
    'rollouts/status': 'Rollout',
    rollouts: 'Rollout',
    experiments: 'Experiment',
  },
};

export function failure(code: number, reason: string, message: string, headers = {}) {
  return new Answer(
    code,
    { kind: 'Status', apiVersion: 'v1', metadata: {}, status: 'Failure', reason, message, code },
    headers,
  );
}

export function pod(name: string, { ready = true, terminating = false, app = 'web' } = {}) {
  return {
    metadata: { name, labels: { app }, ...(terminating && { deletionTimestamp: '2030-01-01T00:00:00Z' }) },
    status: {
      conditions: [
        { type: 'PodScheduled', status: 'True' },
        { type: 'Ready', status: ready ? 'True' : 'False' },
      ],
    },
  };
}

/** As a JSON merge patch does. */
export function merge(target, patch) {
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete target[key];
    else target[key] = value?.constructor === Object ? merge(target[key] ?? {}, value) : value;
  }
  return target;
}

/** It has one workload, "web" in namespace "shop", and grants what the example's Role does. */
export async function startCluster({
  resource = 'apps/v1/deployments',
  replicas = 0,
  rules = EXAMPLE_RULES,
  selector = 'app=web',
  version: gitVersion = 'v1.30.0',
} = {}) {
  const state = {
    replicas,
    version: 1,
    rules,
    tokens: ['marked-token'],
    pods: [],
    hpas: [],
    conditions: [],
    writes: [],
  };
  const setReplicas = (count: number) => Object.assign(state, { replicas: count, version: state.version + 1 });

  const has = (list, item) => list.includes('*') || list.includes(item);
  const allows = (verb, group, kind, namespace, name) =>
    (namespace === 'shop' || state.rules === EVERYTHING) &&
    state.rules.some(
      (rule) =>
        has(rule.verbs, verb) &&
        has(rule.apiGroups, group) &&
        has(rule.resources, kind) &&
        has(rule.resourceNames ?? ['*'], name),
    );
  const authorize = (verb, group, kind, namespace, name) => {
    if (!allows(verb, group, kind, namespace, name)) throw failure(403, 'Forbidden', `${kind} is forbidden`);
  };

  const listPods = ({ labelSelector = '', limit = '0', continue: token = '' }) => {
    const terms = labelSelector
      .split(',')
      .filter(Boolean)
      .map((term) => term.split('='));
    const all = state.pods.filter(({ metadata }) => terms.every(([key, value]) => metadata.labels[key] === value));
    if (!/^(from\+\d+=)?$/.test(token)) throw failure(400, 'BadRequest', 'continue key is not valid');
    const from = Number(token.slice(5, -1));
    const to = Number(limit) > 0 ? from + Number(limit) : all.length;
    return {
      kind: 'PodList',
      apiVersion: 'v1',
      metadata: to < all.length ? { continue: `from+${to}=` } : {},
      items: all.slice(from, to),
    };
  };

  const replaceScale = ({ headers, body }) => {
    if (headers['content-type'] !== 'application/json') throw failure(415, 'UnsupportedMediaType', 'unknown format');
    if (body.kind !== 'Scale' || body.apiVersion !== 'autoscaling/v1')
      throw failure(400, 'BadRequest', 'it is not a Scale');
    if (body.metadata.name !== 'web' || (body.metadata.namespace ?? 'shop') !== 'shop')
      throw failure(400, 'BadRequest', 'the name of the object does not match the URL');
    const { replicas: count = 0 } = body.spec;
    if (!Number.isInteger(count) || count < 0) throw failure(422, 'Invalid', 'spec.replicas is invalid');
    if (body.metadata.resourceVersion && body.metadata.resourceVersion !== String(state.version))
      throw failure(409, 'Conflict', 'the object has been modified');
    state.writes.push(count);
    setReplicas(count);
  };

  const patchPod = (name, { headers, body }) => {
    if (headers['content-type'] !== 'application/merge-patch+json')
      throw failure(415, 'UnsupportedMediaType', 'unknown format');
    const found = state.pods.find(({ metadata }) => metadata.name === name);
    if (!found) throw failure(404, 'NotFound', `pods "${name}" not found`);
    return merge(found, body);
  };

  const handle = (request) => {
    const { method, path, headers, query, certified } = request;
    if (!certified && !state.tokens.some((token) => headers.authorization === `Bearer ${token}`))
      throw failure(401, 'Unauthorized', 'Unauthorized');
    if (path === '/version') return { gitVersion };
    if (path.endsWith('/selfsubjectaccessreviews')) {
      const { verb, group, resource: plural, subresource, namespace, name } = request.body.spec.resourceAttributes;
      return new Answer(201, { status: { allowed: allows(verb, group, `${plural}/${subresource}`, namespace, name) } });
    }
    const [, version, rest] = /^\/(?:api(?=\/v1)|apis(?=\/[^/]+\/v))\/((?:[^/]+\/)??v\d\w*)(.*)$/.exec(path) ?? [];
    if (method === 'GET' && rest === '' && DISCOVERY[version]) {
      const resources = Object.entries(DISCOVERY[version]).map(([name, kind]) => ({
        name,
        kind,
        singularName: '',
        namespaced: true,
        verbs: ['get'],
      }));
      return { kind: 'APIResourceList', groupVersion: version, resources };
    }
    const [, podNamespace, podName] = /^\/namespaces\/([^/]+)\/pods\/([^/]+)$/.exec(rest ?? '') ?? [];
    if (method === 'PATCH' && podName) {
      authorize('patch', '', 'pods', podNamespace, podName);
      return patchPod(podName, request);
    }
    const [, namespace, plural, name, part = ''] =
      /^\/namespaces\/([^/]+)\/(\w+)(?:\/([^/]+)(\/scale)?)?$/.exec(rest ?? '') ?? [];
    if (!plural) throw new Answer(404, '404 page not found');
    const verb = { GET: name ? 'get' : 'list', PUT: 'update' }[method];
    authorize(verb, version.replace(/\/?[^/]+$/, ''), plural + part, namespace, name);
    if (verb === 'list' && `${version}/${plural}` === 'v1/pods') return listPods(query);
    if (verb === 'list' && version === 'metrics.k8s.io/v1beta1')
      return podMetricsList(listPods({ labelSelector: query.labelSelector }).items);
    if (verb === 'list' && plural === 'horizontalpodautoscalers') return { metadata: {}, items: state.hpas };
    if (`${version}/${plural}` !== resource || namespace !== 'shop' || name !== 'web')
      throw failure(404, 'NotFound', `${plural} "${name}" not found`);
    if (!part) return { metadata: { name, namespace }, status: { conditions: state.conditions } };
    if (verb === 'update') replaceScale(request);
    return {
      kind: 'Scale',
      apiVersion: 'autoscaling/v1',
      metadata: {
        name,
        namespace,
        uid: 'c0ffee',
        resourceVersion: String(state.version),
        creationTimestamp: '2020-01-01T00:00:00Z',
      },
      spec: state.replicas > 0 ? { replicas: state.replicas } : {},
      status: { replicas: state.pods.length, ...(selector && { selector }) },
    };
  };
  return Object.assign(await startStandIn(handle, { tls: { rejectUnauthorized: false } }), { state, setReplicas });
}
