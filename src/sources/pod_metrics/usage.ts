import * as z from 'zod';
import { conditionOf, podSchema, readinessOf, timeOf } from '../../drivers/kubernetes/pods.js';
import { formatDuration } from '../../util/duration.js';
import { parseQuantity } from '../../util/quantity.js';
import { MEASURES, type Selection } from './definition.js';

/* One pod's value of one metric, as the HorizontalPodAutoscaler's controller works it out. */

const quantity = z.union([z.string(), z.number()]).transform(String).transform(parseQuantity).pipe(z.number());
const amounts = z.object({ cpu: quantity.optional(), memory: quantity.optional() });
const resources = z.object({ requests: amounts.nullish() }).nullish();
const containers = z.array(z.object({ name: z.string(), restartPolicy: z.string().nullish(), resources }));

export const measuredPodSchema = podSchema.extend({
  spec: z.object({ containers, initContainers: containers.nullish(), resources }),
});

export const podMetricsSchema = z.object({
  metadata: z.object({ name: z.string() }),
  /** The end of the window. */
  timestamp: z.string().nullish(),
  window: z.string().nullish(),
  containers: z.array(z.object({ name: z.string(), usage: amounts.nullish() })).nullish(),
});

type Pod = z.output<typeof measuredPodSchema>;
type PodMetrics = z.output<typeof podMetricsSchema>;

/** A value, or why there should be one and is not. Undefined where none is expected yet, or any more. */
export type Usage = number | { fault: string } | undefined;

/** For this long after a pod's start, CPU that it used before it was ready is taken for the cost of starting. */
const CPU_INITIALIZATION = 300;
/** metrics-server needs two scrapes of a new container, and they may be a minute apart. */
const FIRST_METRICS_WITHIN = 180;
const SECONDS_IN: Record<string, number> = { h: 3600, m: 60, s: 1, ms: 0.001 };

/** Go's form, such as 1m0.5s. Parts below a millisecond are passed over. */
function secondsIn(window: string): number {
  const parts = [...window.slice(0, 64).matchAll(/([\d.]+)(ms|h|m|s)/g)];
  return parts.reduce((sum, [, count, unit = '']) => sum + Number(count) * (SECONDS_IN[unit] ?? 0), 0);
}

/** An init container that restarts always is a sidecar, and runs as long as the pod. */
function runningContainers({ spec }: Pod): Pod['spec']['containers'] {
  return [...spec.containers, ...(spec.initContainers ?? []).filter(({ restartPolicy }) => restartPolicy === 'Always')];
}

function requestOf(pod: Pod, { metric, container }: Selection): NonNullable<Usage> {
  const { resource } = MEASURES[metric];
  const ofPod = container === undefined && pod.spec.resources?.requests?.[resource];
  if (ofPod) return ofPod;
  let sum = 0;
  for (const { name, resources } of runningContainers(pod)) {
    if (container !== undefined && name !== container) continue;
    const request = resources?.requests?.[resource];
    if (request === undefined) return { fault: `its container ${name} has no ${resource} request` };
    sum += request;
  }
  return sum || { fault: `its ${resource} request is 0` };
}

/** A sum that lacks a container would be too low, so it is no value. */
function usedBy(pod: Pod, metrics: PodMetrics, { metric, container }: Selection): NonNullable<Usage> {
  const { resource } = MEASURES[metric];
  const used = new Map((metrics.containers ?? []).map(({ name, usage }) => [name, usage?.[resource]]));
  const names = container ? [container] : new Set([...runningContainers(pod).map(({ name }) => name), ...used.keys()]);
  let sum = 0;
  for (const name of names) {
    const value = used.get(name);
    if (value === undefined) return { fault: `the metrics API has no ${resource} of its container ${name}` };
    sum += value;
  }
  return sum;
}

/** @param now The cluster's time. Where any time is unknown it is NaN, and no comparison with it holds. */
export function usageOf(
  pod: Pod,
  metrics: PodMetrics | undefined,
  selection: Selection,
  now: number,
  maxAge: number,
): Usage {
  const readiness = readinessOf(pod);
  if (!readiness) return undefined;
  const { resource, isShare } = MEASURES[selection.metric];
  const { container } = selection;
  if (container && !runningContainers(pod).some(({ name }) => name === container))
    return { fault: `it has no container ${container}` };
  const request = isShare ? requestOf(pod, selection) : 1;
  if (typeof request !== 'number') return request;

  const isReady = readiness === 'ready';
  const [startedAt, measuredAt] = [timeOf(pod.status?.startTime), timeOf(metrics?.timestamp)];
  const readySince = timeOf(conditionOf(pod, 'Ready')?.lastTransitionTime);
  const lacking = (fault: string): Usage =>
    !isReady || now - readySince < FIRST_METRICS_WITHIN ? undefined : { fault };
  // A StatefulSet's new pod has the name, and for a while the metrics, of the one before it.
  if (!metrics || measuredAt < startedAt) return lacking('the metrics API has nothing of it');
  if (now - measuredAt > maxAge) return lacking(`its metrics are older than ${formatDuration(maxAge)}`);
  const used = usedBy(pod, metrics, selection);
  if (typeof used !== 'number') return lacking(used.fault);
  const coversStart = !isReady || measuredAt - secondsIn(metrics.window ?? '') < readySince;
  if (resource === 'cpu' && coversStart && now - startedAt < CPU_INITIALIZATION) return undefined;
  return isShare ? (100 * used) / request : used;
}
