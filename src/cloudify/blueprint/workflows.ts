import { BUILT_IN_WORKFLOWS, type BuiltInWorkflow, type WorkflowSpec } from '../../model/blueprint-spec.js';
import { mapValues } from '../../util/collections.js';
import { bound } from './bindings.js';
import { checkPlugin, findModule } from './implementations.js';
import type { Stage } from './stage.js';

function builtInOf(name: string, mapping: string): BuiltInWorkflow | undefined {
  const entry = mapping.slice(mapping.lastIndexOf('.') + 1);
  if (!mapping.startsWith('default_workflows.'))
    return (['install_subset', 'uninstall_subset'] as const).find((subset) => subset === entry || subset === name);
  if (entry === 'scale_entity') return 'scale';
  return entry.startsWith('auto_heal') ? 'heal' : BUILT_IN_WORKFLOWS.find((known) => known === entry);
}

export function buildWorkflows(stage: Stage, builtIns: Record<string, WorkflowSpec>): Record<string, WorkflowSpec> {
  const { source, gaps } = stage;
  const entries = Object.entries(source.sections.workflows).flatMap(([name, declared]): [string, WorkflowSpec][] => {
    const { mapping } = declared;
    const path = ['workflows', name];
    const isStandard = mapping.startsWith('default_workflows.');
    const builtIn = builtInOf(name, mapping);
    const bindings = source.bindings.workflows.filter(([pattern]) => !(isStandard && pattern.startsWith('*')));
    const module = bound(bindings, mapping) ?? findModule(source, mapping);
    const parameters = mapValues(declared.parameters, ({ default: value, description, required }) => ({
      ...((value !== undefined || required === false) && { default: value ?? null }),
      ...(description !== undefined && { description }),
    }));
    const spec = (implementation: WorkflowSpec['implementation']): [string, WorkflowSpec][] => [
      [name, { mapping, implementation, parameters }],
    ];
    if (module) return spec(module);
    // Declared without parameters, a built-in workflow keeps its own.
    if (builtIn && Object.keys(parameters).length === 0)
      return builtIn === name ? [] : [[name, { ...(builtIns[builtIn] as WorkflowSpec), mapping }]];
    if (builtIn) return spec({ kind: 'built_in', name: builtIn });
    if (isStandard) return [];
    checkPlugin(stage, mapping, path);
    gaps.note('workflow', name, path);
    if (name === 'install')
      gaps.block(path, `the install workflow, ${JSON.stringify(mapping)}, has no JavaScript module`);
    return spec({ kind: 'unbound' });
  });
  return Object.fromEntries(entries);
}
