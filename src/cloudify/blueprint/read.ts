import type { BlueprintSpec } from '../../model/blueprint-spec.js';
import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { name as nameSchema } from '../../model/schema-parts.js';
import { checkSpec } from '../../model/spec-checks.js';
import { workflowsOf } from '../../model/workflows.js';
import { validate } from '../../readers/validate.js';
import { type Located, unlocated } from '../../readers/yaml.js';
import { mapValues } from '../../util/collections.js';
import { InvalidInputError, type KeyPath, MOST_PROBLEMS, type Problem } from '../../util/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../../util/json.js';
import { readBindings } from './bindings.js';
import { Folder } from './folder.js';
import { Resolver } from './functions.js';
import { Gaps } from './gaps.js';
import { buildGroups } from './groups.js';
import { loadSource, type Source } from './imports.js';
import { checkConstraints, completeInputs, isRequired } from './inputs.js';
import { type BlueprintLayout, readLayout } from './layout.js';
import { buildNodes } from './nodes.js';
import { Report } from './report.js';
import { type Template, TemplateReader } from './templates.js';
import { Types } from './types.js';
import { buildWorkflows } from './workflows.js';

/** All that is settled before the inputs are known. */
interface Plan {
  source: Source;
  templates: Map<string, Template>;
  layout: BlueprintLayout;
  unboundTypes: Map<string, KeyPath>;
}

interface BlueprintInput {
  type?: string;
  default?: Json;
  description?: string;
  required: boolean;
}

export interface Blueprint {
  description: string | undefined;
  inputs: Record<string, BlueprintInput>;
  nodes: string[];
  groups: string[];
  warnings: Problem[];
  /** For `instantiate`. It is not JSON: keep the folder, and read it again. */
  plan: Plan;
}

export function isBlueprint({ value }: Located): boolean {
  return isJsonObject(value) && ('tosca_definitions_version' in value || 'node_templates' in value);
}

function makePlan(source: Source): Plan {
  const { sections } = source;
  const report = new Report(source);
  const types = new Types(source, report);
  const reader = new TemplateReader(source, types, report);
  const templates = new Map(
    Object.entries(sections.node_templates).map(([name, each]) => [name, reader.read(name, each)]),
  );
  if (templates.size === 0) report.error(['node_templates'], 'needs at least one node');
  // Only the types that nodes use can stand in the way of an install. The others are still checked.
  const unboundTypes = new Map(types.unbound);
  for (const kind of ['node_types', 'relationships', 'data_types'] as const)
    for (const name of Object.keys(sections[kind])) types.get(kind, name, [kind, name]);
  checkConstraints(source, report);
  report.endStage();
  return { source, templates, layout: readLayout(sections, templates, report), unboundTypes };
}

function build(
  { source, templates, layout, unboundTypes }: Plan,
  deployment: string,
  inputs: JsonObject,
  gaps: Gaps,
): DeploymentSpec {
  const { sections, description } = source;
  const report = new Report(source);
  const resolver = new Resolver(templates, source, inputs, report, gaps);
  const stage = { source, report, gaps, resolver };
  for (const [type, path] of unboundTypes) gaps.note('type', type, path);
  const nodes = buildNodes(stage, templates, layout);
  const outputs = mapValues(sections.outputs, (output, name) => ({
    ...output,
    value: resolver.resolve(output.value, ['outputs', name, 'value'], {}),
  }));
  const base = { deployment, ...(description && { description }), nodes, groups: {}, templates: [], metric_tags: [] };
  const blueprint: BlueprintSpec = {
    inputs,
    outputs,
    workflows: buildWorkflows(stage, workflowsOf(base)),
    blockers: gaps.blockers(),
    warnings: [],
  };
  const spec = { ...base, blueprint };
  const runnable = Object.entries(workflowsOf(spec))
    .filter(([, { implementation }]) => implementation.kind !== 'unbound')
    .map(([name]) => name);
  const groups = buildGroups(stage, layout.members, runnable);
  report.endStage();
  return { ...spec, groups, blueprint: { ...blueprint, warnings: gaps.lastingWarnings() } };
}

/** The rules that a document must meet too. Gives the warnings. */
function checkWhole(spec: DeploymentSpec, source: Source): Problem[] {
  const { errors, warnings } = checkSpec(spec);
  const report = new Report(source);
  const inBlueprint = (path: KeyPath): KeyPath => (path[0] === 'nodes' ? ['node_templates', ...path.slice(1)] : path);
  for (const { path, message } of errors) report.error(inBlueprint(path), message);
  report.endStage();
  return warnings
    .slice(0, MOST_PROBLEMS)
    .map(({ path, message }) => source.place({ path: inBlueprint(path), message }));
}

/**
 * Reads a blueprint and its imports, and checks all that does not depend on inputs. It never uses the network.
 * `label` goes before the file names in problems, which are relative to the folder.
 */
export function readBlueprint(
  folder: string,
  mainFile: string,
  options: { bindingsFile?: string; label?: string } = {},
): Blueprint {
  try {
    const home = new Folder(folder, options.label);
    const plan = makePlan(loadSource({ folder: home, path: mainFile }, readBindings(home, options.bindingsFile)));
    const { sections, description } = plan.source;
    const gaps = new Gaps(plan.source);
    const doubts = checkWhole(build(plan, '', {}, gaps), plan.source);
    return {
      description,
      inputs: mapValues(sections.inputs, (input) => ({
        type: input.type,
        default: input.default,
        description: input.description,
        required: isRequired(input),
      })),
      nodes: [...plan.templates.keys()],
      groups: Object.keys(sections.groups),
      warnings: [...(plan.source.warnings ?? []), ...gaps.warnings(['count', 'policy']), ...doubts],
      plan,
    };
  } catch (error) {
    throw error instanceof InvalidInputError ? new InvalidInputError(error.problems, 'invalid_blueprint_error') : error;
  }
}

/** The deployment that a blueprint makes with these inputs. With `lenient`, what needs an absent input is left out. */
export function instantiate(
  { plan }: Blueprint,
  deployment: string,
  inputs: JsonObject,
  options: { lenient?: boolean } = {},
): { spec: DeploymentSpec; warnings: Problem[] } {
  const { source } = plan;
  validate(nameSchema, unlocated(deployment, 'deployment'), 'bad_parameters_error');
  const gaps = new Gaps(source);
  const spec = build(plan, deployment, completeInputs(source, inputs, options.lenient ?? false), gaps);
  return { spec, warnings: [...gaps.warnings(), ...checkWhole(spec, source)] };
}
