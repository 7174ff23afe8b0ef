import { isLaidOut } from '../model/deployment-spec.js';
import { setsCount } from '../model/driver-spec.js';
import { countAfter, highestCount } from '../model/node-state.js';
import type { HealParameters, NodeRecord, ScaleParameters, Work } from '../model/records.js';
import { clampCount } from '../model/rule-set.js';

export type NodeWork = Exclude<Work, { workflow: 'custom' }>;

/** What an execution wants of one node. */
export interface Goal {
  kind: NodeWork['workflow'];
  to: number;
  /** Which instances go first, and which stay. */
  choice: Partial<ScaleParameters>;
  ignoreFailure: boolean;
  heal?: HealParameters;
}

/** Undefined where there is nothing to do, and text where it cannot be done. */
export function goalOf(work: NodeWork, { node, spec, state }: NodeRecord): Goal | string | undefined {
  const installed = state.installedAt !== undefined;
  const goal = { kind: work.workflow, choice: {}, ignoreFailure: false };
  if (work.workflow === 'install') {
    if (isLaidOut(spec)) return { ...goal, to: state.count };
    if (!installed) return { ...goal, to: spec.instances.initial };
    // A failed uninstall may have emptied the target.
    return state.uncertain && { ...goal, to: clampCount(highestCount(state), spec.instances) };
  }
  const ignoreFailure = work.parameters.ignore_failure ?? false;
  if (work.workflow === 'uninstall') return { ...goal, to: 0, ignoreFailure };
  if (!installed) return `node "${node}" is not installed`;
  if (work.workflow === 'heal') return { ...goal, to: state.count, heal: work.parameters };
  const choice = work.parameters;
  const relative = setsCount(spec.driver) && (choice.take_over || choice.delta !== undefined);
  const to = relative ? countAfter(state, choice.delta ?? 0) : choice.to;
  // The bounds may have narrowed while the execution waited its turn.
  return { ...goal, to: clampCount(to, spec.instances), choice, ignoreFailure };
}
