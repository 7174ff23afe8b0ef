import type { RelationshipSpec } from './blueprint-spec.js';
import { relationshipsOf } from './deployment-spec.js';
import type { InstanceGraph } from './instance-graph.js';
import type { InstanceRecord } from './records.js';

/**
 * Works out each set of link targets once, however many instances share it. Under `all_to_all`, two nodes of 3,000
 * instances have nine million links, and one such set. It serves one graph, which must not change meanwhile.
 */
export class LinkTargets<Shown> {
  private readonly known = new Map<string, Shown>();

  constructor(private readonly show: (targets: InstanceRecord[], relationship: RelationshipSpec) => Shown) {}

  /** One for each of the instance's relationships, in the order in which they are declared. */
  of(graph: InstanceGraph, source: InstanceRecord): Shown[] {
    const spec = graph.spec(source.node);
    return (spec ? relationshipsOf(spec) : []).map((relationship) => {
      const { type, connection, target } = relationship;
      const scope = connection === 'contained' ? source.parent : graph.sharedGroup(source, target)?.instance;
      const key = [connection, target, scope, type].join(' ');
      const shown = this.known.get(key) ?? this.show(graph.targets(source, relationship), relationship);
      this.known.set(key, shown);
      return shown;
    });
  }
}
