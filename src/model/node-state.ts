import type { JsonObject } from '../util/json.js';
import type { Direction } from './rule.js';
import type { RuleSet } from './rule-set.js';

export interface Change {
  /** When the change ended. */
  at: number;
  direction: Direction;
  /** Each group's cooldown at that time, which still holds if the group is detached. */
  cooldowns: Record<string, number>;
  /** The count before it, where Tidemark made the change. */
  from?: number;
  /** Set where someone else made it: the time from which its cooldown no longer holds back a scale-out. */
  outAfter?: number;
}

export interface Override {
  /** Absent for "until resumed". */
  until?: number;
  /** When it began, which tells its length. Data stored by 0.1.0 has none. */
  since?: number;
  by: string;
  reason?: string;
}

/** The seconds for which a target was watched, and the instance-seconds of the two counts during them. */
export interface Usage {
  seconds: number;
  real: number;
  shadow: number;
}

/** What the node would have, were Tidemark scaling it. */
export interface Shadow {
  /** It also tells this shadow from an earlier one, so a step of the clock does not move it. */
  since: number;
  count: number;
  lastChange?: Change;
  usage: Usage;
}

/** What the store remembers of a node, across restarts. */
export interface NodeState {
  count: number;
  /** Absent until the node is installed, and again after it is uninstalled. */
  installedAt?: number;
  /** The count that its target had already when it was installed, unless that was 0. */
  foundAtInstall?: number;
  lastChange?: Change;
  pin?: Override & { count: number; until: number };
  pause?: Partial<Record<Direction, Override>>;
  /** Set by workflows, such as the name of the subset that installed it. */
  tags?: JsonObject;
  backoff?: {
    since?: number;
    until: number;
    failures: number;
    /** That of the change that failed. Without it, as in data stored by 0.1.0, both directions wait. */
    direction?: Direction;
    /** Set where it failed because the target's count could not be read, and that has not been read since. */
    unread?: boolean;
    /** The one that failed, or was cancelled. */
    execution?: string;
    cancelled?: boolean;
    /** What is left of the other direction's back-off, which this failure neither ends nor lengthens. */
    opposite?: { until: number; failures: number };
  };
  /** A scale-in's question to whoever has the node's samples, and the answer: each fresh value of the busy metric. */
  survey?: { id: string; busy?: [instance: string, value: number][] };
  /** When the target's count was lately found changed by someone else. */
  outsideChanges?: number[];
  /** The instances that a count driver's target lists as ready. */
  ready?: string[];
  /** Those that have been ready, still exist, and are not ready now. Their load counts toward scale-out. */
  unready?: string[];
  /** Those that have left the count and are not gone yet, where the target says so. */
  draining?: string[];
  /** Those that the target itself protects from scale-in. */
  protected?: string[];
  /** By instance, where the target says so. Agents may report under these in place of its name. */
  addresses?: Record<string, { host?: string; ip?: string }>;
  /** Where the target lists only the ready ones: when one last left that list, while it is still short of the count. */
  leftListAt?: number;
  /** Those that have left it, which a restart would otherwise take for strangers. */
  leftList?: string[];
  /** Set in place of those two while the target fails to list its instances: their names at the last listing. */
  lastListed?: string[];
  /** Set while polls of the target fail, or give its count without its instances. */
  statusFailing?: true;
  /**
   * Set while a call to the target may or may not have changed its count to `to`.
   * After several such calls, `most` is the highest count that any of them asked for.
   */
  uncertain?: { since: number; to: number; most?: number };
  /** A digest of the address of the target that has `count`. It is NEW_TARGET until a new one is read or set. */
  target?: string;
  /** By instance, when an event policy last started a workflow for it. The node's own name stands for the whole. */
  triggeredAt?: Record<string, number>;
  /** The end of a `scale.clj` policy's cooldown, which holds for the whole deployment. */
  triggerCooldownUntil?: number;
  /** The last few instances that were killed after their `stop_timeout`. */
  kills?: { at: number; message: string }[];
  /** By instance, a heal policy's last heal, and how many in a row it has taken. */
  heals?: Record<string, { at: number; attempts: number }>;
  /** Set on each installed node of a shadow. The other fields then describe the real fleet. */
  shadow?: Shadow;
}

export const NEW_TARGET = 'new';

export function inForce<T extends Override>(override: T | undefined, now: number): T | undefined {
  return override && (override.until === undefined || now < override.until) ? override : undefined;
}

function cooldownsAfter(direction: Direction, { cooldowns }: RuleSet): Record<string, number> {
  return Object.fromEntries(
    Object.entries(cooldowns).map(([group, lengths]) => [group, lengths[`after_${direction}`]]),
  );
}

