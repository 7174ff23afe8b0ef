/** An instance of one of a policy's members, which are installed. */
export interface Member {
  instance: string;
  nodeName: string;
  /** The instance of its host, or its own name where it has none. */
  host: string;
  /** `down` is being removed, or has been. */
  phase: 'coming' | 'up' | 'down';
  /** Its creation or its node's installation, whichever is later. Anything earlier is of a former instance with this name. */
  bornAt: number;
  startedAt: number | undefined;
  warmup: number;
  /** Whether an execution holds its node. */
  held: boolean;
  lastHeal: { at: number; attempts: number } | undefined;
}

/** What a policy knows beside its samples. */
export interface JudgeContext {
  members: ReadonlyMap<string, Member>;
  /** Samples from before this time were taken at another count, or have been judged already. */
  settledAt: number;
  /** Before this time Tidemark may have missed samples, so an earlier silence is not the instance's fault. */
  listeningSince: number;
}

/** A sample that a policy has selected. */
export interface Signal {
  nodeName: string;
  /** Absent for a sample of the node as a whole. */
  member: Member | undefined;
  metric: string;
  service: string;
  time: number;
  /** Absent where the event is a silence. */
  value: number | undefined;
  arrival: number;
}

export type Measurement = Signal & { value: number };

/** A policy's request to run its triggers. */
export interface TriggerRequest {
  signal: Signal;
  /** Absent where the triggers get an empty event. */
  diagnose: string | undefined;
  message: string;
  /** Those that breach at the same moment, and that one workflow answers too. */
  alike?: readonly Signal[];
  /** Why the policy itself holds back. */
  withheld?: string;
  /** For a heal policy: this is the nth heal in a row of the instance. */
  attempt?: number;
}

/** One policy's memory and logic. Time comes only as an argument. */
export interface Judge {
  take(signal: Measurement, context: JudgeContext): void;
  /** Called once a second. A breach gives one request for each sample. A silence repeats its request until `answered`. */
  requests(context: JudgeContext, now: number): TriggerRequest[];
  /** Forgets what no longer applies. `unsettled` says that an execution runs, or has run since the last call. */
  follow(context: JudgeContext, unsettled: boolean): void;
  answered?(request: TriggerRequest, now: number): void;
  describe(context: JudgeContext, now: number): string;
}

/** Seconds after which Cloudify takes an event for expired. */
export const EVENT_TTL = 60;

export function senderOf({ member, nodeName }: Signal): string {
  return member?.instance ?? nodeName;
}

/** Agents round times down to seconds, so a sample stamped in the second of `settledAt` counts if it arrived after it. */
export function isCurrent({ time, arrival }: Signal, { settledAt }: JudgeContext): boolean {
  return arrival >= settledAt && time >= Math.floor(settledAt) && arrival - time <= EVENT_TTL;
}

/** Whether the instance that was known is still there, and not another of its name. */
export function isPresent({ instance, bornAt }: Member, { members }: JudgeContext): boolean {
  return members.get(instance)?.bornAt === bornAt;
}
