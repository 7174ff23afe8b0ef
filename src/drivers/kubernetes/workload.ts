import * as z from 'zod';
import { LIMITS } from '../../model/limits.js';
import { instanceCount } from '../../model/schema-parts.js';
import { forEachLimited } from '../../util/concurrency.js';
import { messageOf } from '../../util/errors.js';
import { didYouMean, own } from '../../util/text.js';
import { CountDiffers, FatalDriverError, type InstanceChoice, type TargetStatus } from '../driver.js';
import { type ApiCall, type Cluster, Outdated } from './cluster.js';
import type { KubernetesDriverSpec } from './definition.js';
import { costPatches, endangered } from './deletion-cost.js';
import { type Pod, podSchema, readinessOf } from './pods.js';

/** Other kinds are looked up in the cluster's discovery. */
const WELL_KNOWN = {
  'apps/v1 Deployment': 'deployments',
  'apps/v1 StatefulSet': 'statefulsets',
  'apps/v1 ReplicaSet': 'replicasets',
  'v1 ReplicationController': 'replicationcontrollers',
};
const MOST_FRESH_READS = 5;
const PARALLEL_PATCHES = 8;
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

type PodLists = Required<Pick<TargetStatus, 'unready' | 'notReady' | 'draining'>> & { ready: string[] };

async function onFreshReads<T>(attempt: () => Promise<T>): Promise<T> {
  for (let reads = 1; ; reads++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Outdated) || reads === MOST_FRESH_READS) throw error;
    }
  }
}

function listsOf(pods: readonly Pod[]): PodLists {
  const lists: PodLists = { ready: [], unready: [], notReady: [], draining: [] };
  for (const pod of pods) {
    const list = pod.metadata.deletionTimestamp ? 'draining' : readinessOf(pod);
    if (list) lists[list].push(pod.metadata.name);
  }
  return { ...lists, ready: lists.ready.sort() };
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
  setReplicas(replicas: number, expected: number | undefined, choice?: InstanceChoice): Promise<void> {
    return onFreshReads(async () => {
      const { metadata, spec, status } = await this.cluster.call(this.scaleCall('get'), scaleSchema);
      if (spec.replicas === replicas) return;
      if (expected !== undefined && spec.replicas !== expected) throw new CountDiffers(spec.replicas);
      if (choice && replicas < spec.replicas) await this.steer(status.selector, replicas, choice);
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
      return { count, ...listsOf(await this.pods(selector)) };
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      return { count, ready: undefined, listFailure: error };
    }
  }

  /** Has the chosen pods go first. Where that cannot be done, the count is lowered only if no pod has to stay. */
  private async steer(selector: string | undefined, replicas: number, choice: InstanceChoice): Promise<void> {
    const { kind } = this.spec;
    try {
      if (!selector) throw new FatalDriverError(`the ${kind} does not say which pods are its own`);
      const pods = (await this.pods(selector)).filter(({ metadata }) => !metadata.deletionTimestamp);
      const danger = endangered(kind, pods, replicas, choice);
      if (danger) throw new FatalDriverError(danger);
      await forEachLimited(costPatches(kind, pods, choice), PARALLEL_PATCHES, async ([name, patch]) => {
        const permission = `"patch" on pods in namespace "${this.namespace}"`;
        const path = `${this.podsPath()}/${encodeURIComponent(name)}`;
        await this.cluster.call({ path, patch, permission, missing: `there is no pod "${name}"` }, podSchema);
      });
    } catch (error) {
      if (choice.keep.length > 0) throw error;
      await choice.warn(`Kubernetes chooses which pods go, since their deletion cost was not set: ${messageOf(error)}`);
    }
  }

  private podsPath(): string {
    return `/api/v1/namespaces/${encodeURIComponent(this.namespace)}/pods`;
  }

  private pods(labelSelector: string): Promise<Pod[]> {
    return onFreshReads(async () => {
      const query = new URLSearchParams({ labelSelector, limit: String(PODS_IN_A_PAGE) });
      const pods: Pod[] = [];
      for (let page = 0; page < MOST_PAGES; page++) {
        const call = {
          path: `${this.podsPath()}?${query}`,
          permission: `"list" on pods in namespace "${this.namespace}"`,
          missing: 'the pods cannot be listed',
        };
        const { items, metadata } = await this.cluster.call(call, podsSchema);
        pods.push(...(items ?? []));
        if (!metadata.continue) return pods;
        query.set('continue', metadata.continue);
      }
      throw new Error(`the list of pods goes on for more than ${MOST_PAGES} pages`);
    });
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
