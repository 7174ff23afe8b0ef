import { groupBy } from '../util/collections.js';
import { mapInTurns } from '../util/slices.js';
import type { NodeTemplate, RelationshipSpec } from './blueprint-spec.js';
import { type NodeSpec, relationshipsOf, templateOf } from './deployment-spec.js';
import type { InstanceRecord, NodeRecord } from './records.js';

/** One relationship, between one instance and another. */
export interface Link {
  source: InstanceRecord;
  target: InstanceRecord;
  relationship: RelationshipSpec;
  /** The relationship's place among its node's. */
  index: number;
}

interface Parts {
  nodes: readonly Pick<NodeRecord, 'node' | 'spec'>[];
  instances: readonly InstanceRecord[];
}

/** A deployment's instances: what holds each, and what each is related to. Links are derived, never stored. */
export class InstanceGraph {
  private readonly specs: Map<string, NodeSpec>;
  private readonly byName = new Map<string, InstanceRecord>();
  private readonly byNode = new Map<string, Set<string>>();
  private readonly byParent = new Map<string, Set<string>>();
  private nodesByParent: Map<string | undefined, string[]> | undefined;

  constructor({ nodes, instances }: Parts) {
    this.specs = new Map(nodes.map(({ node, spec }) => [node, spec]));
    for (const instance of instances) this.put(instance);
  }

  /** As the constructor, with the event loop going round meanwhile. */
  static async inTurns({ nodes, instances }: Parts): Promise<InstanceGraph> {
    const graph = new InstanceGraph({ nodes, instances: [] });
    await mapInTurns(instances, (instance) => graph.put(instance));
    return graph;
  }

  get nodes(): string[] {
    return [...this.specs.keys()];
  }

  get instances(): InstanceRecord[] {
    return [...this.byName.values()];
  }

  spec(node: string): NodeSpec | undefined {
    return this.specs.get(node);
  }

  template(node: string): NodeTemplate | undefined {
    const spec = this.specs.get(node);
    return spec && templateOf(spec);
  }

  instance(name: string): InstanceRecord | undefined {
    return this.byName.get(name);
  }

  instancesOf(node: string): InstanceRecord[] {
    return this.named(this.byNode.get(node));
  }

  /** Those of `names` that exist. */
  named(names: Iterable<string> = []): InstanceRecord[] {
    const records: InstanceRecord[] = [];
    for (const name of names) {
      const record = this.byName.get(name);
      if (record) records.push(record);
    }
    return records;
  }

  /** Adds an instance, or takes its newer record. */
  put(record: InstanceRecord): void {
    const { instance, node, parent } = record;
    this.byName.set(instance, record);
    this.byNode.set(node, (this.byNode.get(node) ?? new Set()).add(instance));
    if (parent !== undefined) this.byParent.set(parent, (this.byParent.get(parent) ?? new Set()).add(instance));
  }

  delete({ instance, node, parent }: InstanceRecord): void {
    this.byName.delete(instance);
    this.byNode.get(node)?.delete(instance);
    if (parent !== undefined) this.byParent.get(parent)?.delete(instance);
  }

  /** The instance and then all that hold it, nearest first. */
  lineage(instance: InstanceRecord): InstanceRecord[] {
    const parent = instance.parent === undefined ? undefined : this.byName.get(instance.parent);
    return parent ? [instance, ...this.lineage(parent)] : [instance];
  }

  children({ instance }: InstanceRecord): InstanceRecord[] {
    return this.named(this.byParent.get(instance));
  }

  /** The instance and all that it holds. */
  subtree(instance: InstanceRecord): InstanceRecord[] {
    return [instance, ...this.children(instance).flatMap((child) => this.subtree(child))];
  }

  host(instance: InstanceRecord): InstanceRecord | undefined {
    return this.lineage(instance).find(({ node }) => this.template(node)?.is_host);
  }

  /** The node and then all that hold it, nearest first. */
  nodeLineage(node: string): string[] {
    const parent = this.specs.get(node)?.parent;
    return parent === undefined ? [node] : [node, ...this.nodeLineage(parent)];
  }

  /** The node and all that it holds. */
  nodeSubtree(node: string): string[] {
    return [node, ...this.childNodes(node).flatMap((child) => this.nodeSubtree(child))];
  }

  childNodes(node: string | undefined): readonly string[] {
    this.nodesByParent ??= groupBy(this.specs.keys(), (child) => this.specs.get(child)?.parent);
    return this.nodesByParent.get(node) ?? [];
  }

  isGroup(node: string): boolean {
    return this.specs.get(node)?.driver.type === 'group';
  }

  /** The instances of `node` that `instance` can see: those in its own instance of the innermost group that they share. */
  peers(instance: InstanceRecord, node: string): InstanceRecord[] {
    const group = this.sharedGroup(instance, node);
    return group ? this.subtree(group).filter((member) => member.node === node) : this.instancesOf(node);
  }

  /** Instances that are in the same one have the same peers in `node`. */
  sharedGroup(instance: InstanceRecord, node: string): InstanceRecord | undefined {
    const holders = this.nodeLineage(node);
    return this.lineage(instance).find((holder) => this.isGroup(holder.node) && holders.includes(holder.node));
  }

  /** In the order in which its relationships are declared. */
  links(source: InstanceRecord): Link[] {
    const spec = this.specs.get(source.node);
    return (spec ? relationshipsOf(spec) : []).flatMap((relationship, index) =>
      this.targets(source, relationship).map((target) => ({ source, target, relationship, index })),
    );
  }

  targets(source: InstanceRecord, { connection, target }: RelationshipSpec): InstanceRecord[] {
    if (connection === 'contained') return this.lineage(source).filter(({ node }) => node === target);
    const peers = this.peers(source, target);
    if (connection === 'all_to_all') return peers;
    // The oldest, so that scaling the target out never moves the link.
    return peers.sort((a, b) => a.createdAt - b.createdAt || a.ordinal - b.ordinal).slice(0, 1);
  }
}
