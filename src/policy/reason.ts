import type { NodeState, Override } from '../model/node-state.js';
import type { Flaw } from '../model/observation.js';
import type { Kept } from '../model/removal.js';
import type { Direction } from '../model/rule.js';
import type { Assessment } from './assessment.js';
import type { ScheduleStatus } from './bounds.js';

export type RuleReasonCode =
  | 'high_held'
  | 'low_held'
  | 'high_stabilizing'
  | 'low_stabilizing'
  | 'in_range'
  | 'no_data'
  | 'settling'
  | 'blind'
  | 'lost'
  | 'resized'
  | 'on_target'
  | 'above_target'
  | 'below_target'
  | 'stabilizing'
  | 'rate_limited'
  | 'forecast'
  | 'learning'
  | 'over_budget'
  | 'guarded'
  | 'awaiting_capacity'
  | 'would_flap'
  | 'fallback'
  | 'workload'
  | 'length_only'
  | 'stalled'
  | Flaw['code'];

/** Why a node does or does not scale, as data. `describeReason` gives the sentence. */
export type Reason =
  | { code: RuleReasonCode; assessment: Assessment }
  | { code: 'in_schedule' | 'off_schedule'; status: ScheduleStatus }
  | { code: 'no_policies' | 'status_failing' | 'not_installed' | 'no_wake_signal' }
  | { code: 'plugin_missing'; driver: string }
  | { code: 'low_outvoted'; by: string[] }
  | { code: 'capacity_missing'; missing: number; unready: number; count: number }
  | { code: 'count_uncertain'; count: number; asked: number }
  | { code: 'off_pin'; count: number; waits: boolean }
  | { code: 'flapping'; reversals: number }
  | { code: 'at_max' | 'at_min' | 'clamped' | 'out_of_bounds'; count: number; bound: number }
  | { code: 'scale_in_held'; wanted: number; kept: Kept }
  | { code: 'execution_running'; execution: string }
  | { code: 'pinned'; pin: NonNullable<NodeState['pin']> }
  | { code: 'paused'; direction: Direction; pause: Override }
  | { code: 'cooldown'; after: Direction; until: number }
  | { code: 'backoff'; failures: number; until: number }
  | { code: 'dry_run'; group: string };

function subjectOf(reason: Reason): string | undefined {
  if ('assessment' in reason) return reason.assessment.rule.name;
  return 'status' in reason ? reason.status.schedule.name : undefined;
}

/** True while only the figures move, which is what keeps the decision log short. */
export function sameReasons(before: readonly Reason[], after: readonly Reason[]): boolean {
  return (
    before.length === after.length &&
    before.every((reason, index) => {
      const later = after[index] as Reason;
      return reason.code === later.code && subjectOf(reason) === subjectOf(later);
    })
  );
}
