import { type Edge, Junction, walkGraph } from '../../util/graph-walk.js';
import type { JsonObject } from '../../util/json.js';
import { wholeTurn } from '../../util/slices.js';
import { didYouMean, listNames, quote } from '../../util/text.js';
import { pacer } from '../../util/turns.js';
import { operationNamed } from '../interfaces.js';
import type { PackedContext, PackedInstance } from './packed-instances.js';
import type { WorkflowNode } from './workflow-api.js';

/* The built-in workflows that are written against the same API as custom ones. */

type Workflow<Parameters> = (context: PackedContext, parameters: Parameters) => Promise<void>;

const PARALLEL_OPERATIONS = 32;
const SUBSET_TAG = 'subset_name';

function idsOf(items: readonly { id: string }[]): string[] {
  return items.map(({ id }) => id);
}

function checkKnown(what: string, wanted: readonly string[], known: readonly string[]): void {
  const names = new Set(wanted.length > 0 ? known : []);
  const unknown = wanted.find((name) => !names.has(name));
  if (unknown !== undefined) throw new Error(`there is no ${what} ${quote(unknown)}${didYouMean(unknown, known)}`);
}

const installSubset: Workflow<{ subset_name: string; nodes: string[]; install_dependencies: boolean }> = async (
  context,
  { subset_name, nodes, install_dependencies },
) => {
  const all = new Map((await context.nodes()).map((node) => [node.id, node]));
  checkKnown('node', nodes, [...all.keys()]);
  const wanted = new Set(nodes);
  // A Set's loop reaches what is added meanwhile. Without the dependencies, `install` refuses and names them.
  if (install_dependencies)
    for (const id of wanted) for (const dependency of all.get(id)?.dependencies ?? []) wanted.add(dependency);
  // One that is running already stays in the subset that started it.
  const fresh = [...wanted].filter((id) => !all.get(id)?.installed);
  await context.install(fresh);
  for (const id of fresh) await context.tag(id, { [SUBSET_TAG]: subset_name });
};

const uninstallSubset: Workflow<{ subset_name: string; ignore_failure: boolean }> = async (
  context,
  { subset_name, ignore_failure },
) => {
  const nodes = await context.nodes();
  const subsets = nodes.flatMap(({ tags }) => (tags[SUBSET_TAG] as string | undefined) ?? []);
  checkKnown('installed subset', [subset_name], subsets);
  const members = nodes.filter(({ tags }) => tags[SUBSET_TAG] === subset_name);
  await context.uninstall(idsOf(members), { ignoreFailure: ignore_failure });
};

interface OperationParameters {
  operation: string;
  operation_kwargs: JsonObject;
  allow_kwargs_override: boolean;
  run_by_dependency_order: boolean;
  type_names: string[];
  node_ids: string[];
  node_instance_ids: string[];
}

function checkOperation(
  { id, operations }: WorkflowNode,
  { operation, operation_kwargs, allow_kwargs_override }: OperationParameters,
): void {
  const name = operationNamed(Object.keys(operations), operation);
  if (name === undefined)
    throw new Error(
      `node "${id}" has no operation ${quote(operation)}${didYouMean(operation, Object.keys(operations))}`,
    );
  const clashing = (operations[name] ?? []).filter((input) => Object.hasOwn(operation_kwargs, input));
  if (clashing.length > 0 && !allow_kwargs_override)
    throw new Error(
      `${operation} of node "${id}" already has the input ${listNames(clashing)}; set allow_kwargs_override to replace it`,
    );
}

/** Each as [dependency, dependant]. Those that share their targets wait at one junction. */
function edgesOf(instances: PackedInstance[]): Edge<string>[] {
  const edges: Edge<string>[] = [];
  const junctions: Junction[] = [];
  for (const { id, relationships } of instances)
    for (const link of relationships) {
      if ('target' in link) {
        edges.push([link.target, id]);
        continue;
      }
      const junction = junctions[link.set] ?? new Junction();
      junctions[link.set] = junction;
      for (const target of link.targets ?? []) edges.push([target, junction]);
      edges.push([junction, id]);
    }
  return edges;
}

const executeOperation: Workflow<OperationParameters> = async (context, parameters) => {
  const { operation, operation_kwargs, run_by_dependency_order, type_names, node_ids, node_instance_ids } = parameters;
  const nodes = await context.nodes();
  const instances = await context.instances();
  checkKnown('node', node_ids, idsOf(nodes));
  checkKnown('instance', node_instance_ids, idsOf(instances));
  const [ofNodes, ofTypes, ofInstances] = [new Set(node_ids), new Set(type_names), new Set(node_instance_ids)];
  const passes = (filter: Set<string>, names: string[]): boolean =>
    filter.size === 0 || names.some((name) => filter.has(name));
  const matching = new Map(
    nodes
      .filter((node) => passes(ofNodes, [node.id]) && passes(ofTypes, node.type_hierarchy))
      .map((node) => [node.id, node]),
  );
  const chosen = instances.filter(({ id, node }) => matching.has(node) && passes(ofInstances, [id]));
  for (const node of new Set(chosen.map((instance) => instance.node)))
    checkOperation(matching.get(node) as WorkflowNode, parameters);

  await wholeTurn();
  // The walk covers every instance, so that the order holds across those that are not chosen.
  const edges = run_by_dependency_order ? edgesOf(instances) : [];
  const names = new Set(idsOf(chosen));
  const pace = pacer();
  await walkGraph(idsOf(instances), edges, PARALLEL_OPERATIONS, async (id) => {
    if (names.has(id)) await context.executeOperation(id, operation, operation_kwargs);
    await pace();
    return true;
  });
};

/** Their parameters were checked when the execution was admitted. */
export const WRITTEN_IN_API: Record<string, Workflow<never>> = {
  install_subset: installSubset,
  uninstall_subset: uninstallSubset,
  execute_operation: executeOperation,
};
