import { formatTime } from '../util/text.js';
import type { ShadowFigures } from './explanation.js';
import type { NodeState, Shadow, Usage } from './node-state.js';
import type { DecisionRecord, ReasonText } from './records.js';

/* A shadow watches a fleet that something else scales, and keeps a count of its own that nothing follows. */

export const NO_USAGE: Usage = { seconds: 0, real: 0, shadow: 0 };

export const SHADOW_REASON: ReasonText = { code: 'shadow', message: 'it is a shadow, so nothing changes' };

const NOTE =
  "The shadow's readings come from the real fleet's size. Its count is an estimate, which takes that load to spread evenly.";

export function addUsage(one: Usage, other: Usage): Usage {
  return { seconds: one.seconds + other.seconds, real: one.real + other.real, shadow: one.shadow + other.shadow };
}

/** The node with a new shadow, which starts at the real count. A pin would make a later take-over jump, so it ends. */
export function withNewShadow({ pin, backoff, outsideChanges, ...state }: NodeState, now: number): NodeState {
  return { ...state, shadow: { since: now, count: state.count, usage: NO_USAGE } };
}

/** The node as its policies are to see it. A shadow's instances come and go at once, so it lacks none. */
export function stateToJudge(state: NodeState): NodeState {
  if (!state.shadow) return state;
  const { installedAt, pause, statusFailing, shadow } = state;
  const { count, lastChange } = shadow;
  return { installedAt, foundAtInstall: count, pause, statusFailing, count, lastChange };
}

/** A decision of the live policies, as it is to be recorded: a shadow's is a dry run. */
export function asRecorded(decision: DecisionRecord, shadow: Shadow | undefined): DecisionRecord {
  if (!shadow || decision.dryRun) return decision;
  return { ...decision, dryRun: true, by: 'shadow', reasons: [...decision.reasons, SHADOW_REASON] };
}

function hours(seconds: number): number {
  return Number((seconds / 3600).toFixed(4));
}

export function shadowFigures({ count, shadow }: NodeState): ShadowFigures | null {
  if (!shadow) return null;
  const { usage } = shadow;
  return {
    since: formatTime(shadow.since),
    count: shadow.count,
    real_count: count,
    watched: Math.round(usage.seconds),
    instance_hours: hours(usage.shadow),
    real_instance_hours: hours(usage.real),
    note: NOTE,
  };
}
