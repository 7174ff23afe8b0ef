import { type InstanceCounts, NODE_CONDITIONS, type NodeCondition } from '../model/explanation.js';
import type { NodeRef } from '../model/sample.js';

export interface NodeFigures extends NodeRef {
  count: number;
  shadow?: number;
  instances: InstanceCounts;
  conditions: readonly NodeCondition[];
}

function heading(name: string, help: string): string {
  return `\n# HELP tidemark_${name} ${help}\n# TYPE tidemark_${name} gauge\n`;
}

/** Written here because prom-client would hold the event loop for most of a second with 10,000 nodes. */
export function nodeGaugesText(nodes: Iterable<NodeFigures>): string {
  let counts = heading('node_instances', "A node's count");
  let shadows = heading('node_shadow_instances', "The count that a node's shadow would have");
  let phases = heading('node_phase_instances', "A node's desired, starting, ready and draining instances");
  let states = heading('node_condition', '1 while a node is in a condition');
  for (const { tenant, deployment, node, count, shadow, instances, conditions } of nodes) {
    const labels = `tenant="${tenant}",deployment="${deployment}",node=${JSON.stringify(node)}`;
    counts += `tidemark_node_instances{${labels}} ${count}\n`;
    if (shadow !== undefined) shadows += `tidemark_node_shadow_instances{${labels}} ${shadow}\n`;
    for (const [phase, number] of Object.entries(instances))
      if (number !== null) phases += `tidemark_node_phase_instances{${labels},phase="${phase}"} ${number}\n`;
    for (const condition of NODE_CONDITIONS)
      states += `tidemark_node_condition{${labels},condition="${condition}"} ${Number(conditions.includes(condition))}\n`;
  }
  return counts + shadows + phases + states;
}
