import { badParameter } from '../util/errors.js';
import type { InstanceGraph } from './instance-graph.js';
import { LIMITS } from './limits.js';
import { type InstanceRecord, instanceName } from './records.js';
import type { DeploymentRef } from './sample.js';

/** Makes the records of new instances, each with all that it holds, and puts them in the graph. */
export class Layout {
  readonly added: InstanceRecord[] = [];
  private readonly numbering = new Map<string, { taken: Set<number>; last: number }>();
  /** By node, those that it holds any instances of. */
  private readonly children = new Map<string, string[]>();

  /**
   * @param countOf How many instances of a node each of its parent's has.
   * @param total The deployment's instances, where the graph has only some.
   */
  constructor(
    private readonly graph: InstanceGraph,
    private readonly countOf: (node: string) => number,
    private readonly ref: DeploymentRef,
    private readonly now: number,
    private total = graph.instances.length,
  ) {}

  add(node: string, parent: string | undefined, count: number): void {
    const children = this.children.get(node) ?? this.graph.childNodes(node).filter((child) => this.countOf(child) > 0);
    this.children.set(node, children);
    for (let made = 0; made < count; made++) {
      const ordinal = this.nextOrdinal(node);
      const { tenant, deployment } = this.ref;
      const record: InstanceRecord = {
        tenant,
        deployment,
        node,
        instance: instanceName(node, ordinal),
        ordinal,
        parent,
        state: 'uninitialized',
        createdAt: this.now,
        startedAt: undefined,
        properties: {},
        version: 1,
      };
      this.graph.put(record);
      this.added.push(record);
      for (const child of children) this.add(child, record.instance, this.countOf(child));
    }
  }

  /** The lowest that is free. */
  private nextOrdinal(node: string): number {
    const numbers = this.numbering.get(node) ?? {
      taken: new Set(this.graph.instancesOf(node).map(({ ordinal }) => ordinal)),
      last: 0,
    };
    this.numbering.set(node, numbers);
    while (numbers.taken.has(++numbers.last));
    if (numbers.taken.add(numbers.last).size > LIMITS.instancesPerNode)
      badParameter(`node "${node}" would pass the limit of ${LIMITS.instancesPerNode} instances`);
    if (++this.total > LIMITS.instancesPerDeployment)
      badParameter(`the deployment would pass the limit of ${LIMITS.instancesPerDeployment} instances`);
    return numbers.last;
  }
}
