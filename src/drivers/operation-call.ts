import type { OperationSpec } from '../model/blueprint-spec.js';
import type { InstanceGraph, Link } from '../model/instance-graph.js';
import type { DeploymentRecord, EventRecord, InstanceRecord } from '../model/records.js';
import type { Json, JsonObject } from '../util/json.js';

/** One attempt at one of a blueprint's operations. */
export interface OperationCall {
  deployment: DeploymentRecord;
  /** Always shows the newest runtime properties that the execution knows of. */
  graph: InstanceGraph;
  /** Whose operation it is. For a relationship, the source or the target. */
  instance: InstanceRecord;
  /** Present for a relationship's operation. */
  link: Link | undefined;
  /** Such as `cloudify.interfaces.lifecycle.create`. */
  name: string;
  /** Its inputs are not yet evaluated. */
  spec: OperationSpec;
  /** From `execute_operation`. They win over the inputs, and are data: no function in them is run. */
  overrides: JsonObject;
  executionId: string;
  workflow: string;
  /** Names this operation within the execution, the same for every attempt. Safe as a file's name. */
  key: string;
  /** Counts from 1. An attempt that a crash cut short is resumed under the same number. */
  attempt: number;
  /** -1 where there is no limit. */
  retries: number;
  /** It may have aborted already: the operation then stops what an earlier worker left running, and throws. */
  signal: AbortSignal;
  /** Throws where there is none. What it has given is masked in `log` and in errors. */
  secret(key: string): Promise<string>;
  /** Changes an instance's runtime properties at once, key by key. */
  saveProperties(instance: string, set: JsonObject, unset?: readonly string[]): Promise<void>;
  /** Adds to the execution's events. */
  log(lines: readonly Pick<EventRecord, 'level' | 'message'>[]): Promise<void>;
  /** A token that can only push samples to this deployment, and ends with the instance. */
  pushToken(): Promise<string>;
}

/**
 * Resolves to what the operation returned, or null. It throws FatalDriverError where trying again cannot help,
 * RetryRequested where the operation asks for another go, and passes Interrupted on with its work left running.
 */
export type OperationRunner = (call: OperationCall) => Promise<Json>;
