import type { Direction, Pace } from '../../model/rule.js';
import type { Assessment, AssessmentContext, Tracking } from '../assessment.js';
import { emptyPlaces } from '../capacity.js';
import { extremeOf, type Recent, remember } from '../recent.js';

/** Limits that each have a period of their own, as those of the Kubernetes HPA do. */
export interface Rates {
  rates: { step: Pace['limits'][number]; per: number }[];
  /** Whether the rate that allows most holds, or the one that allows least. With `none` the count never moves that way. */
  select: 'most' | 'least' | 'none';
}

const SIGNS = { out: 1, in: -1 } as const;

/** How many instances may come or go now, and the period of the rate that says so. */
function allowance({ rates, select }: Rates, held: readonly Recent[], sign: 1 | -1, count: number): [number, number?] {
  if (select === 'none') return [0];
  const allowed = rates.map(({ step: { kind, amount }, per }, index): [number, number] => {
    const base = extremeOf(held[index] as Recent);
    const size = kind === 'instances' ? amount : Math.max(1, Math.ceil((base * amount) / 100 - 1e-9));
    return [Math.max(0, size - sign * (count - base)), per];
  });
  return allowed.sort(([a], [b]) => a - b).at(select === 'most' ? -1 : 0) ?? [Number.POSITIVE_INFINITY];
}

/** @param least Where a scale-out may go whatever the rates. */
export function withRates(
  assessment: Assessment,
  limits: Record<Direction, Rates>,
  least: number,
  earlier: Tracking | undefined,
  context: AssessmentContext,
): Assessment {
  const { now, count } = context;
  const heldIn = (direction: Direction): Recent[] =>
    limits[direction].rates.map(({ per }, index) =>
      remember(earlier?.held?.[direction][index] ?? [], count, SIGNS[direction], per, now),
    );
  const held = { out: heldIn('out'), in: heldIn('in') };
  const tracking = { ...(assessment.tracking as Tracking), held };
  const { proposal: wanted = count, absences } = assessment;
  const direction = wanted > count ? 'out' : 'in';
  const [allowed, per] = allowance(limits[direction], held[direction], SIGNS[direction], count);
  const exempt = per === undefined ? 0 : direction === 'out' ? least - count : emptyPlaces(absences, context);
  const proposal = count + SIGNS[direction] * Math.min(Math.abs(wanted - count), Math.max(allowed, exempt));
  if (proposal === wanted) return { ...assessment, tracking };
  return { ...assessment, proposal, tracking: { ...tracking, restraint: 'rate', per } };
}
