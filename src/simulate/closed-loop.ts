import type { DeploymentSpec } from '../model/deployment-spec.js';
import type { Verdict } from '../policy/decide.js';
import { loopSpec } from './backtest-spec.js';
import type { MetricMapping } from './metrics/mapping.js';
import { SimulatedNode } from './simulated-node.js';

export interface Workload {
  start: number;
  tick: number;
  /** One for each tick. */
  load: Float64Array;
  /** The load that one instance serves. */
  capacity: number;
  boot: number;
  /** What is doubtful about the load, for the report to repeat. */
  warnings?: string[];
}

/** For each tick, after its decision. */
export interface Supply {
  /** Booting ones included. */
  instances: Int32Array;
  ready: Int32Array;
}

export interface LoopOptions {
  /** Default: what `loopSpec` infers. */
  metrics?: readonly MetricMapping[];
  /** Sees the node after each tick's decision. */
  onTick?(index: number, node: SimulatedNode): void;
}

/** Gives one metric's samples for a tick. */
function feedOf(
  node: SimulatedNode,
  { metric, scope, kind, factor, counter }: MetricMapping,
  { tick, capacity }: Workload,
): (now: number, load: number) => void {
  // Only a counter's increase is read, so one counter serves for all instances.
  let count = 0;
  return (now, load) => {
    const { windows, serving } = node;
    const share = kind === 'total' ? load : load / Math.max(1, serving.length);
    let value =
      kind === 'fixed' ? factor : factor * (kind === 'percent' ? Math.min(100, (100 * share) / capacity) : share);
    if (counter) {
      count += counter * value * tick;
      value = count;
    }
    if (scope === 'node') windows.add(undefined, metric, now, value, now + tick);
    else for (const instance of serving) windows.add(instance, metric, now, value, now + tick);
  };
}

/** Runs a node's policies against a load. What they see follows from what they did, and ends at the tick before. */
export function runPolicies(
  spec: DeploymentSpec,
  nodeName: string,
  workload: Workload,
  onAction?: (time: number, verdict: Verdict) => void,
  { metrics = loopSpec(spec, nodeName).metrics, onTick }: LoopOptions = {},
): Supply {
  const { start, tick, load, boot } = workload;
  const node = new SimulatedNode(nodeName, spec, start, boot);
  const feeds = metrics.filter(({ kind }) => kind !== 'ignore').map((mapping) => feedOf(node, mapping, workload));
  const supply = { instances: new Int32Array(load.length), ready: new Int32Array(load.length) };
  for (let index = 0; index < load.length; index++) {
    const now = start + index * tick;
    for (const { verdict, dryRun } of node.evaluate(now)) if (!dryRun) onAction?.(now, verdict);
    supply.instances[index] = node.count;
    supply.ready[index] = node.serving.length;
    onTick?.(index, node);
    for (const feed of feeds) feed(now, load[index] as number);
  }
  return supply;
}
