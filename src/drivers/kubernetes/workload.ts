import * as z from 'zod';
import { instanceCount } from '../../model/schema-parts.js';
import { forEachLimited } from '../../util/concurrency.js';
import { messageOf } from '../../util/errors.js';
import { didYouMean, own } from '../../util/text.js';
import { CountDiffers, FatalDriverError, type InstanceChoice, type TargetStatus } from '../driver.js';
import { type ApiCall, type Cluster, onFreshReads, pageOf } from './cluster.js';
import { groupOf, type KubernetesDriverSpec } from './definition.js';
import { costPatches, demandDeletionCost, endangered } from './deletion-cost.js';
import { causeIn, condition, type Pod, podSchema, podsCall, readinessOf, unscheduled } from './pods.js';

/** Other kinds are looked up in the cluster's discovery. */
const WELL_KNOWN = {
  'apps/v1 Deployment': 'deployments',
  'apps/v1 StatefulSet': 'statefulsets',
  'apps/v1 ReplicaSet': 'replicasets',
  'v1 ReplicationController': 'replicationcontrollers',
};
const PARALLEL_PATCHES = 8;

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
const conditionsSchema = z.object({ status: z.object({ conditions: z.array(condition).nullish() }).optional() });
const podPage = pageOf(podSchema);

type PodLists = Required<Pick<TargetStatus, 'unready' | 'notReady' | 'draining'>> & { ready: string[] };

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
    readonly cluster: Cluster,
    readonly spec: KubernetesDriverSpec,
    readonly namespace: string,
    /** The kind's name in paths and in RBAC. */
    readonly resource: string,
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
      const pods = await this.pods(selector);
      const warnings = await this.warnings(pods, count);
      return { count, ...listsOf(pods), ...(warnings.length > 0 && { warnings }) };
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      return { count, ready: undefined, listFailure: error };
    }
  }

  /** Undefined where it does not say which pods are its own. */
  async selector(): Promise<string | undefined> {
    return (await this.cluster.call(this.scaleCall('get'), scaleSchema)).status.selector || undefined;
  }

  /** Has the chosen pods go first. Where that cannot be done, the count is lowered only if no pod has to stay. */
  private async steer(selector: string | undefined, replicas: number, choice: InstanceChoice): Promise<void> {
    const { kind } = this.spec;
    try {
      if (!selector) throw new FatalDriverError(`the ${kind} does not say which pods are its own`);
      const pods = (await this.pods(selector)).filter(({ metadata }) => !metadata.deletionTimestamp);
      const danger = endangered(kind, pods, replicas, choice);
      if (danger) throw new FatalDriverError(danger);
      if (kind === 'StatefulSet') return;
      await demandDeletionCost(this.cluster);
      await forEachLimited(costPatches(pods, choice), PARALLEL_PATCHES, async ([name, patch]) => {
        await this.cluster.call({ ...podsCall('patch', this.namespace, name), patch }, podSchema);
      });
    } catch (error) {
      if (choice.keep.length > 0) throw error;
      await choice.warn(`Kubernetes chooses which pods go, since their deletion cost was not set: ${messageOf(error)}`);
    }
  }

  private pods(selector: string): Promise<Pod[]> {
    return this.cluster.list(podsCall('list', this.namespace), podPage, selector);
  }

  /** Why pods are missing or do not start, where the cluster says. */
  private async warnings(pods: readonly Pod[], count: number): Promise<string[]> {
    const warnings = unscheduled(pods, this.cluster.time);
    if (pods.filter(({ metadata }) => !metadata.deletionTimestamp).length >= count) return warnings;
    const call = { ...this.scaleCall('get'), path: this.path() };
    // The Role need not allow this, and the count and the lists hold without it.
    const { status } = await this.cluster.call(call, conditionsSchema).catch(() => ({ status: undefined }));
    const failure = status?.conditions?.find((each) => each.type === 'ReplicaFailure' && each.status === 'True');
    return failure ? [`Kubernetes cannot create its pods: ${causeIn(failure)}`, ...warnings] : warnings;
  }

  private path(): string {
    const parts = ['namespaces', this.namespace, this.resource, this.spec.name];
    return `${rootOf(this.spec.api_version)}/${parts.map(encodeURIComponent).join('/')}`;
  }

  private scaleCall(verb: 'get' | 'update'): ApiCall {
    const { namespace, resource, spec } = this;
    return {
      path: `${this.path()}/scale`,
      permission: `"${verb}" on ${resource}/scale in API group "${groupOf(spec.api_version)}", namespace "${namespace}"`,
      missing: `there is no ${spec.kind} "${spec.name}"`,
    };
  }
}
