import type { Outlook, RuleObservation } from '../../model/observation.js';
import type { AssessmentContext } from '../assessment.js';
import { instancesFor, type Sizing } from '../demand.js';
import type { Demand } from '../tracking.js';

export type AdaptiveRole = {
  kind: 'adaptive';
  capacity: number;
  budget: number;
  /** The most capacity that it holds for each unit of load which that capacity serves. */
  price: number;
  boot: number;
  timezone: string;
};

/** The share of the headroom within which an adaptive policy leaves the count alone. */
const DEAD_BAND = 0.25;
/** And at least this share of the forecast, since a very steady load has next to no headroom. */
const LEAST_BAND = 0.03;
const ADAPTIVE_TOLERANCE = 0.1;
/** An adaptive policy gives up its last instance after this long without load. */
const IDLE_SECONDS = 900;
/** A forecast of past load fades without ever reaching 0. Load is expected only once it rises by this share of an instance. */
const LEAST_RISE = 0.1;

/** It moves to the middle of its dead band, so that a small change either way is no action. */
export function adaptiveSizing({ capacity }: AdaptiveRole, { forecast, headroom }: Outlook): Sizing {
  const band = Math.max(DEAD_BAND * headroom, LEAST_BAND * forecast);
  const needed = (load: number, present: number): number => {
    // A load beyond all that is ordered has proved the forecast wrong, and does not wait for the next one.
    const expected = load > present * capacity ? Math.max(load, forecast) : forecast;
    const least = Math.max(load, expected + headroom * (1 - DEAD_BAND / 4));
    const inBand = instancesFor(least, capacity) <= present && present <= instancesFor(least + band, capacity);
    return inBand ? present : instancesFor(least + band / 2, capacity);
  };
  return { each: capacity, tolerance: ADAPTIVE_TOLERANCE, needed };
}

/** Headroom is never quite 0, and would keep one instance for ever. */
export function idleDemand(
  demand: Demand,
  { capacity }: AdaptiveRole,
  { outlook }: RuleObservation,
  earlier: number | undefined,
  { now, count, min }: AssessmentContext,
): Demand {
  if (min > 0 || demand.load !== 0 || !outlook) return demand;
  const idleSince = earlier ?? now;
  const idle = (count === 0 || now - idleSince >= IDLE_SECONDS) && outlook.rise < LEAST_RISE * capacity;
  return { load: 0, needed: idle ? 0 : demand.needed, idleSince };
}
