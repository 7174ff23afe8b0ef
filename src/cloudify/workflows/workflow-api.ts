import type { InstanceState } from '../../model/records.js';
import type { Json, JsonObject } from '../../util/json.js';

/* What a custom workflow is written against. docs/cloudify/workflows.md describes it. */

export interface WorkflowNode {
  id: string;
  /** From the root type down to its own. A document's node has only its driver's type. */
  type_hierarchy: string[];
  /** As the blueprint gives them, so a `get_attribute` or `get_secret` is not evaluated. */
  properties: JsonObject;
  /** The full names that `executeOperation` takes, each with the names of its inputs. */
  operations: Record<string, string[]>;
  /** The nodes that it is contained in, connected to or depends on. */
  dependencies: string[];
  installed: boolean;
  /** For each instance of what holds it, as are `min` and `max`. */
  count: number;
  min: number;
  max: number;
  tags: JsonObject;
}

export interface WorkflowInstance {
  id: string;
  node: string;
  state: InstanceState;
  host: string | null;
  runtime_properties: JsonObject;
  relationships: { type: string; target: string }[];
}

/**
 * Each call is recorded. After a restart the workflow runs again from its top, and a call that had ended gives
 * the same answer at once. A call that fails rejects with an Error, which the workflow may catch.
 */
export interface WorkflowContext {
  readonly deployment: string;
  readonly executionId: string;
  nodes(): Promise<WorkflowNode[]>;
  /** One node's, or all. */
  instances(node?: string): Promise<WorkflowInstance[]>;
  /** In order of their dependencies. Whatever they depend on must be installed, or among them. */
  install(nodes: string[]): Promise<void>;
  /** Whatever depends on them must not be installed, or be among them. It clears their tags. */
  uninstall(nodes: string[], options?: { ignoreFailure?: boolean }): Promise<void>;
  /** Sets the count of a node or scaling group. One outside its min..max is refused. */
  scale(node: string, count: number): Promise<void>;
  /** Reinstalls the instance's host with all that it holds, or the instance itself where it has no host. */
  heal(instance: string): Promise<void>;
  /** Resolves to what the operation returned. `inputs` win over the blueprint's. */
  executeOperation(instance: string, operation: string, inputs?: JsonObject): Promise<Json>;
  /** Adds to its runtime properties. */
  setProperties(instance: string, properties: JsonObject): Promise<void>;
  /** Adds to a node's tags, which last until it is uninstalled. */
  tag(node: string, tags: JsonObject): Promise<void>;
  log(message: string): Promise<void>;
}

/** The execution fails where it throws. */
export type Workflow<Parameters = JsonObject> = (
  context: WorkflowContext,
  parameters: Parameters,
) => Promise<void> | void;
