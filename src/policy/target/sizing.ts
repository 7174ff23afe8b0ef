import type { Direction, Pace } from '../../model/rule.js';
import { instancesFor, type Sizing } from '../demand.js';

export type TargetRole = {
  kind: 'target';
  target: number;
  tolerance: number;
  aggregate: 'total' | 'average' | undefined;
  pace: Record<Direction, Pace>;
};

export function targetSizing({ target, tolerance }: TargetRole): Sizing {
  const needed = (load: number, present: number): number =>
    Math.abs(load - present * target) <= present * target * (tolerance + 1e-9) ? present : instancesFor(load, target);
  return { each: target, tolerance, needed };
}
