import type { Change } from '../model/node-state.js';
import type { RuleSet } from '../model/rule-set.js';
import { makerOf } from './list.js';

const REMEMBERED_SECONDS = 3600;
const REVERSALS_TO_FLAP = 2;

export interface Reversals {
  lastChange: Change | undefined;
  /** When a scale-in was lately undone. */
  times: readonly number[];
}

/** About the soonest that a policy can undo a scale-in, with a window to spare. */
function reactionTime({ rules, warmup, cooldowns }: RuleSet): number {
  const waits = rules.map(({ window, high }) => 2 * window + (high?.stability ?? 0));
  return warmup + Math.max(0, ...waits) + Math.max(0, ...Object.values(cooldowns).map(({ after_in }) => after_in));
}

export function noteReversals(before: Reversals, change: Change | undefined, rules: RuleSet, now: number): Reversals {
  const { lastChange: last } = before;
  if (change?.at === last?.at && before.times.length === 0) return before;
  if (rules.rules.some((rule) => makerOf(rule)?.followsBursts)) return { lastChange: change, times: [] };
  // A restored pin, or a rival controller, is no fault of the policies.
  const own = last?.outAfter === undefined && change?.outAfter === undefined;
  const undone =
    own && last?.direction === 'in' && change?.direction === 'out' && change.at - last.at <= reactionTime(rules);
  const times = before.times.filter((time) => now - time < REMEMBERED_SECONDS);
  return { lastChange: change, times: undone ? [...times, now] : times };
}

export function isFlapping({ times }: Reversals): boolean {
  return times.length >= REVERSALS_TO_FLAP;
}
