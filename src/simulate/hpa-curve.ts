import { type Bounds, hpa } from './baselines.js';
import type { Workload } from './closed-loop.js';
import type { HpaBehavior } from './hpa.js';
import type { OnProgress } from './progress.js';
import { score } from './scores.js';

/** Stands for 0 on a log scale. */
const LEAST_UNSERVED = 1e-7;
const TARGETS = 20;

export interface HpaRun {
  /** In percent. */
  target: number;
  instance_hours: number;
  unserved: number;
  actions: number;
}

export interface HpaMatch {
  instance_hours: number;
  actions: number;
  /** `dearest` where no run leaves so little unserved, and `cheapest` where none leaves more. */
  basis: 'interpolated' | 'dearest' | 'cheapest';
}

/** The HPA at targets from 5% to 100%. */
export function sweepHpa(
  workload: Workload,
  bounds: Bounds,
  fromTick: number,
  behavior?: HpaBehavior,
  onProgress?: OnProgress,
): HpaRun[] {
  return Array.from({ length: TARGETS }, (_, step) => {
    const target = 5 * (step + 1);
    const { instance_hours, unserved, actions } = score(workload, hpa(workload, bounds, target, behavior), fromTick);
    onProgress?.('runs of the HPA', step + 1, TARGETS);
    return { target, instance_hours, unserved, actions };
  });
}

/** What the HPA would cost if it left this share unserved. */
export function hpaAt(runs: readonly HpaRun[], unserved: number): HpaMatch {
  const byCost = runs.toSorted((a, b) => a.instance_hours - b.instance_hours);
  // Of runs that serve the same, the cheapest stands for all.
  const curve = byCost
    .toSorted((a, b) => a.unserved - b.unserved)
    .filter((run, index, all) => run.unserved !== all[index - 1]?.unserved);
  const below = curve.findLast((run) => run.unserved <= unserved);
  const above = curve.find((run) => run.unserved > unserved);
  if (!below || !above) {
    const { instance_hours, actions } = (below ? byCost[0] : byCost.at(-1)) as HpaRun;
    return { instance_hours, actions, basis: below ? 'cheapest' : 'dearest' };
  }
  const log = (share: number): number => Math.log(Math.max(share, LEAST_UNSERVED));
  const weight = (log(unserved) - log(below.unserved)) / (log(above.unserved) - log(below.unserved) || 1);
  const between = (key: 'instance_hours' | 'actions'): number => below[key] + (above[key] - below[key]) * weight;
  return { instance_hours: between('instance_hours'), actions: Math.round(between('actions')), basis: 'interpolated' };
}
