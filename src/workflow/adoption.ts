import type { CountDriver } from '../drivers/driver.js';
import { hasStatus } from '../model/driver-spec.js';
import { highestCount, NEW_TARGET, type NodeState, withCount, withOutsideCount } from '../model/node-state.js';
import type { NodeRecord } from '../model/records.js';
import { ruleSetsOf } from '../model/rule-set.js';
import { withNewShadow } from '../model/shadow.js';
import type { DeploymentChange, NewEvent } from '../store/change.js';
import { plural } from '../util/text.js';

/* What a node makes of its target's own count, whether a poll or a change has read it. */

const DRIFT_CHANGES = 3;
const DRIFT_SECONDS = 3600;

function recentOutsideChanges({ outsideChanges = [] }: NodeState, now: number): number[] {
  return outsideChanges.filter((time) => time > now - DRIFT_SECONDS);
}

/** Three outside changes within an hour look like another controller, not a person. */
export function isDrifting(state: NodeState, now: number): boolean {
  return recentOutsideChanges(state, now).length >= DRIFT_CHANGES;
}

/**
 * Seconds for which a count that was read is not believed. Just after Tidemark has changed 2 to 8,
 * a 2 more likely comes from a cache than from someone who has undone the change.
 */
export function staleFor(
  { lastChange }: NodeState,
  found: number,
  { atomic, status }: CountDriver,
  now: number,
): number {
  if (atomic || !status || lastChange?.from !== found || now < lastChange.at) return 0;
  return Math.max(0, lastChange.at + status.interval - now);
}

/** Whether `target` is another than the one that was last read or set. A secret in its address has then changed. */
export function hasMoved(state: NodeState, target: string | undefined): boolean {
  return target !== undefined && state.target !== undefined && state.target !== NEW_TARGET && state.target !== target;
}

/** @param cause What has changed, such as `url`. An address is never quoted, since it may hold a secret. */
export function targetChanged({ node, spec: { driver }, state }: NodeRecord, cause: string): NewEvent {
  const changed = `${node} has another target, since ${cause} changed`;
  if (state.shadow)
    return { type: 'target_changed', level: 'warning', node, message: `${changed}, so its shadow starts again` };
  const left = `${state.uncertain ? 'up to ' : ''}${plural(highestCount(state), 'instance')}`;
  const next = hasStatus(driver) ? 'is taken over at the count that it has' : 'is told the count';
  const message = `${changed}. The new one ${next}, and the old one is left as it is, with ${left}`;
  return { type: 'target_changed', level: 'warning', node, message };
}

export function shadowBegan(node: string, count: number): NewEvent {
  return { type: 'shadow_began', node, message: `${node} is watched from its count of ${count}; nothing is written` };
}

export const SECRET_ADDRESS = 'a secret in its address';

/** The node with the count that its target was found to have, and the events that say so. A pin stays. */
export function adoption(
  { deployment, now }: DeploymentChange,
  { node, spec, state }: NodeRecord,
  count: number,
  target: string | undefined,
): { state: NodeState; events: NewEvent[] } {
  const [rules] = ruleSetsOf(node, spec, deployment.spec.groups);
  const known = { ...state, uncertain: undefined, target };
  const isNew = state.target === NEW_TARGET;
  if (state.shadow && isNew)
    return { state: withNewShadow({ ...known, count }, now), events: [shadowBegan(node, count)] };
  if (state.uncertain) {
    const message = `the ${isNew ? 'new ' : ''}target of ${node} has a count of ${count}`;
    // A change that was applied after all has not failed.
    const backoff = count === state.uncertain.to && count !== state.count ? undefined : state.backoff;
    return {
      state: (isNew ? withOutsideCount : withCount)({ ...known, backoff }, count, rules, now),
      events: [{ type: 'count_confirmed', node, message }],
    };
  }
  if (count === state.count) return { state: known, events: [] };
  if (state.shadow) {
    // The other scaler is meant to be at work, so this is no warning.
    const message = `the present scaler took ${node} from ${state.count} to ${count}; the shadow has ${state.shadow.count}`;
    return { state: withOutsideCount(known, count, rules, now), events: [{ type: 'outside_change', node, message }] };
  }
  const outsideChanges = [...recentOutsideChanges(state, now), now].slice(-DRIFT_CHANGES);
  const adopted = withOutsideCount({ ...known, outsideChanges }, count, rules, now);
  const drifting = isDrifting(adopted, now);
  const message = `something else changed the count of ${node} from ${state.count} to ${count}${drifting ? `, ${DRIFT_CHANGES} times or more within an hour` : ''}`;
  return {
    state: adopted,
    events: [{ type: drifting ? 'count_drift' : 'outside_change', level: 'warning', node, message }],
  };
}
