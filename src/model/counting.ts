import { isLaidOut, type NodeSpec } from './deployment-spec.js';
import { type InstanceRecord, isCounted } from './records.js';

/** Whether it is part of the node's count. A blueprint's instance is so from its creation. */
export function countsToward(spec: NodeSpec, instance: InstanceRecord): boolean {
  return isLaidOut(spec) ? instance.state !== 'failed' && !instance.drain : isCounted(instance);
}

/** A node's count by its instances' records, which is for each parent. */
export function countByRecords(spec: NodeSpec, instances: readonly InstanceRecord[]): number {
  const byParent = new Map<string | undefined, number>();
  for (const instance of instances)
    if (countsToward(spec, instance)) byParent.set(instance.parent, (byParent.get(instance.parent) ?? 0) + 1);
  return Math.max(0, ...byParent.values());
}
