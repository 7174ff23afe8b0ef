import { NODE_CONDITIONS, type NodeCondition } from '../model/explanation.js';
import { inForce, isFailing } from '../model/node-state.js';
import type { EventRecord, NodeRecord } from '../model/records.js';
import type { RuleSet } from '../model/rule-set.js';
import type { Verdict } from '../policy/decide.js';
import { describeReasons } from '../policy/describe.js';
import type { Reason } from '../policy/reason.js';
import { sentences } from '../util/text.js';

/** The conditions that only an evaluation can see, each with what is said of the node when it ends. */
const LOGGED = {
  source_failing: 'reads its sources whole again',
  capacity_missing: 'no longer lacks capacity',
  flapping: 'has stopped flapping',
  stalled: 'is no longer stalled',
  over_budget: 'is within its budget of unserved load again',
} as const;
type LoggedCondition = keyof typeof LOGGED;
/** A condition must be gone this long to have ended, so that one that comes and goes is logged once. */
const CLEAR_SECONDS = 60;

/** These speak of what Tidemark has done to the fleet, or cannot do, so they would be false alarms from a shadow. */
const OF_THE_FLEET: ReadonlySet<string> = new Set([
  'at_max',
  'capacity_missing',
  'flapping',
  'stalled',
  'scale_in_held',
]);

function isBlind(reason: Reason): boolean {
  if (reason.code !== 'blind' && reason.code !== 'lost' && reason.code !== 'guarded') return false;
  const { rule, absences } = reason.assessment;
  // Under `missing: zero`, silence is the service being idle.
  return rule.missing !== 'zero' && absences.some(({ status }) => status !== 'settling');
}

interface Watched {
  record: NodeRecord;
  looping: readonly unknown[];
  instances: { failed: readonly string[] };
}

export function conditionsOf(
  { record: { state }, looping, instances }: Watched,
  judgements: readonly { rules: RuleSet; verdict: Verdict }[],
  now: number,
): NodeCondition[] {
  const reasons = judgements.flatMap(({ rules, verdict }) => (rules.dryRunGroup === undefined ? verdict.reasons : []));
  const has = (wanted: Reason['code']): boolean => reasons.some(({ code }) => code === wanted);
  const holds: Record<NodeCondition, boolean> = {
    blind: reasons.some(isBlind),
    at_max: has('at_max'),
    failing:
      isFailing(state, now) || instances.failed.length > 0 || judgements.some(({ rules }) => rules.missingDriver),
    paused: (inForce(state.pause?.out, now) ?? inForce(state.pause?.in, now)) !== undefined,
    pinned: inForce(state.pin, now) !== undefined,
    source_failing: has('source_failing') || state.statusFailing === true,
    capacity_missing: has('capacity_missing'),
    count_uncertain: state.uncertain !== undefined,
    flapping: has('flapping'),
    crash_loop: looping.length > 0,
    stalled: has('stalled'),
    scale_in_held: has('scale_in_held'),
    over_budget: has('over_budget'),
  };
  return NODE_CONDITIONS.filter((condition) => holds[condition] && !(state.shadow && OF_THE_FLEET.has(condition)));
}

/** Turns the beginning and the end of a node's conditions into events. */
export class ConditionLog {
  /** When each condition that has been logged last held. */
  private held: Map<LoggedCondition, number> | undefined;

  get isEmpty(): boolean {
    return !this.held?.size;
  }

  note(
    { tenant, deployment, node, state }: NodeRecord,
    reasons: readonly Reason[],
    now: number,
    events: EventRecord[],
  ): void {
    for (const { code } of reasons) {
      if (!(code in LOGGED) || (state.shadow && OF_THE_FLEET.has(code))) continue;
      const type = code as LoggedCondition;
      this.held ??= new Map();
      if (!this.held.has(type)) {
        const behind = reasons.filter((reason) => reason.code === type);
        const message = `${node}: ${sentences(describeReasons(behind, now))}`;
        events.push({ tenant, deployment, node, time: now, type, level: 'warning', message });
      }
      this.held.set(type, now);
    }
    for (const [type, last] of this.held ?? []) {
      if (now - last < CLEAR_SECONDS) continue;
      this.held?.delete(type);
      const message = `${node} ${LOGGED[type]}`;
      events.push({ tenant, deployment, node, time: now, type: 'condition_cleared', level: 'info', message });
    }
  }
}
