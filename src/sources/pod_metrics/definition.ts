import * as z from 'zod';
import {
  CLUSTER_NOTES,
  checkClusterKeys,
  clusterKeys,
  kubernetesDefinition,
  kubernetesName,
  OWN_CREDENTIALS,
} from '../../drivers/kubernetes/definition.js';
import { mapping, plainText, positiveDuration } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import { type FleetSource, interval, newMetric, POLL_NOTES } from '../definition.js';

/** Those without a unit are a percent of the request. */
export const MEASURES = {
  cpu: { resource: 'cpu', isShare: true },
  memory: { resource: 'memory', isShare: true },
  cpu_cores: { resource: 'cpu', isShare: false },
  memory_bytes: { resource: 'memory', isShare: false },
} as const;

const NAMES = Object.keys(MEASURES) as (keyof typeof MEASURES)[];
const measure = z.enum(NAMES);
const selection = mapping({ metric: measure, container: kubernetesName.optional(), as: newMetric.optional() });

const keys = mapping({
  keep: z
    .array(z.union([measure, selection], { error: `must be ${NAMES.join(', ')}, or { metric, container, as }` }))
    .min(1)
    .max(200)
    .optional(),
  // metrics-server's usual resolution.
  interval: interval.unwrap().default(15),
  max_age: positiveDuration.default(300),
  selector: plainText.regex(/\S/, 'must be a label selector, such as app=web').optional(),
  ...clusterKeys,
});

type Spec = z.output<typeof keys>;
export type PodMetricsSpec = Revealed<Spec>;
export type Selection = Omit<z.output<typeof selection>, 'as'> & { name: string };

export function selectionsOf({ keep = NAMES }: Pick<Spec, 'keep'>): Selection[] {
  return keep.map((each) => {
    const { metric, container, as }: z.output<typeof selection> = typeof each === 'string' ? { metric: each } : each;
    return { metric, container, name: as ?? (container ? `${container}_${metric}` : metric) };
  });
}

export function hasOwnCluster({ server, kubeconfig, context, in_cluster }: Spec): boolean {
  return Boolean(server ?? kubeconfig ?? context ?? in_cluster);
}

const schema = keys.superRefine((spec, context) => {
  const refuse = (path: (string | number)[], message: string): void =>
    context.addIssue({ code: 'custom', path, message });
  checkClusterKeys(spec, context);
  if (hasOwnCluster(spec) && !spec.selector) refuse(['selector'], 'is required with a cluster of its own');
  if (spec.namespace && !spec.selector) refuse(['namespace'], 'needs selector');
  const names = selectionsOf(spec).map(({ name }) => name);
  for (const [index, name] of names.entries())
    if (names.indexOf(name) < index) refuse(['keep', index], `an earlier one is named ${name} too; give it "as"`);
});

export const pod_metrics: FleetSource<typeof schema> = {
  key: 'pod_metrics',
  scope: 'fleet',
  description: "Polls each pod's CPU and memory from Kubernetes's metrics API. {} takes the driver's pods.",
  schema,
  notes: {
    pod_metrics: {
      keys: {
        keep: 'The metrics to keep, each a name or { metric, container, as }. Default: all four, of the whole pod.',
        interval: POLL_NOTES.interval,
        max_age: "A measurement that is older by the cluster's clock is no data.",
        selector: "A label selector for the pods, such as app=web. Default: that of the driver's workload.",
        ...CLUSTER_NOTES,
        namespace: `With the driver's cluster, the default is the driver's. ${CLUSTER_NOTES.namespace}`,
      },
    },
    keep: {
      keys: {
        metric: 'cpu and memory are a percent of the request. cpu_cores and memory_bytes are the use itself.',
        container: 'The one container to measure. Default: the whole pod.',
        as: "The name to keep it under. Default: the metric's, after the container's and _.",
      },
    },
  },
  shown: ['keep', 'selector', 'namespace'],
  label: "the pods' metrics",
  addresses: ({ server }) => [server],
  power(spec) {
    if (hasOwnCluster(spec)) return spec.server === undefined ? OWN_CREDENTIALS : undefined;
    // The driver's author lent its credentials for one workload.
    return spec.selector && "chooses which pods to read with its driver's credentials";
  },
  refusal: (spec, driverType) =>
    hasOwnCluster(spec) || driverType === kubernetesDefinition.type
      ? undefined
      : `needs the ${kubernetesDefinition.type} driver, or else a selector and one of server, kubeconfig, context and in_cluster`,
  metrics: (spec) => selectionsOf(spec).map(({ name }) => name),
  load: () => import('./read.js'),
};
