import { type ApiCall, Cluster, pageOf } from '../../drivers/kubernetes/cluster.js';
import { accessFor, ownSurroundings } from '../../drivers/kubernetes/connect.js';
import type { ClusterSpec, KubernetesDriverSpec } from '../../drivers/kubernetes/definition.js';
import { podsCall } from '../../drivers/kubernetes/pods.js';
import { Workload } from '../../drivers/kubernetes/workload.js';
import { plural } from '../../util/text.js';
import { pacer } from '../../util/turns.js';
import type { FleetPoll, FleetReading } from '../fleet-reading.js';
import { pollTimeout } from '../polling.js';
import { hasOwnCluster, type PodMetricsSpec, selectionsOf } from './definition.js';
import { measuredPodSchema, podMetricsSchema, usageOf } from './usage.js';

const [podPage, metricsPage] = [pageOf(measuredPodSchema), pageOf(podMetricsSchema)];

interface Place {
  cluster: Cluster;
  namespace: string;
}

function metricsCall(namespace: string): ApiCall {
  return {
    path: `/apis/metrics.k8s.io/v1beta1/namespaces/${encodeURIComponent(namespace)}/pods`,
    permission: `"list" on pods in API group "metrics.k8s.io", namespace "${namespace}"`,
    missing: 'the cluster has no metrics API; install metrics-server',
    unavailable: 'the metrics API does not answer; see whether metrics-server is running',
  };
}

async function readPods(
  { cluster, namespace }: Place,
  selector: string,
  spec: PodMetricsSpec,
  { isRead }: FleetPoll,
): Promise<FleetReading> {
  const pods = await cluster.list(podsCall('list', namespace), podPage, selector);
  const measured = await cluster.list(metricsCall(namespace), metricsPage, selector);
  const byName = new Map(measured.map((metrics) => [metrics.metadata.name, metrics]));
  const selections = selectionsOf(spec);
  const values: FleetReading['values'] = [];
  const faults = new Map<string, string>();
  const pace = pacer();
  for (const pod of pods) {
    const instance = pod.metadata.name;
    for (const selection of selections) {
      const metric = selection.name;
      const usage = usageOf(pod, byName.get(instance), selection, cluster.time, spec.max_age);
      if (typeof usage === 'number') values.push({ instance, metric, value: usage });
      // Many pods request no memory, which is no fault where nobody asked for its share.
      else if (usage && (spec.keep || isRead(metric)) && !faults.has(instance))
        faults.set(instance, `the pod ${instance} has no ${metric}, as ${usage.fault}`);
    }
    await pace();
  }
  const [first] = faults.values();
  return { values, partial: faults.size > 1 ? `${first}; ${plural(faults.size, 'pod')} lack a value` : first };
}

export async function read(spec: PodMetricsSpec, poll: FleetPoll): Promise<FleetReading> {
  const { outbound, clock, signal } = poll;
  const open = async (keys: ClusterSpec): Promise<Place> => {
    const access = await accessFor(keys, ownSurroundings(poll), clock);
    const cluster = new Cluster(access, pollTimeout(spec.interval), outbound, clock, signal, false);
    return { cluster, namespace: spec.namespace ?? access.namespace };
  };
  if (hasOwnCluster(spec)) return readPods(await open(spec), spec.selector as string, spec, poll);
  return poll.withDriver(async (settings) => {
    const driver = settings as KubernetesDriverSpec;
    const place = await open(driver);
    const selector = spec.selector ?? (await (await Workload.find(place.cluster, driver, place.namespace)).selector());
    if (!selector) throw new Error(`the ${driver.kind} does not say which pods are its own; give selector`);
    return readPods(place, selector, spec, poll);
  });
}
