import type { RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import type { AssessmentContext } from './assessment.js';
import type { Sizing } from './demand.js';
import { rememberBoth, type Sizes } from './pace.js';
import { extremeOf } from './recent.js';

interface Demand {
  load: number | undefined;
  needed: number;
  sizes?: Sizes;
}

/** An average that is within this factor of what it was has not answered a scale-out. */
const UNMOVED = 1.2;

/**
 * Where nothing says which instances have come, those that never do look like more load. So while the average stays
 * where it was, the orders stop at twice what the load needed at first: 10, for 3 instances at 100 and a target of 60.
 */
function orderOnce(
  sizing: Sizing,
  demand: Demand & { sizes: Sizes },
  average: number,
  earlier: Sizes['start'],
  count: number,
): Demand {
  const { sizes, needed } = demand;
  const size = Math.max(1, extremeOf(sizes.out));
  const unmoved =
    earlier && size > earlier.size && average * UNMOVED > earlier.average && average < earlier.average * UNMOVED;
  if (!unmoved) return { ...demand, sizes: { ...sizes, start: { size, average } } };
  const most = 2 * sizing.needed(earlier.average * earlier.size, 0);
  const unanswered = count >= most ? count - earlier.size : undefined;
  return {
    ...demand,
    needed: Math.min(needed, Math.max(count, most)),
    sizes: { ...sizes, start: earlier, unanswered },
  };
}

/**
 * From a node-level value that is an average over the instances. After a change it still describes the old size for a
 * while, so it is multiplied by the smallest recent size to scale out, and by the largest to scale in.
 */
export function demandOfAverage(
  sizing: Sizing,
  average: Demand,
  { window }: Rule,
  { fleetUnseen }: RuleObservation,
  earlier: Sizes | undefined,
  { now, count, warmup, lastChange, shortage, installedAt, foundAtInstall }: AssessmentContext,
): Demand {
  const span = warmup + 2 * window;
  const before = lastChange ? [{ count: lastChange.from ?? 0, at: lastChange.at }] : [];
  // A fleet that was running when its node was installed has not grown from 0.
  const found = earlier?.beforeInstall && foundAtInstall ? [{ count: foundAtInstall, at: now }] : undefined;
  const past = found ? { out: found, in: found } : (earlier ?? { out: before, in: before });
  const serving = count - (shortage?.places ?? 0);
  const sizes = { ...rememberBoth(past, serving, span, span, now), beforeInstall: installedAt === undefined };
  const start = earlier?.start;
  if (average.load === undefined) return { ...average, sizes: { ...sizes, start } };
  const least = average.load * Math.max(1, extremeOf(sizes.out));
  const most = average.load * Math.max(1, extremeOf(sizes.in));
  const outward = count === 0 ? Math.min(1, average.needed) : sizing.needed(least, count);
  if (outward > count) {
    const demand = { load: least, needed: outward, sizes };
    return fleetUnseen ? orderOnce(sizing, demand, average.load, start, count) : demand;
  }
  // Instances that are missing are not given up while those that serve are over the target.
  const needed = average.load > sizing.each ? count : Math.min(count, sizing.needed(most, count));
  const isOver = average.load > sizing.each * (1 + sizing.tolerance);
  return { load: most, needed, sizes: isOver ? { ...sizes, start } : sizes };
}
