import { type InstanceCounts, NODE_CONDITIONS, type NodeCondition } from '../model/explanation.js';
import type { NodeRef } from '../model/sample.js';
import { chunked } from '../util/concurrency.js';

export interface NodeFigures extends NodeRef {
  count: number;
  shadow?: number;
  instances: InstanceCounts;
  conditions: readonly NodeCondition[];
}

const NODES_A_PIECE = 50;

/** Each gauge's name, its help, and a node's values with their further labels. */
const GAUGES: [name: string, help: string, values: (node: NodeFigures) => [string, number | null | undefined][]][] = [
  ['node_instances', "A node's count", ({ count }) => [['', count]]],
  ['node_shadow_instances', "The count that a node's shadow would have", ({ shadow }) => [['', shadow]]],
  [
    'node_phase_instances',
    "A node's desired, starting, ready and draining instances",
    ({ instances }) => Object.entries(instances).map(([phase, number]) => [`,phase="${phase}"`, number]),
  ],
  [
    'node_condition',
    '1 while a node is in a condition',
    ({ conditions }) => NODE_CONDITIONS.map((each) => [`,condition="${each}"`, Number(conditions.includes(each))]),
  ],
];

/** In pieces, and without prom-client: 10,000 nodes make 20 MB of text, which it would take most of a second to write. */
export function* nodeGauges(nodes: readonly NodeFigures[]): Generator<string> {
  for (const [name, help, valuesOf] of GAUGES) {
    yield `\n# HELP tidemark_${name} ${help}\n# TYPE tidemark_${name} gauge\n`;
    for (const some of chunked(nodes, NODES_A_PIECE)) {
      let piece = '';
      for (const figures of some) {
        const labels = `tenant="${figures.tenant}",deployment="${figures.deployment}",node=${JSON.stringify(figures.node)}`;
        for (const [more, value] of valuesOf(figures))
          if (typeof value === 'number') piece += `tidemark_${name}{${labels}${more}} ${value}\n`;
      }
      yield piece;
    }
  }
}
