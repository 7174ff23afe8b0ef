import type { PolicySpec } from '../policy/list.js';
import type { NoValueCause, OverBudget } from './observation.js';
import type { ReasonText } from './records.js';

export const NODE_CONDITIONS = [
  'blind',
  'at_max',
  'failing',
  'paused',
  'pinned',
  'source_failing',
  'capacity_missing',
  'count_uncertain',
  'flapping',
  'crash_loop',
  'scale_in_held',
  'stalled',
  'over_budget',
] as const;
/** What may need an operator's attention. */
export type NodeCondition = (typeof NODE_CONDITIONS)[number];

export interface SideExplanation {
  /** Such as `above 80`. */
  condition: string;
  threshold: number;
  status: 'no_data' | 'waiting' | 'quiet' | 'breaching' | 'held';
  /** Seconds for which it has breached, and for which it must. */
  breaching_for: number | null;
  stability: number;
}

export interface InstanceExplanation {
  id: string;
  status: 'reporting' | 'settling' | 'blind' | 'lost';
  value: number | null;
  cause: NoValueCause | null;
}

interface ForecastExplanation {
  load: number;
  headroom: number;
  capacity: number;
  /** Seconds, as is `learned`. */
  boot: number;
  boot_measured: boolean;
  learned: number;
  /** The part of `learned` that a new policy read from history. */
  learned_from_history: number;
  over_budget: OverBudget | null;
}

/** A node's whole load beside what its instances are meant to carry, in one unit. */
export interface LoadExplanation {
  /** Says what the two figures are. */
  title: string;
  value: number | null;
  capacity: number;
}

export interface ScheduleExplanation {
  name: string;
  dry_run: boolean;
  timezone: string;
  min: number | null;
  max: number | null;
  open: boolean;
  /** The open window, if there is one, and the coming ones. */
  windows: { start: string; end: string }[];
}

export interface PolicyExplanation {
  name: string;
  type: PolicySpec<'count'>['type'] | 'guard';
  dry_run: boolean;
  metric: string;
  statistic: string;
  window: number;
  scope: 'node' | 'instance';
  value: number | null;
  high: SideExplanation | null;
  low: SideExplanation | null;
  target: { value: number; tolerance: number } | null;
  forecast: ForecastExplanation | null;
  /** Of a policy that sizes the node for a load. */
  load: LoadExplanation | null;
  /** The count that a target or adaptive policy needs at this moment. */
  needed: number | null;
  guard: { condition: string; open: boolean } | null;
  instances: InstanceExplanation[];
}

/** An instance that keeps crashing, and its last crash. */
export interface CrashLoopExplanation {
  instance: string;
  restarts: number;
  at: string;
  cause: string;
  exit_status: number | null;
  signal: string | null;
  out_of_memory: boolean;
  output: string;
}

/** For the whole node, where `count` is for each parent. Null where a count driver's target does not say. */
export interface InstanceCounts {
  desired: number;
  starting: number | null;
  ready: number | null;
  /** They are no part of `desired`. */
  draining: number | null;
}

/** A shadow's count beside the real one, and what each has cost. */
export interface ShadowFigures {
  since: string;
  count: number;
  real_count: number;
  /** The seconds that the instance-hours cover: those in which the target could be read. */
  watched: number;
  instance_hours: number;
  real_instance_hours: number;
  /** Says how far the shadow's figures can be trusted. */
  note: string;
}

/** Why a node is or is not scaling now, as the API gives it. */
export interface Explanation {
  deployment_id: string;
  node_id: string;
  time: string;
  count: number;
  instances: InstanceCounts;
  /** Of those that were ordered, how many are overdue. */
  missing: number;
  /** The names that a count driver's target gives. Null where it gives none. */
  listed: Record<'ready' | 'unready' | 'draining', string[]> | null;
  min: number;
  max: number;
  /** The count that the policies are moving to; equal to `count` while they hold. */
  to: number;
  /** One sentence: what it is doing, and the one thing that decides it. */
  headline: string;
  /** What else is so, each thing once. */
  details: ReasonText[];
  /** All of the reasons, as one paragraph. */
  summary: string;
  reasons: ReasonText[];
  conditions: NodeCondition[];
  cooldown_until: string | null;
  policies: PolicyExplanation[];
  schedules: ScheduleExplanation[];
  dry_runs: { group: string; to: number; headline: string; reasons: ReasonText[] }[];
  /** Under a shadow, `count` and `to` are the real count, and the reasons are those of the shadow's. */
  shadow: ShadowFigures | null;
  crash_loops: CrashLoopExplanation[];
  warnings: string[];
}
