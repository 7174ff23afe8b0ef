import type { InstanceGraph } from '../../model/instance-graph.js';
import { LinkTargets } from '../../model/link-targets.js';
import { mapInTurns } from '../../util/slices.js';
import type { WorkflowContext, WorkflowInstance } from './workflow-api.js';

/* The answer of `instances()` as it is recorded and passed on. Its size follows the instances, and not their links. */

type Link = WorkflowInstance['relationships'][number];

/** A link to each of a numbered set of targets. Only the first to use a set lists them. */
interface LinkSet {
  type: string;
  set: number;
  targets?: string[];
}

export type PackedInstance = Omit<WorkflowInstance, 'relationships'> & { relationships: (Link | LinkSet)[] };
export type PackedContext = Omit<WorkflowContext, 'instances'> & {
  instances(node?: string): Promise<PackedInstance[]>;
};

/** Up to this many targets are written as plain links. */
const FEW = 4;

/** One node's, or all but those of scaling groups. */
export function packInstances(graph: InstanceGraph, node?: string): Promise<PackedInstance[]> {
  const sets = new Map<string[], number>();
  const shared = new LinkTargets((targets, { type }) => ({ type, targets: targets.map(({ instance }) => instance) }));
  const pack = ({ type, targets }: { type: string; targets: string[] }): (Link | LinkSet)[] => {
    if (targets.length <= FEW) return targets.map((target) => ({ type, target }));
    const set = sets.get(targets);
    if (set !== undefined) return [{ type, set }];
    sets.set(targets, sets.size);
    return [{ type, set: sets.size - 1, targets }];
  };
  const wanted = graph.instances.filter((each) =>
    node === undefined ? !graph.isGroup(each.node) : each.node === node,
  );
  return mapInTurns(wanted, (instance) => ({
    id: instance.instance,
    node: instance.node,
    state: instance.state,
    host: graph.host(instance)?.instance ?? null,
    runtime_properties: instance.properties,
    relationships: shared.of(graph, instance).flatMap(pack),
  }));
}

/**
 * Spells out an instance's links when they are first read, since all of them together may not fit a workflow's heap.
 * The workflow's thread is given this function's text, so it may use nothing else of this file.
 */
export function unpackInstances(instances: PackedInstance[]): WorkflowInstance[] {
  const sets: string[][] = [];
  for (const instance of instances) {
    const packed = instance.relationships;
    if (packed.every((link) => 'target' in link)) continue;
    for (const link of packed) if ('set' in link && link.targets) sets[link.set] = link.targets;
    let links: Link[] | undefined;
    Object.defineProperty(instance, 'relationships', {
      get() {
        links ??= packed.flatMap((link) =>
          'target' in link ? link : (sets[link.set] ?? []).map((target) => ({ type: link.type, target })),
        );
        return links;
      },
      set(given: Link[]) {
        links = given;
      },
    });
  }
  return instances as WorkflowInstance[];
}