/** The node once its count has become `count`. An unchanged count starts no cooldown. */
export function withCount(state: NodeState, count: number, rules: RuleSet, now: number): NodeState {
  if (count === state.count) return state;
  const direction = count > state.count ? 'out' : 'in';
  const lastChange: Change = { at: now, direction, cooldowns: cooldownsAfter(direction, rules), from: state.count };
  return { ...state, count, lastChange };
}

/**
 * When the last change's cooldown ends. A group's present setting wins over the one recorded.
 * @param wanted The direction of the change that waits for it.
 */
export function cooldownEnd(change: Change, rules: RuleSet, wanted?: Direction): number {
  // This runs for every node at every tick, so it builds nothing.
  const key = change.direction === 'out' ? 'after_out' : 'after_in';
  let longest = 0;
  for (const group in rules.cooldowns) longest = Math.max(longest, rules.cooldowns[group]?.[key] ?? 0);
  for (const group in rules.dryRunGroup === undefined ? change.cooldowns : undefined)
    if (!Object.hasOwn(rules.cooldowns, group)) longest = Math.max(longest, change.cooldowns[group] ?? 0);
  const end = change.at + longest;
  return wanted === 'out' ? Math.min(end, change.outAfter ?? end) : end;
}

/**
 * The node once someone else is found to have set its count. That starts a cooldown. For scale-out, further such
 * changes within it do not start it again, or a rival controller could hold an overloaded node back for good.
 */
export function withOutsideCount(state: NodeState, count: number, rules: RuleSet, now: number): NodeState {
  if (count === state.count) return state;
  const { from: _, ...change } = withCount(state, count, rules, now).lastChange as Change;
  const earlier = state.lastChange;
  const carried = earlier && now <= cooldownEnd(earlier, rules) ? earlier.outAfter : undefined;
  return { ...state, count, lastChange: { ...change, outAfter: carried ?? cooldownEnd(change, rules) } };
}

/** The most instances that the target may have. A policy that asks for fewer while that is in doubt may cut them. */
export function highestCount({ count, uncertain }: NodeState): number {
  return Math.max(count, uncertain?.to ?? 0, uncertain?.most ?? 0);
}

/** The count after a relative change. It removes no more than `delta` says, whichever count the target has. */
export function countAfter(state: NodeState, delta: number): number {
  return delta < 0 ? highestCount(state) + delta : Math.max(state.count + delta, highestCount(state));
}

/** The node after a call that may or may not have set its count to `to`. */
export function withUnknownOutcome(state: NodeState, to: number, now: number): NodeState {
  const most = Math.max(to, highestCount(state));
  return { ...state, uncertain: { since: state.uncertain?.since ?? now, to, most } };
}

/** The node once its driver points at another target, of which nothing is known yet. */
export function withNewTarget(state: NodeState, now: number): NodeState {
  const {
    ready,
    unready,
    draining,
    protected: _protected,
    addresses,
    leftListAt,
    leftList,
    lastListed,
    statusFailing,
    outsideChanges,
    backoff,
    ...kept
  } = state;
  const lastChange = state.lastChange && { ...state.lastChange, from: undefined };
  return { ...withUnknownOutcome(kept, state.count, now), lastChange, target: NEW_TARGET };
}

/** The back-off that a change in `direction` waits for; with none given, the latest. It may have ended. */
export function backoffFor(
  { backoff }: NodeState,
  direction?: Direction,
): { until: number; failures: number } | undefined {
  return direction && backoff?.direction && backoff.direction !== direction ? backoff.opposite : backoff;
}

/** A failure shows until a change succeeds. A cancel is no fault, and shows only while its back-off lasts. */
export function isFailing({ backoff }: NodeState, now: number): boolean {
  return backoff !== undefined && !(backoff.cancelled && now >= backoff.until);
}

const FIRST_BACKOFF = 10;
const LONGEST_BACKOFF = 300;

/**
 * 10 s after one failure, 20 s after two in a row in one direction, and so on up to 5 min.
 * @param atLeast Seconds for which the target has asked to be left alone.
 */
export function withFailure(state: NodeState, now: number, direction?: Direction, atLeast = 0): NodeState {
  const { backoff } = state;
  const failures = (backoffFor(state, direction)?.failures ?? 0) + 1;
  const usual = Math.min(LONGEST_BACKOFF, FIRST_BACKOFF * 2 ** (failures - 1));
  // The target's own wish holds in both directions, and scale-out must not wait for a scale-in's longer pause.
  if (atLeast > 0) {
    const pause = Math.max(atLeast, direction === 'in' ? FIRST_BACKOFF : usual);
    return { ...state, backoff: { failures, since: now, until: now + pause } };
  }
  const other = direction && backoff?.direction && backoffFor(state, direction === 'in' ? 'out' : 'in');
  const opposite = other ? { until: other.until, failures: other.failures } : undefined;
  return { ...state, backoff: { failures, until: now + usual, direction, opposite } };
}
