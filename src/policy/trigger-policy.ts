import type { TriggerSpec } from '../model/blueprint-spec.js';
import type { NodeState } from '../model/node-state.js';
import type { Sample, SeriesRef } from '../model/sample.js';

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
  /** Set for one that a count driver's target lists. It counts as started when the policy first sees it. */
  listed?: boolean;
  warmup: number;
  /** Whether an execution holds its node. */
  held: boolean;
  lastHeal: { at: number; attempts: number } | undefined;
}

export type NodeStates = ReadonlyMap<string, NodeState>;

/** What a policy knows beside its samples. */
export interface TriggerContext {
  members: ReadonlyMap<string, Member>;
  /** Before this time Tidemark may have missed samples, so an earlier silence is not the instance's fault. */
  listeningSince: number;
}

/** Whose metric it is. */
export interface Sender {
  nodeName: string;
  /** Absent for the node as a whole. */
  member: Member | undefined;
  metric: string;
}

/** A policy's request to run its triggers. */
export interface TriggerRequest {
  signal: Sender;
  message: string;
  /** Why the policy itself holds back. */
  withheld?: string;
}

/** A node that a policy reads or scales, or that holds such a one. */
export interface ConcernedNode {
  state: NodeState;
  heldBy?: string;
}

/** A policy that starts workflows, with its memory. Time comes only as an argument. */
export interface TriggerPolicy<Request extends TriggerRequest = TriggerRequest> {
  readonly reasonCode: string;
  /** Whether it judges each instance by its silence. Otherwise it judges load. */
  readonly watchesSilence: boolean;
  /** Its settings that cannot be used, each in a sentence. */
  readonly faults?: readonly string[];
  reads(series: SeriesRef): boolean;
  /** Forgets what no longer applies. `unsettled` says that an execution runs, or has run since the last call. */
  follow(context: TriggerContext, nodes: readonly ConcernedNode[], unsettled: boolean, now: number): void;
  take(sample: Sample, member: Member | undefined, arrival: number, context: TriggerContext): void;
  /** Called once a second. */
  requests(context: TriggerContext, now: number): Request[];
  /** Why this request may not be granted now, such as a cooldown. */
  restraintOf?(request: Request, states: NodeStates, now: number): string | undefined;
  /** The workflows to start, with their parameters filled in. */
  triggersOf(request: Request, deployment: string): TriggerSpec[];
  /** Why these triggers must wait, and every other request with them. */
  waitOf?(triggers: readonly TriggerSpec[], context: TriggerContext, now: number): string | undefined;
  answered?(request: Request, now: number): void;
  /** The states that change once its triggers have run. `exists` says whether an instance or node is still there. */
  afterFiring(request: Request, states: NodeStates, exists: (name: string) => boolean, now: number): NodeStates;
  describe(context: TriggerContext, now: number): string;
}

export function senderOf({ member, nodeName }: Sender): string {
  return member?.instance ?? nodeName;
}

/** Whether the instance that was known is still there, and not another of its name. */
export function isPresent({ instance, bornAt }: Member, { members }: TriggerContext): boolean {
  return members.get(instance)?.bornAt === bornAt;
}

/** The entries of the instances and nodes that are still there. */
export function existing<T>(
  record: Record<string, T> | undefined,
  exists: (name: string) => boolean,
): Record<string, T> {
  return Object.fromEntries(Object.entries(record ?? {}).filter(([name]) => exists(name)));
}
