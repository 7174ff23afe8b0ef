import type { Problem } from '../util/errors.js';
import type { Json, JsonObject } from '../util/json.js';

/*
 * The stored form of what a blueprint adds to the model. Its `get_input` and `get_property` are already resolved.
 * Properties, inputs and outputs may still hold `get_attribute`, `get_secret`, and a `concat` of them.
 */

/** A path is relative to the blueprint's folder. Only the server's own bindings give an absolute one. */
export interface ModuleRef {
  kind: 'module';
  path: string;
  export: string;
}

/** A plugin's code that is not here, and that no binding stands in for. */
interface Unbound {
  kind: 'unbound';
}

export type Implementation =
  /** `path` may be an http(s) address too. */
  | { kind: 'script'; path: string }
  | { kind: 'webhook'; url: string; headers: JsonObject; secret?: Json }
  | ModuleRef
  /** `task` is the last part of the name, such as `add_collectors` or `run_script`. */
  | { kind: 'diamond' | 'fabric'; task: string }
  | Unbound;

export interface OperationSpec {
  /** As the blueprint spells it, such as `openstack.nova_plugin.server.create`. */
  mapping: string;
  implementation: Implementation;
  inputs: JsonObject;
  /** `host` runs it on the instance's host, where it has one that is reached over SSH. */
  executor: 'central' | 'host';
  /** Default: the node's. -1 is "until the execution times out". */
  retries?: number;
  retry_interval?: number;
}

/** By full name, such as `cloudify.interfaces.lifecycle.create`. Null is declared, with nothing to run. */
export type Operations = Record<string, OperationSpec | null>;

export interface RelationshipSpec {
  type: string;
  /** From the root type down to `type`. */
  type_hierarchy: string[];
  target: string;
  connection: 'contained' | 'all_to_all' | 'all_to_one';
  properties: JsonObject;
  source_operations: Operations;
  target_operations: Operations;
}

export interface NodeTemplate {
  /** From the root type down to its own. */
  type_hierarchy: string[];
  /** Whether it derives from `cloudify.nodes.Compute`. */
  is_host: boolean;
  properties: JsonObject;
  operations: Operations;
  relationships: RelationshipSpec[];
}

/** A node template, or a scaling group. A group's instances run nothing, and hold its members'. */
export type BlueprintDriverSpec = ({ type: 'blueprint' } & NodeTemplate) | { type: 'group'; members: string[] };

export const BUILT_IN_WORKFLOWS = [
  'install',
  'uninstall',
  'scale',
  'heal',
  'execute_operation',
  'install_subset',
  'uninstall_subset',
] as const;
export type BuiltInWorkflow = (typeof BUILT_IN_WORKFLOWS)[number];

export interface WorkflowSpec {
  mapping: string;
  implementation: { kind: 'built_in'; name: BuiltInWorkflow } | ModuleRef | Unbound;
  /** One without a default is required. */
  parameters: Record<string, { default?: Json; description?: string }>;
}

export interface BlueprintSpec {
  inputs: JsonObject;
  outputs: Record<string, { description?: string; value: Json }>;
  /** Those that it declares or imports. The other built-in ones can be run too. */
  workflows: Record<string, WorkflowSpec>;
  /** Absent scripts and unbound operations. While there is one, install is refused. */
  blockers: Problem[];
  /** What will never run, such as a Clojure policy. `status` keeps showing these. */
  warnings: Problem[];
}

type Declaring = { blueprint?: BlueprintSpec };

const NOTHING: BlueprintSpec = { inputs: {}, outputs: {}, workflows: {}, blockers: [], warnings: [] };

/** What a spec declares beside its nodes and groups. A document declares none of these. */
export function declarationsOf(spec: Declaring): BlueprintSpec {
  return spec.blueprint ?? NOTHING;
}

/** Whether its instances' records are made with the deployment, and are installed and uninstalled as one graph. */
export function installsInPlace(spec: Declaring): boolean {
  return spec.blueprint !== undefined;
}

/** Whether all of its code and secrets act with one author's rights. Otherwise each driver has an author of its own. */
export function hasOneAuthor(spec: Declaring): boolean {
  return spec.blueprint !== undefined;
}

/** Whether a deployment keeps the nodes that it was created with. Groups can still be attached to it. */
export function isImmutable(record: { blueprint?: string }): boolean {
  return record.blueprint !== undefined;
}

export interface TriggerSpec {
  name: string;
  workflow: string;
  /** May hold `{ get_property: [SELF, field] }` at any depth, for a field of the triggering event. */
  parameters: JsonObject;
  force: boolean;
  allow_custom_parameters: boolean;
}

interface Restrained {
  policy_operates_on_group: boolean;
  is_node_started_before_workflow: boolean;
  interval_between_workflows: number;
}

interface Bounded extends Restrained {
  /** A regular expression, searched for in the event's service. */
  service: string;
  threshold: number;
  upper_bound: boolean;
}

/** Cloudify's policy types, which judge each sample as it comes and start workflows. Keys are Cloudify's. */
export type EventPolicySpec = { triggers: TriggerSpec[] } & (
  | ({ type: 'threshold'; stability_time: number } & Bounded)
  | ({ type: 'ewma_stabilized'; ewma_timeless_r: number } & Bounded)
  | ({ type: 'host_failure'; service: string[] } & Restrained)
  | {
      type: 'scale';
      service_selector: string;
      moving_window_size: number;
      scale_threshold: number;
      scale_limit: number;
      /** `<` scales out, and `>` scales in. */
      scale_direction: '<' | '>';
      cooldown_time: number;
    }
);
