import * as z from 'zod';
import { listNames, truncate } from '../../util/text.js';
import type { ApiCall } from './cluster.js';

export const DELETION_COST = 'controller.kubernetes.io/pod-deletion-cost';

const time = z.string().nullish();
export const condition = z.object({
  type: z.string(),
  status: z.string(),
  message: z.string().nullish(),
  lastTransitionTime: time,
});

export const podSchema = z.object({
  metadata: z.object({
    name: z.string(),
    deletionTimestamp: time,
    ownerReferences: z.array(z.object({ name: z.string(), controller: z.boolean().nullish() })).nullish(),
    annotations: z.object({ [DELETION_COST]: z.string().optional() }).nullish(),
  }),
  status: z
    .object({ phase: z.string().nullish(), startTime: time, conditions: z.array(condition).nullish() })
    .optional(),
});

export type Pod = z.output<typeof podSchema>;

export function podsCall(verb: 'list' | 'patch', namespace: string, name?: string): ApiCall {
  return {
    path: `/api/v1/namespaces/${encodeURIComponent(namespace)}/pods${name ? `/${encodeURIComponent(name)}` : ''}`,
    permission: `"${verb}" on pods in namespace "${namespace}"`,
    missing: name ? `there is no pod "${name}"` : 'the pods cannot be listed',
  };
}

/** In seconds. NaN where there is none. */
export function timeOf(text: z.output<typeof time>): number {
  return Date.parse(text ?? '') / 1000;
}

export function conditionOf({ status }: Pod, type: string): z.output<typeof condition> | undefined {
  return status?.conditions?.find((each) => each.type === type);
}

/** Each failed try names another pod that never came to be, which would make one cause look like many. */
export function causeIn({ message }: z.output<typeof condition>): string {
  return truncate(message?.replace(/^pods "[^"]*" is forbidden: /, '') || 'it does not say why', 400);
}

/** A shorter wait is usual while the cluster adds a machine. */
const USUAL_WAIT_FOR_ROOM = 120;

/** A warning of the pods that have long found no machine. @param now The cluster's time. */
export function unscheduled(pods: readonly Pod[], now: number): string[] {
  const waiting = pods.flatMap((pod) => {
    const scheduled = conditionOf(pod, 'PodScheduled');
    const isLate = scheduled?.status === 'False' && now - timeOf(scheduled.lastTransitionTime) > USUAL_WAIT_FOR_ROOM;
    return isLate && !pod.metadata.deletionTimestamp ? { name: pod.metadata.name, cause: causeIn(scheduled) } : [];
  });
  const names = listNames(
    waiting.map(({ name }) => name),
    3,
  );
  return waiting.slice(0, 1).map(({ cause }) => `Kubernetes cannot schedule ${names}: ${cause}`);
}

/**
 * A new pod is marked as not ready when it starts, so a later mark means that it was ready in between.
 * A HorizontalPodAutoscaler allows the same 30 s for the first mark.
 */
const FIRST_MARK_WITHIN = 30;

/** The list of a target's status that a pod belongs in. One that is leaving, or has surely never been ready, is in none. */
export function readinessOf(pod: Pod): 'ready' | 'unready' | 'notReady' | undefined {
  const { metadata, status = {} } = pod;
  // A terminating pod may stay Ready for the whole of its grace period.
  if (metadata.deletionTimestamp) return undefined;
  const ready = conditionOf(pod, 'Ready');
  if (ready?.status === 'True') return 'ready';
  if (['Pending', 'Succeeded', 'Failed'].includes(status.phase ?? '')) return undefined;
  const markedAfter = timeOf(ready?.lastTransitionTime) - timeOf(status.startTime);
  // A StatefulSet's new pod has its forerunner's name, so only these times, in whole seconds, tell the two apart.
  if (markedAfter <= 1) return undefined;
  return markedAfter > FIRST_MARK_WITHIN ? 'unready' : 'notReady';
}
