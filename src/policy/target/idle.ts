import type { Assessment, AssessmentContext, Tracking } from '../assessment.js';

/** When a node counts as idle: once its load has been at most `load` for `after` seconds. */
export interface Idle {
  after: number;
  load: number;
}

/**
 * Takes an idle node to its spares, and wakes it, whatever the pace.
 * @param least The count while it is awake.
 */
export function withIdling(
  assessment: Assessment,
  idle: Idle,
  { spare, least }: { spare: number; least: number },
  earlier: Tracking | undefined,
  { now, count, min }: AssessmentContext,
): Assessment {
  const { observation, mayLower, proposal = count } = assessment;
  const tracking = assessment.tracking as Tracking;
  if (min > 0 || observation.scope !== 'node' || tracking.load === undefined) return assessment;
  // An average is compared as it was sent.
  const isQuiet = (tracking.sizes ? (assessment.value ?? 0) : tracking.load) <= idle.load;
  const idleSince = isQuiet && mayLower ? (earlier?.idleSince ?? now) : undefined;
  const isIdle = isQuiet && (count <= spare || now - (idleSince ?? Number.POSITIVE_INFINITY) >= idle.after);
  if (isIdle)
    return {
      ...assessment,
      proposal: spare,
      tracking: { ...tracking, needed: spare, restraint: undefined, idleSince },
    };
  const needed = Math.max(tracking.needed, least);
  const awake = Math.max(proposal, least);
  const restraint = awake === needed ? undefined : tracking.restraint;
  return { ...assessment, proposal: awake, tracking: { ...tracking, needed, restraint, idleSince } };
}
