import type { Direction, Pace } from '../../model/rule.js';
import { instancesFor, type Sizing } from '../demand.js';
import type { Idle } from './idle.js';
import type { Rates } from './rates.js';

export type TargetRole = {
  kind: 'target';
  target: number;
  tolerance: number;
  spare: number;
  minAwake: number;
  aggregate: 'total' | 'average' | undefined;
  pace: Record<Direction, Pace>;
  rates: Record<Direction, Rates> | undefined;
  idle: Idle | undefined;
};

export function targetSizing({ target, tolerance, spare, minAwake }: TargetRole): Sizing {
  const needed = (load: number, present: number): number => {
    const working = Math.max(0, present - spare);
    const isNear = Math.abs(load - working * target) <= working * target * (tolerance + 1e-9);
    return Math.max((isNear ? working : instancesFor(load, target)) + spare, load > 0 ? minAwake : 0);
  };
  return { each: target, tolerance, needed };
}
