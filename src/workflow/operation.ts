import type { OperationName } from '../drivers/driver.js';
import type { InstanceGraph, Link } from '../model/instance-graph.js';
import type { DeploymentRecord, InstanceRecord } from '../model/records.js';
import type { NewEvent } from '../store/change.js';
import type { Json, JsonObject } from '../util/json.js';

/** What one attempt at an operation is given. */
export interface OperationCall {
  deployment: DeploymentRecord;
  /** Always shows the newest runtime properties that the execution knows of. */
  graph: InstanceGraph;
  /** Whose operation it is. For a relationship, the source or the target. */
  instance: InstanceRecord;
  /** Present for a relationship's operation. */
  link: Link | undefined;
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
  log(lines: readonly Pick<NewEvent, 'level' | 'message'>[]): Promise<void>;
  /** A token that can only push samples to this deployment, and ends with the instance. */
  pushToken(): Promise<string>;
}

/** One operation on an instance or a link, from a driver or a node's template. tasks.ts runs both kinds. */
export interface PlannedOperation extends Pick<OperationCall, 'instance' | 'link'> {
  name: string;
  /** Whether it is the stage's own operation, rather than one around it. */
  main: boolean;
  /** Default: the node's. `patient` lets it ask for more attempts until the execution times out. */
  retry?: { retries?: number; interval?: number; patient?: boolean };
  /** Present where a stage has several operations. Each is then recorded as a step, and reported under `label`. */
  step?: { label: string; runs: string };
  /**
   * Resolves to what the operation returned, or null. It throws FatalDriverError where trying again cannot help,
   * RetryRequested to ask for another attempt, and passes Interrupted on with its work left running.
   */
  run(call: OperationCall): Promise<Json>;
}

export type LinkOperation = 'preconfigure' | 'postconfigure' | 'establish' | 'unlink';

/** Says what runs, and in which order, for nodes that have a template in place of a driver. */
export interface TemplateOperations {
  ofStage(graph: InstanceGraph, instance: InstanceRecord, stage: OperationName): PlannedOperation[];
  /** Empty where the node has nothing to run under that full name. `overrides` win over its inputs. */
  named(graph: InstanceGraph, instance: InstanceRecord, name: string, overrides: JsonObject): PlannedOperation[];
  linksThatRun(graph: InstanceGraph, instance: InstanceRecord, operation: LinkOperation): Link[];
  ofLink(link: Link, operation: LinkOperation): PlannedOperation[];
}
