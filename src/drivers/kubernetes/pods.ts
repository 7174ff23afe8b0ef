import * as z from 'zod';

export const DELETION_COST = 'controller.kubernetes.io/pod-deletion-cost';

const time = z.string().nullish();
const condition = z.object({ type: z.string(), status: z.string(), lastTransitionTime: time });

export const podSchema = z.object({
  metadata: z.object({
    name: z.string(),
    deletionTimestamp: time,
    annotations: z.object({ [DELETION_COST]: z.string().optional() }).nullish(),
  }),
  status: z
    .object({ phase: z.string().nullish(), startTime: time, conditions: z.array(condition).nullish() })
    .optional(),
});

export type Pod = z.output<typeof podSchema>;

/**
 * A new pod is marked as not ready when it starts, so a later mark means that it was ready in between.
 * A HorizontalPodAutoscaler allows the same 30 s for the first mark.
 */
const FIRST_MARK_WITHIN = 30;

/** The list of a target's status that a pod belongs in. One that is leaving, or has surely never been ready, is in none. */
export function readinessOf({ metadata, status = {} }: Pod): 'ready' | 'unready' | 'notReady' | undefined {
  // A terminating pod may stay Ready for the whole of its grace period.
  if (metadata.deletionTimestamp) return undefined;
  const ready = status.conditions?.find(({ type }) => type === 'Ready');
  if (ready?.status === 'True') return 'ready';
  if (['Pending', 'Succeeded', 'Failed'].includes(status.phase ?? '')) return undefined;
  const markedAfter = (Date.parse(ready?.lastTransitionTime ?? '') - Date.parse(status.startTime ?? '')) / 1000;
  // A StatefulSet's new pod has its forerunner's name, so only these times, in whole seconds, tell the two apart.
  if (markedAfter <= 1) return undefined;
  return markedAfter > FIRST_MARK_WITHIN ? 'unready' : 'notReady';
}
