import type { Change } from '../model/node-state.js';
import type { RuleObservation } from '../model/observation.js';
import type { Direction, Role, Rule } from '../model/rule.js';
import type { Absence } from './absence.js';
import type { PaceMemory, Sizes } from './pace.js';
import type { Recent } from './recent.js';

export interface Tracking {
  /** Of the whole node. */
  load: number | undefined;
  /** The count that the load asks for at this moment. */
  needed: number;
  /** Why the proposal falls short of that. */
  restraint: 'evidence' | 'resize' | 'learning' | 'stability' | 'rate' | undefined;
  memory: PaceMemory;
  /** Of a target on an average: the numbers of instances that it may have been taken over. */
  sizes?: Sizes;
  /** Of a policy with several rates: the counts held within each one's period, and the period of the one that limits it. */
  held?: Record<Direction, Recent[]>;
  per?: number;
  /** Of a target policy: set while the node has no instance to share the load. */
  isEmpty?: true;
  /** Of a policy that may go to zero: since when there has been no load. */
  idleSince?: number;
}

export type SideStatus =
  | { kind: 'no_data' }
  /** The comparison may not be made yet. */
  | { kind: 'waiting'; on: 'evidence' | 'resize'; value: number }
  | { kind: 'quiet'; value: number }
  | Breach;

/** Without a value, it is silence that breaches, under `missing: breach`. */
type Breach = { kind: 'breaching' | 'held'; value: number | undefined; since: number };

/** What one rule makes of its observation. The next evaluation takes its timers from here. */
export interface Assessment<Own = Role> {
  rule: Rule<Own>;
  observation: RuleObservation;
  /** The statistic over the instances that have a value. */
  value: number | undefined;
  absences: Absence[];
  /** The settling instances that count as 0, in a threshold's `high` or in a target's load for each instance. */
  settlingAsZero?: number;
  /** Whether its readings are evidence enough for a scale-in. */
  mayLower: boolean;
  high: SideStatus | undefined;
  low: SideStatus | undefined;
  /** The count that it asks for. Undefined where it abstains. */
  proposal: number | undefined;
  /** Of a target or adaptive policy. */
  tracking?: Tracking;
  /** Of a threshold policy: why a side that is held asks for less than its step. */
  withheld?: { code: 'awaiting_capacity'; instances: number } | { code: 'would_flap'; value: number };
  /** Of a policy with a fallback. */
  noDataSince?: number;
  fallingBack?: boolean;
  /** Of a guard: whether its condition is met. */
  open?: boolean;
}

/** How far the instances that a target lists fall short of its count. */
export interface Shortage {
  places: number;
  since: number;
  overdue: boolean;
  /** The places that have been overdue and are still empty, though instances have come since. */
  late?: number;
}

export interface AssessmentContext {
  now: number;
  count: number;
  min: number;
  max: number;
  warmup: number;
  lastChange: Change | undefined;
  installedAt?: number;
  foundAtInstall?: number;
  /** Of the node's count, or that of a node that holds it. */
  changedAt: number | undefined;
  shortage: Shortage | undefined;
  /** Set while the target cannot be read whole, so that it may have another count. */
  statusFailing?: true;
  /** False once the count has changed since the last evaluation. */
  timersHold: Record<'high' | 'low', boolean>;
}

export function isBreaching(status: SideStatus | undefined): status is Breach {
  return status?.kind === 'breaching' || status?.kind === 'held';
}
