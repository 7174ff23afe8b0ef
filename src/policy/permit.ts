import { backoffFor, cooldownEnd, highestCount, inForce, type NodeState } from '../model/node-state.js';
import type { Observations } from '../model/observation.js';
import type { Direction } from '../model/rule.js';
import { clampCount, hasPolicies, type RuleSet } from '../model/rule-set.js';
import { type ScheduleStatus, scheduledBounds, scheduledMin } from './bounds.js';
import type { Reason } from './reason.js';

/* What the node's own state makes of the count that its policies want. */

/** After this many outside changes, another controller is at work, and a pin or the minimum waits before it answers. */
const RIVAL_CHANGES = 3;
const RIVAL_WAIT = 60;

type Situation = Pick<Observations, 'node' | 'heldBy'>;

export interface Permit {
  to: number;
  /** True where a scale is to run. It may be to the present count, to settle what the target has. */
  acts: boolean;
  reasons: Reason[];
}

/** What stops a policy from acting in `direction`; with none given, in either. */
export function blockers(
  rules: RuleSet,
  { node, heldBy }: Situation,
  direction: Direction | undefined,
  now: number,
): Reason[] {
  const found: Reason[] = [];
  if (rules.missingDriver) found.push({ code: 'plugin_missing', driver: rules.missingDriver });
  if (heldBy !== undefined) found.push({ code: 'execution_running', execution: heldBy });
  else if (node.installedAt === undefined) found.push({ code: 'not_installed' });
  const pin = inForce(node.pin, now);
  if (pin) found.push({ code: 'pinned', pin });
  for (const paused of direction ? [direction] : (['out', 'in'] as const)) {
    const pause = inForce(node.pause?.[paused], now);
    if (pause) found.push({ code: 'paused', direction: paused, pause });
  }
  if (node.lastChange) {
    const until = cooldownEnd(node.lastChange, rules, direction);
    if (now < until) found.push({ code: 'cooldown', after: node.lastChange.direction, until });
  }
  const backoff = backoffFor(node, direction);
  if (backoff && now < backoff.until) found.push({ code: 'backoff', failures: backoff.failures, until: backoff.until });
  return found;
}

function directionOf(from: number, to: number): Direction | undefined {
  return to === from ? undefined : to > from ? 'out' : 'in';
}

function waitsForRival({ outsideChanges = [] }: NodeState, now: number): boolean {
  return outsideChanges.length >= RIVAL_CHANGES && now < Math.max(...outsideChanges) + RIVAL_WAIT;
}

/**
 * The count that the node is owed whatever the cooldown, if there is one: its pin's, an open schedule's minimum, its own
 * minimum where someone else has gone below it, or after a call with an unknown outcome, the most that the target may have.
 */
function owedCount(
  rules: RuleSet,
  state: NodeState,
  schedules: readonly ScheduleStatus[],
  now: number,
): number | undefined {
  const live = rules.dryRunGroup === undefined;
  const pin = inForce(state.pin, now);
  if (pin) {
    const pinned = clampCount(pin.count, rules);
    return live && (pinned !== state.count || state.uncertain) ? pinned : undefined;
  }
  if (live && state.uncertain && hasPolicies(rules))
    return Math.max(state.count, clampCount(highestCount(state), scheduledBounds(rules, schedules)));
  const restoresMin = state.lastChange?.outAfter !== undefined && !waitsForRival(state, now);
  const least = Math.max(scheduledMin(rules, schedules), restoresMin ? rules.min : 0);
  return least > state.count ? least : undefined;
}

export function permit(
  rules: RuleSet,
  situation: Situation,
  wanted: number,
  schedules: readonly ScheduleStatus[],
  now: number,
): Permit {
  const { node } = situation;
  const { count, uncertain } = node;
  const doubt: Reason[] = uncertain ? [{ code: 'count_uncertain', count, asked: uncertain.to }] : [];
  const owed = node.installedAt === undefined ? undefined : owedCount(rules, node, schedules, now);
  // To ask for less than the target may have could cut a fleet of which the policies have seen only a part.
  const asked = owed !== undefined && owed > count ? Math.max(wanted, owed) : wanted;
  const blocked = blockers(rules, situation, directionOf(count, asked), now);
  if (blocked.length === 0 && asked !== count) return { to: asked, acts: true, reasons: doubt };
  if (owed === undefined) return { to: count, acts: false, reasons: [...doubt, ...blocked] };

  const restraints = blockers(rules, situation, directionOf(count, owed), now).filter(
    ({ code }) => code !== 'cooldown',
  );
  const pinned = restraints.some(({ code }) => code === 'pinned');
  const waits = pinned && waitsForRival(node, now);
  const offPin: Reason[] = pinned && owed !== count ? [{ code: 'off_pin', count, waits }] : [];
  const acts = !waits && restraints.every(({ code }) => code === 'pinned');
  return { to: acts ? owed : count, acts, reasons: [...doubt, ...restraints, ...offPin] };
}

/** Cuts a scale-in short of the instances that must stay, whoever wants it: a policy, a bound or a pin. */
export function stopShort(permitted: Permit, { node, kept: keptNow }: Pick<Observations, 'node' | 'kept'>): Permit {
  const kept = permitted.to < node.count ? keptNow?.() : undefined;
  if (!kept || kept.least <= permitted.to) return permitted;
  const to = Math.min(node.count, kept.least);
  const held: Reason = { code: 'scale_in_held', wanted: permitted.to, kept };
  return { to, acts: to < node.count || node.uncertain !== undefined, reasons: [...permitted.reasons, held] };
}
