import { InvalidInputError } from '../util/errors.js';
import type { Json } from '../util/json.js';
import { own } from '../util/text.js';
import {
  type BuiltInWorkflow,
  declarationsOf,
  installsInPlace,
  type Operations,
  type RelationshipSpec,
  type WorkflowSpec,
} from './blueprint-spec.js';
import type { DeploymentSpec } from './deployment-spec.js';

function builtIn(name: BuiltInWorkflow, required: string[], defaults: Record<string, Json>): WorkflowSpec {
  const parameters = [
    ...required.map((key) => [key, {}]),
    ...Object.entries(defaults).map(([key, value]) => [key, { default: value }]),
  ];
  return { mapping: name, implementation: { kind: 'built_in', name }, parameters: Object.fromEntries(parameters) };
}

/** The workflows that a deployment can run: the built-in ones and those that it declares, which win. */
export function workflowsOf(spec: DeploymentSpec): Record<string, WorkflowSpec> {
  return {
    install: builtIn('install', [], {}),
    uninstall: builtIn('uninstall', [], { ignore_failure: false }),
    scale: builtIn('scale', ['scalable_entity_name'], {
      delta: 1,
      scale_compute: false,
      include_instances: null,
      exclude_instances: null,
      ignore_failure: false,
      rollback_if_failed: true,
    }),
    // With a driver, a heal stops where `delete` fails. It would otherwise make a second machine beside the first.
    heal: builtIn('heal', ['node_instance_id'], {
      diagnose_value: 'Not provided',
      ignore_failure: installsInPlace(spec),
    }),
    execute_operation: builtIn('execute_operation', ['operation'], {
      operation_kwargs: {},
      allow_kwargs_override: null,
      run_by_dependency_order: false,
      type_names: [],
      node_ids: [],
      node_instance_ids: [],
    }),
    install_subset: builtIn('install_subset', ['subset_name', 'nodes'], { install_dependencies: true }),
    uninstall_subset: builtIn('uninstall_subset', ['subset_name'], { ignore_failure: false }),
    ...declarationsOf(spec).workflows,
  };
}

/** Refuses before anything runs, naming each absent script and unbound operation. */
export function checkInstallable(spec: DeploymentSpec): void {
  const { blockers } = declarationsOf(spec);
  if (blockers.length > 0) throw new InvalidInputError(blockers, 'illegal_action_error');
}

export function runsOnLink({ source_operations, target_operations }: RelationshipSpec, name?: string): boolean {
  const has = (operations: Operations): boolean =>
    name === undefined ? Object.values(operations).some(Boolean) : Boolean(own(operations, name));
  return has(source_operations) || has(target_operations);
}
