import type { RuleObservation } from '../model/observation.js';
import type { Direction, Pace, Rule } from '../model/rule.js';
import { acrossInstances } from './across-instances.js';
import type { Assessment, AssessmentContext, Tracking } from './assessment.js';
import { demandOfAverage } from './average.js';
import { emptyPlaces } from './capacity.js';
import { neededWithAbsences, type Sizing } from './demand.js';
import { type Evidence, weighEvidence } from './evidence.js';
import { furthest, rememberPace, stableCount } from './pace.js';
import type { RuleReasonCode } from './reason.js';

/* The policies that work out a count from the node's whole load. */

export const AT_ONCE: Pace = { stability: 0, limits: [], per: 0 };
const UNPACED: Record<Direction, Pace> = { out: AT_ONCE, in: AT_ONCE };
const SUM = { kind: 'sum' } as const;

export type Demand = Pick<Tracking, 'load' | 'needed' | 'sizes' | 'idleSince'>;

/** What a type of policy adds. */
export interface Tracker {
  /** Undefined while it cannot tell what a load needs. */
  sizing: Sizing | undefined;
  pace?: Record<Direction, Pace>;
  /** Has the last word on the demand, for a node without load. */
  idle?(demand: Demand): Demand;
  /** Whether its value is the load of one instance, and not of the node. */
  perInstance?: boolean;
  /** The least that a scale-out under load goes to, whatever the pace. */
  least?: number;
}

/** From the sum of the instances' values. */
function demandOfInstances(
  sizing: Sizing,
  { values, raising, zeros, absences }: Evidence,
  context: AssessmentContext,
): Demand {
  const { count } = context;
  const load = acrossInstances(SUM, values, zeros);
  const reporting = values.length + zeros;
  const needed = load === undefined ? count : neededWithAbsences(sizing, load, reporting, absences, context);
  if (raising.length === 0) return { load, needed };
  const withUnready = (load ?? 0) + (acrossInstances(SUM, raising) as number);
  const others = absences.filter(({ standing }) => standing !== 'unready');
  const raised = neededWithAbsences(sizing, withUnready, reporting + raising.length, others, context);
  return { load: withUnready, needed: Math.max(needed, raised) };
}

/** From a node-level value. The first samples after a silence say that there is load, and not yet how much. */
function demandOfNode(
  sizing: Sizing,
  { values, raising: [first], zeros }: Evidence,
  { count }: AssessmentContext,
): Demand {
  const load = acrossInstances(SUM, values, zeros);
  if (load !== undefined) return { load, needed: sizing.needed(load, count) };
  return { load: first, needed: first !== undefined && first > 0 ? 1 : count };
}

function demandOf(
  rule: Rule,
  { sizing, idle }: Tracker,
  observation: RuleObservation,
  evidence: Evidence,
  earlier: Tracking | undefined,
  context: AssessmentContext,
): Demand {
  const { scope } = observation;
  if (!sizing) return { load: acrossInstances(SUM, evidence.values), needed: context.count };
  const demand = (scope === 'node' ? demandOfNode : demandOfInstances)(sizing, evidence, context);
  if (idle) return idle(demand);
  const isAverage = scope === 'node' && rule.isAverage;
  return isAverage ? demandOfAverage(sizing, demand, rule, observation, earlier?.sizes, context) : demand;
}

/** Why a count that could fall may not yet. */
function holdOnScaleIn(
  { window }: Rule,
  { scope, outlook }: RuleObservation,
  { mayLower }: Evidence,
  { now, changedAt }: AssessmentContext,
): Tracking['restraint'] {
  if (!mayLower) return 'evidence';
  if (scope === 'instance' && changedAt !== undefined && now < changedAt + window) return 'resize';
  return outlook?.settled === false ? 'learning' : undefined;
}

/** What a target policy compares with its target: the load of one instance. */
function loadOfEach(load: number, { scope }: RuleObservation, evidence: Evidence, count: number): number {
  const { values, raising, zeros, settling } = evidence;
  return load / Math.max(1, scope === 'node' ? count : values.length + raising.length + zeros + settling);
}

export function assessTracking(
  rule: Rule,
  tracker: Tracker,
  observation: RuleObservation,
  previous: Assessment | undefined,
  context: AssessmentContext,
): Assessment {
  const { now, count } = context;
  const evidence = weighEvidence(rule, observation, previous?.absences, context);
  const { absences, mayLower } = evidence;
  const { load, needed, sizes, idleSince } = demandOf(
    rule,
    tracker,
    observation,
    evidence,
    previous?.tracking,
    context,
  );
  const hold = needed < count ? holdOnScaleIn(rule, observation, evidence, context) : undefined;

  const pace = tracker.pace ?? UNPACED;
  // The wait after a step in is no sign of load, and does not start the stability time again.
  const remembered = hold === undefined || hold === 'resize' ? needed : count;
  const memory = rememberPace(previous?.tracking?.memory, pace, remembered, count, now);
  const stable = stableCount(memory, count);
  let proposal = count;
  if (stable > count) proposal = Math.min(stable, Math.max(count, furthest(memory, pace, 'out')));
  else if (stable < count && !hold)
    proposal = Math.max(stable, Math.min(count - emptyPlaces(absences, context), furthest(memory, pace, 'in')));
  if (proposal > count && load) proposal = Math.max(proposal, tracker.least ?? 0);
  const restraint =
    proposal === needed || (needed > count && proposal > needed)
      ? undefined
      : (hold ?? (proposal === stable ? 'stability' : 'rate'));

  let value = load;
  if (load !== undefined && tracker.perInstance)
    value = sizes ? (evidence.values[0] ?? load) : loadOfEach(load, observation, evidence, count);
  const tracking = { load, needed, restraint, memory, sizes, idleSince };
  const settlingAsZero = observation.scope === 'node' ? 0 : evidence.settling;
  return {
    rule,
    observation,
    value,
    absences,
    settlingAsZero,
    mayLower,
    high: undefined,
    low: undefined,
    proposal,
    tracking,
  };
}

const RESTRAINT_CODES = {
  resize: 'resized',
  learning: 'learning',
  stability: 'stabilizing',
  rate: 'rate_limited',
} as const;

export function trackingReasons(
  { load, needed, restraint }: Tracking,
  count: number,
  code?: RuleReasonCode,
): RuleReasonCode[] {
  if (load === undefined) return ['no_data'];
  const offTarget = needed > count ? 'above_target' : 'below_target';
  const codes: RuleReasonCode[] = [code ?? (needed === count ? 'on_target' : offTarget)];
  // What the evidence lacks has a reason of its own.
  if (restraint && restraint !== 'evidence') codes.push(RESTRAINT_CODES[restraint]);
  return codes;
}
