import type { JsonObject } from '../util/json.js';
import type { DeploymentSpec, NodeSpec } from './deployment-spec.js';
import type { NodeState, Override } from './node-state.js';
import type { DeploymentRef, NodeRef } from './sample.js';
import type { Visibility } from './visibility.js';

/** A key may have several values, each a label of its own. */
export interface Label {
  key: string;
  value: string;
  createdAt: number;
  createdBy: string;
}

export interface DeploymentRecord extends DeploymentRef, Visibility {
  /** Holds every group in force, the attached ones too. */
  spec: DeploymentSpec;
  /** Groups that were attached alone, which applying the document leaves in place. */
  attachedGroups: string[];
  /** The uploaded blueprint that it was made from. */
  blueprint?: string;
  labels?: Label[];
  /** The folder that the document's relative commands run in. */
  baseDir: string | undefined;
  webhookSecret: string;
  /** Rises with every change to the deployment, its nodes or its instances. */
  revision: number;
  createdAt: number;
  updatedAt: number;
}

/** Keeps one instance from being removed by a scale-in. */
export interface Protection extends Override {
  instance: string;
  /** Set where the instance asked for it itself. An operator's stands beside that one. */
  own?: true;
}

export interface NodeRecord extends NodeRef {
  /** Kept apart from the document's, so that a node dropped from it can still be uninstalled. */
  spec: NodeSpec;
  state: NodeState;
  /** Rises with every change to the spec, the groups or the state. */
  version: number;
  heldBy: string | undefined;
  /** Apart from `state` and `version`, so that workers which protect themselves for each job hold back no decision. */
  protections?: Protection[];
}

export type InstanceState =
  | 'uninitialized'
  | 'creating'
  | 'created'
  | 'configuring'
  | 'configured'
  | 'starting'
  | 'started'
  | 'restarting'
  | 'stopping'
  | 'stopped'
  | 'deleting'
  /** Only a blueprint's instance outlasts its uninstall. */
  | 'deleted'
  /** It could not be deleted. It is not counted, and the node's next execution tries again. */
  | 'failed';

export type Properties = JsonObject;

export interface InstanceRecord extends NodeRef {
  instance: string;
  ordinal: number;
  /** The instance that holds it: its container's, or its scaling group's. */
  parent?: string;
  state: InstanceState;
  createdAt: number;
  startedAt: number | undefined;
  /** What the driver knows of it: `ip`, `port`, `pid`, or whatever a script printed. */
  properties: Properties;
  version: number;
  /** Set from when a scale-in chooses it until it is gone, or back in service. `state` says how far it has come. */
  drain?: { execution: string; since: number };
  /** Set once it has failed to stop. Where only samples can show that it still runs, it is `doubted` or `heard`. */
  refusal?: { at: number; doubted?: true; heard?: true; inHeal?: true };
}

/** A deployment with all that belongs to it, as of one revision. */
export interface Topology {
  deployment: DeploymentRecord;
  nodes: NodeRecord[];
  instances: InstanceRecord[];
}

export const ACTIVE_STATUSES = ['queued', 'pending', 'started', 'cancelling'] as const;
/** `terminated` is success, as in Cloudify. */
export type ExecutionStatus = (typeof ACTIVE_STATUSES)[number] | 'terminated' | 'failed' | 'cancelled';

export function isActive(status: string): boolean {
  return (ACTIVE_STATUSES as readonly string[]).includes(status);
}

export interface ScaleParameters {
  node: string;
  /** Absolute, so that running it twice is the same as running it once. */
  to: number;
  /** Removed first. */
  include_instances?: string[];
  exclude_instances?: string[];
  ignore_failure?: boolean;
  /** Default: true. */
  rollback_if_failed?: boolean;
  /** The count that a policy decided from. A target that is found to have another is not changed. */
  expected?: number;
  /** Set where `to` came from a relative change, which a target that can be read gets on the count that it has. */
  delta?: number;
  /** A target that can be read keeps the count that it has, brought within the bounds. */
  take_over?: boolean;
  /** A scale-out that fails in part keeps the instances that started. */
  keep_started?: boolean;
}

export interface HealParameters {
  node: string;
  /** The one that is reinstalled with all that it holds: the host, where the sick instance has one. */
  instance: string;
  diagnose_value: string;
  ignore_failure: boolean;
}

/** A workflow's name and parameters as they were asked for, with defaults filled in. */
export interface WorkflowRequest {
  workflow: string;
  parameters: JsonObject;
}

export type Work =
  | { workflow: 'install'; parameters: Record<string, never> }
  | { workflow: 'uninstall'; parameters: { ignore_failure?: boolean } }
  | { workflow: 'scale'; parameters: ScaleParameters }
  | { workflow: 'heal'; parameters: HealParameters }
  /** Written against the workflow API, and named by its request. */
  | { workflow: 'custom'; parameters: JsonObject };

export type ExecutionRecord = Work &
  DeploymentRef & {
    id: string;
    /** Rises from one execution to the next. */
    sequence: number;
    request?: WorkflowRequest;
    /** The nodes that it holds while it runs. */
    nodes: string[];
    /** Set once a scale-in has let go of its nodes, and only waits for its instances to go. */
    draining: boolean;
    status: ExecutionStatus;
    error: string | undefined;
    /** What went wrong without failing it, such as a kill. Set when it ends. */
    warnings: string[];
    dryRun: boolean;
    timeout: number;
    /** Rises each time a worker takes it up, so that an earlier worker's writes are refused. */
    claim: number;
    createdBy: string;
    createdAt: number;
    startedAt: number | undefined;
    endedAt: number | undefined;
  };

export function workflowName({ workflow, request }: Pick<ExecutionRecord, 'workflow' | 'request'>): string {
  return request?.workflow ?? workflow;
}

export interface EventRecord extends DeploymentRef {
  time: number;
  type: string;
  level: 'debug' | 'info' | 'warning' | 'error';
  message: string;
  executionId?: string;
  workflow?: string;
  node?: string;
  instance?: string;
  operation?: string;
  /** The instances at the two ends of a relationship whose operation it tells of. */
  source?: string;
  target?: string;
}

export interface ReasonText {
  code: string;
  message: string;
}

export interface DecisionRecord extends NodeRef {
  time: number;
  from: number;
  /** Equal to `from` where the decision is to hold. */
  to: number;
  dryRun: boolean;
  /** A user's name, or `policy`. */
  by: string;
  reasons: ReasonText[];
  /** Each policy's statistic at the time; null where it had none. */
  values?: Record<string, number | null>;
  executionId?: string;
}

/** The lowest ordinals from 1 that are not taken. */
export function freeOrdinals(taken: Iterable<number>, wanted: number): number[] {
  const used = new Set(taken);
  const free: number[] = [];
  for (let ordinal = 1; free.length < wanted; ordinal++) if (!used.has(ordinal)) free.push(ordinal);
  return free;
}

export function instanceName(node: string, ordinal: number): string {
  return `${node}_${ordinal}`;
}

/** Whether it has started, and has not been told to stop. */
export function isRunning({ state }: InstanceRecord): boolean {
  return state === 'started' || state === 'restarting';
}

/** Whether it is in service. */
export function isCounted(instance: InstanceRecord): boolean {
  return isRunning(instance) && !instance.drain;
}
