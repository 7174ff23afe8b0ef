import type { NodeState } from './node-state.js';
import type { Kept } from './removal.js';

export type NoValueCause = 'no_samples' | 'filling' | 'gap' | 'stale' | 'overflow';

/** One instance's window, reduced over time. Under `latest`, it has its sample's time. */
export type Reading = { kind: 'value'; value: number; time?: number } | { kind: 'none'; cause: NoValueCause };

export interface InstanceLife {
  instance: string;
  /** Tells an instance from an earlier one of the same name. */
  createdAt: number;
  /** Its latest start. Absent while it starts for the first time. */
  startedAt: number | undefined;
}

export interface InstanceObservation extends InstanceLife {
  reading: Reading;
  /**
   * Under a count driver. `unready` has been ready and is not now. The others are places in the count without an
   * instance: `missing` where the target's list says so, and `awaited` where only the lack of a reporter does.
   */
  standing?: 'unready' | 'missing' | 'awaited';
  /** Under `missing: zero`: it has no value, but is not silent either, since it has sent within the window. */
  heardLately?: boolean;
  /** Under `missing: zero`: what its samples come to, while they are too few for a value. */
  glimpse?: number;
  /** Under a shadow: the instance's own value, where `reading` is what it would be at the shadow's count. */
  measured?: number;
}

/** Why a reading is not whole. Readings without a flaw are whole where they have a value, and else absent. */
export interface Flaw {
  code: 'source_failing' | 'awaiting_poll' | 'surplus_reporters' | 'left_list';
  quality: 'partial' | 'failed' | 'absent';
  cause: string;
  /** Absent where it concerns all of the rule's readings. */
  instance?: string;
}

export interface FleetSize {
  ordered: number;
  serving: number;
}

/** A budget of unserved load that costs more than the policy may pay, as the API gives it. Shares are fractions of 1. */
export interface OverBudget {
  budget: number;
  /** The share to expect, if the load goes on as in recent days. */
  unserved: number;
  /** What the budget would take on average, beyond what is held. Null where no headroom would keep it. */
  extra_instances: number | null;
  /** The same, as a share of what is held. */
  extra_cost: number | null;
  max_price: number;
  /** About what `max_price` would have to be. Null where only `any` will do. */
  price_needed: number | null;
}

/** What an adaptive policy has learned to expect, in the units of its metric. */
export interface Outlook {
  /** The load by the time that an instance ordered now would serve. */
  forecast: number;
  /** What must be held beyond the forecast, for its errors to stay within the budget. */
  headroom: number;
  /** While there is no load: how far the forecast is above its lowest since the load went. */
  rise: number;
  boot: number;
  bootMeasured: boolean;
  /** Seconds of load that it has learned from. */
  learned: number;
  /** The part of them that it read from history when it was new. */
  fromHistory: number;
  /** The share of the load that may go unserved. */
  budget: number;
  overBudget?: OverBudget;
  /** False just after a start or a gap, while it has seen too little of the present to scale in. */
  settled: boolean;
}

export interface RuleObservation {
  /** Under `node`, the only instance is the node itself. */
  scope: 'node' | 'instance';
  /** Silence before this time may have been Tidemark's own, not the agents'. */
  listeningSince: number;
  instances: InstanceObservation[];
  flaws?: Flaw[];
  outlook?: Outlook;
  /** Set for an average over the instances, where nothing says which of them have come. */
  fleetUnseen?: boolean;
  /** Under a count driver whose target lists no instances: how many send the metric. */
  reporters?: number;
  /** Of a rule with inputs: one for each, and the instances that serve, where the driver says. */
  inputs?: Record<string, RuleObservation>;
  fleet?: FleetSize;
}

export interface Observations {
  node: NodeState;
  /** The execution that holds the node. */
  heldBy: string | undefined;
  /** When the count of something that holds the node last changed, and with it the node's own total. */
  holderChangedAt?: number;
  /** The instances that a scale-in must leave, if any. It is asked only when one is wanted. */
  kept?(): Kept | undefined;
  /** One for each rule, in order. */
  rules: RuleObservation[];
}
