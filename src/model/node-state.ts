import type { JsonObject } from './json.js';
import type { Direction } from './rule.js';
import type { RuleSet } from './rule-set.js';

export interface Change {
  /** When the change ended. */
  at: number;
  direction: Direction;
  /** Each group's cooldown at that time, which still holds if the group is detached. */
  cooldowns: Record<string, number>;
}

export interface Override {
  /** Absent for "until resumed". */
  until?: number;
  by: string;
  reason?: string;
}

/** What the store remembers of a node, across restarts. */
export interface NodeState {
  count: number;
  /** Absent until the node is installed, and again after it is uninstalled. */
  installedAt?: number;
  lastChange?: Change;
  pin?: Override & { count: number; until: number };
  pause?: Partial<Record<Direction, Override>>;
  /** Set by workflows, such as the name of the subset that installed it. */
  tags?: JsonObject;
  backoff?: { until: number; failures: number };
  /** When the target's count was lately found changed by someone else. */
  outsideChanges?: number[];
  /** The instances that a count driver's target lists as ready. */
  ready?: string[];
  /** Those that have been ready, still exist, and are not ready now. Their load counts toward scale-out. */
  unready?: string[];
  /** Set while a call to the target may or may not have changed its count to `to`. */
  uncertain?: { since: number; to: number };
  /** By instance, when an event policy last started a workflow for it. The node's own name stands for the whole. */
  triggeredAt?: Record<string, number>;
  /** The end of a `scale.clj` policy's cooldown, which holds for the whole deployment. */
  triggerCooldownUntil?: number;
  /** By instance, a heal policy's last heal, and how many in a row it has taken. */
  heals?: Record<string, { at: number; attempts: number }>;
}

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
  return { ...state, count, lastChange: { at: now, direction, cooldowns: cooldownsAfter(direction, rules) } };
}

/** When the last change's cooldown ends. A group's present setting wins over the one recorded. */
export function cooldownEnd(change: Change, rules: RuleSet): number {
  const recorded = rules.dryRunGroup === undefined ? change.cooldowns : {};
  return change.at + Math.max(0, ...Object.values({ ...recorded, ...cooldownsAfter(change.direction, rules) }));
}

const FIRST_BACKOFF = 10;
const LONGEST_BACKOFF = 300;

/** 10 s after one failure, 20 s after two in a row, and so on up to 5 min. */
export function withFailure(state: NodeState, now: number): NodeState {
  const failures = (state.backoff?.failures ?? 0) + 1;
  return {
    ...state,
    backoff: { failures, until: now + Math.min(LONGEST_BACKOFF, FIRST_BACKOFF * 2 ** (failures - 1)) },
  };
}
