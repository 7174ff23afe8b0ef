import type { EventPolicySpec } from '../../model/blueprint-spec.js';
import type { TriggerRule } from '../../model/trigger-rules.js';
import type { Sender, TriggerContext, TriggerRequest } from '../../policy/trigger-policy.js';

export type EventRule = TriggerRule<EventPolicySpec>;

export interface JudgeContext extends TriggerContext {
  /** Samples from before this time were taken at another count, or have been judged already. */
  settledAt: number;
}

/** A sample that a policy has selected. */
export interface Signal extends Sender {
  service: string;
  time: number;
  /** Absent where the event is a silence. */
  value: number | undefined;
  arrival: number;
}

export type Measurement = Signal & { value: number };

export interface EventRequest extends TriggerRequest {
  signal: Signal;
  /** Absent where the triggers get an empty event. */
  diagnose: string | undefined;
  /** Those that breach at the same moment, and that one workflow answers too. */
  alike?: readonly Signal[];
}

/** What sets one of Cloudify's policy types apart. */
export interface Judge {
  take(signal: Measurement, context: JudgeContext): void;
  /** A breach gives one request for each sample. A silence repeats its request until `answered`. */
  requests(context: JudgeContext, now: number): EventRequest[];
  follow(context: JudgeContext, unsettled: boolean): void;
  answered?(request: EventRequest, now: number): void;
  describe(context: JudgeContext, now: number): string;
}

/** Seconds after which Cloudify takes an event for expired. */
export const EVENT_TTL = 60;

/** Agents round times down to seconds, so a sample stamped in the second of `settledAt` counts if it arrived after it. */
export function isCurrent({ time, arrival }: Signal, { settledAt }: JudgeContext): boolean {
  return arrival >= settledAt && time >= Math.floor(settledAt) && arrival - time <= EVENT_TTL;
}
