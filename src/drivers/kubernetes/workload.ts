import * as z from 'zod';
import { LIMITS } from '../../model/limits.js';
import { instanceCount } from '../../model/schema-parts.js';
import { didYouMean, own } from '../../util/text.js';
import { CountDiffers, FatalDriverError, type TargetStatus } from '../driver.js';
import { type ApiCall, type Cluster, Outdated } from './cluster.js';
import type { KubernetesDriverSpec } from './definition.js';
import { podSchema, readinessOf } from './pods.js';

/** Other kinds are looked up in the cluster's discovery. */
const WELL_KNOWN = {
  'apps/v1 Deployment': 'deployments',
  'apps/v1 StatefulSet': 'statefulsets',
  'apps/v1 ReplicaSet': 'replicasets',
  'v1 ReplicationController': 'replicationcontrollers',
};
const MOST_FRESH_READS = 5;
const PODS_IN_A_PAGE = 200;
/** Room for a rollout's old pods beside its new ones, in pages that the server may leave short. */
const MOST_PAGES = (10 * LIMITS.instancesPerNode) / PODS_IN_A_PAGE;

const discoverySchema = z.object({ resources: z.array(z.object({ name: z.string(), kind: z.string() })) });
const scaleSchema = z.object({
  kind: z.literal('Scale'),
  metadata: z.object({
    name: z.string(),
    namespace: z.string().optional(),
    uid: z.string().optional(),
    resourceVersion: z.string(),
  }),
  // A count of 0 is left out.
  spec: z.object({ replicas: instanceCount.default(0) }).prefault({}),
  status: z.object({ selector: z.string().optional() }).prefault({}),
});
const podsSchema = z.object({
  metadata: z.object({ continue: z.string().optional() }),
  items: z.array(podSchema).nullable(),
});

type PodLists = Required<Pick<TargetStatus, 'unready' | 'notReady'>> & { ready: string[] };

async function onFreshReads<T>(attempt: () => Promise<T>): Promise<T> {
  for (let reads = 1; ; reads++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Outdated) || reads === MOST_FRESH_READS) throw error;
    }
  }
}

function rootOf(apiVersion: string): string {
  return `${apiVersion.includes('/') ? '/apis' : '/api'}/${apiVersion}`;
}

async function resourceOf(cluster: Cluster, { api_version: version, kind }: KubernetesDriverSpec): Promise<string> {
  const known = own(WELL_KNOWN, `${version} ${kind}`);
  if (known) return known;
  const path = rootOf(version);
  const call = { path, permission: `"get" on ${path}`, missing: `the cluster has no API ${version}` };
  const { resources } = await cluster.call(call, discoverySchema);
  const whole = resources.filter(({ name }) => !name.includes('/'));
  const found = whole.find((resource) => resource.kind === kind);
  if (!found)
    throw new FatalDriverError(
      `${version} has no kind ${kind}${didYouMean(
        kind,
        whole.map((each) => each.kind),
      )}`,
    );
  if (!resources.some(({ name }) => name === `${found.name}/scale`))
    throw new FatalDriverError(`a ${kind} has no scale subresource, so its count cannot be set`);
  return found.name;
}

/** One resource with a `scale` subresource, and its pods. */
export class Workload {
  private constructor(
    private readonly cluster: Cluster,
    private readonly spec: KubernetesDriverSpec,
    private readonly namespace: string,
    private readonly resource: string,
  ) {}

  static async find(cluster: Cluster, spec: KubernetesDriverSpec, namespace: string): Promise<Workload> {
    return new Workload(cluster, spec, namespace, await resourceOf(cluster, spec));
  }

  /** The write carries the resourceVersion that was read, so nobody can change the count between the check and it. */
  setReplicas(replicas: number, expected: number | undefined): Promise<void> {
    return onFreshReads(async () => {
      const { metadata, spec } = await this.cluster.call(this.scaleCall('get'), scaleSchema);
      if (spec.replicas === replicas) return;
      if (expected !== undefined && spec.replicas !== expected) throw new CountDiffers(spec.replicas);
      const body = { apiVersion: 'autoscaling/v1', kind: 'Scale', metadata, spec: { replicas } };
      await this.cluster.call({ ...this.scaleCall('update'), body }, scaleSchema);
    });
  }

  /** A custom resource need not say which pods are its own. Then those that report are its instances. */
  async status(): Promise<TargetStatus> {
    const {
      spec,
      status: { selector },
    } = await this.cluster.call(this.scaleCall('get'), scaleSchema);
    const count = spec.replicas;
    if (!selector) return { count, ready: undefined };
    try {
      return { count, ...(await onFreshReads(() => this.pods(selector))) };
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      return { count, ready: undefined, listFailure: error };
    }
  }

  private async pods(labelSelector: string): Promise<PodLists> {
    const query = new URLSearchParams({ labelSelector, limit: String(PODS_IN_A_PAGE) });
    const lists: PodLists = { ready: [], unready: [], notReady: [] };
    for (let page = 0; page < MOST_PAGES; page++) {
      const call = {
        path: `/api/v1/namespaces/${encodeURIComponent(this.namespace)}/pods?${query}`,
        permission: `"list" on pods in namespace "${this.namespace}"`,
        missing: 'the pods cannot be listed',
      };
      const { items, metadata } = await this.cluster.call(call, podsSchema);
      for (const pod of items ?? []) {
        const readiness = readinessOf(pod);
        if (readiness) lists[readiness].push(pod.metadata.name);
      }
      if (!metadata.continue) return { ...lists, ready: lists.ready.sort() };
      query.set('continue', metadata.continue);
    }
    throw new Error(`the list of pods goes on for more than ${MOST_PAGES} pages`);
  }

  private scaleCall(verb: 'get' | 'update'): ApiCall {
    const {
      namespace,
      resource,
      spec: { api_version: version, kind, name },
    } = this;
    const group = version.slice(0, Math.max(0, version.indexOf('/')));
    return {
      path: `${rootOf(version)}/${['namespaces', namespace, resource, name, 'scale'].map(encodeURIComponent).join('/')}`,
      permission: `"${verb}" on ${resource}/scale in API group "${group}", namespace "${namespace}"`,
      missing: `there is no ${kind} "${name}"`,
    };
  }
}
