import { LIMITS } from '../../model/limits.js';
import type { RuleObservation } from '../../model/observation.js';
import { type Pace, type Rule, toStep } from '../../model/rule.js';
import type { Assessment, AssessmentContext, Tracking } from '../assessment.js';
import { instancesFor } from '../demand.js';
import { AT_ONCE, assessTracking } from '../tracking.js';
import { bootOf, type Memory, remember } from './memory.js';
import type { QueueRole } from './schema.js';
import { type Need, needOf } from './sizing.js';
import { readQueue, type Snapshot } from './snapshot.js';
import { isUnderused, LEAST_MEASURE, probeCount, UNCOUNTED_GROWTH } from './stall.js';

/** What the policy makes of one snapshot. */
export interface Plan {
  need: Need;
  snapshot: Snapshot;
  isAwake: boolean;
  boot: number;
  /** The workers that have a job now, or are about to take one that waits. */
  busy: number;
  /** With spares, and the least while awake. */
  needed: number;
  /** The most that it asks for, while it does not know what more workers would do. */
  ceiling: number;
  /** Seconds for which a need is held. */
  hold: number;
  /** The time without jobs after which the last worker goes. Undefined where it stays. */
  idleAfter: number | undefined;
}

export interface QueueAssessment extends Assessment<QueueRole> {
  tracking: Tracking;
  memory: Memory;
  lackingSince: number | undefined;
  plan: Plan | undefined;
}

const HOLD_BOOTS = 2;
const IDLE_BOOTS = 5;
/** Where nothing says which workers are busy, they go a few at a time, to see whether jobs then wait. */
const BLIND_STEP = [toStep('25%')];
const BLIND_HOLDS = 3;

function doubled(workers: number): number {
  return Math.max(2 * workers, workers + 4);
}

function ceilingOf(
  { flow: { progress, counted }, workers: { serving } }: Memory,
  snapshot: Snapshot,
  { jobTime }: Need,
  { shortage, count, max }: AssessmentContext,
): number {
  const { stall, wary, inherited, sums, dry, base, first = serving } = progress;
  if (stall) return stall.probing === undefined ? stall.ceiling : probeCount(stall);
  // No more can come, and a ceiling would hide that it is stuck at its maximum.
  if (count >= max) return LIMITS.instancesPerNode;
  if (!wary && isUnderused(snapshot, serving)) return serving;
  // The backlog that missing workers leave is no reason to order them again and again.
  if (shortage?.overdue) return doubled(serving);
  if (inherited && !base && (sums?.seconds ?? 0) < LEAST_MEASURE) return serving;
  if (wary || inherited) return doubled(Math.round(base?.workers ?? first));
  // Nothing has finished for twice the time of a job, which may be the start of a stall.
  if (dry?.jobTime !== undefined && dry.seconds > 2 * dry.jobTime) return doubled(first);
  if (counted) return jobTime === undefined ? doubled(serving) : LIMITS.instancesPerNode;
  // Far enough to tell whether more workers help, and no further until that is known.
  const telling = base ? Math.ceil(1.1 * UNCOUNTED_GROWTH * base.workers) : doubled(Math.max(4, first));
  return Math.min(doubled(serving), Math.max(telling, 4));
}

function busyOf({ flow, workers }: Memory, { waiting, active }: Snapshot, count: number): number {
  if (active === undefined) return waiting > 0 ? count : 0;
  const filledBy = (jobs: number): number => instancesFor(jobs, flow.work.concurrency);
  // A worker that has just started may take a while to reach the queue.
  return Math.max(filledBy(active), Math.min(workers.ordered, filledBy(active + waiting)));
}

function planOf(rule: Rule<QueueRole>, memory: Memory, snapshot: Snapshot, context: AssessmentContext): Plan {
  const { role, window } = rule;
  const { now, count, warmup } = context;
  const boot = bootOf(memory, role, warmup);
  const need = needOf(memory, snapshot, role, boot, now);
  const { waiting, active } = snapshot;
  const busy = busyOf(memory, snapshot, count);
  const idleAfter = role.idleAfter ?? (active === undefined ? undefined : Math.max(window, IDLE_BOOTS * boot));
  const hasJobs = waiting + (active ?? 0) > 0;
  const { idleFor } = memory.flow;
  const isIdle = !hasJobs && idleFor > 0 && idleAfter !== undefined && idleFor >= idleAfter;
  // At zero, jobs that are active are those of workers that drain.
  const isAwake = count === 0 ? waiting > 0 : !isIdle;
  const working = Math.max(1, need.forArrivals, need.forBacklog, role.spare > 0 ? Math.min(busy, count) : 0);
  const spared = hasJobs || role.spare === 0 ? working + role.spare : Math.max(working, role.spare);
  return {
    need,
    snapshot,
    isAwake,
    boot,
    busy,
    needed: Math.min(LIMITS.instancesPerNode, isAwake ? Math.max(spared, role.minAwake) : role.spare),
    ceiling: Math.max(ceilingOf(memory, snapshot, need, context), role.minAwake, role.spare + 1),
    hold: isAwake ? Math.max(window, HOLD_BOOTS * boot) * (active === undefined ? BLIND_HOLDS : 1) : 0,
    idleAfter,
  };
}

function paceOf(plan: Plan | undefined, { window }: Rule<QueueRole>): Pace {
  const hold = plan?.hold ?? window;
  return { stability: hold, limits: plan?.snapshot.active === undefined && hold > 0 ? BLIND_STEP : [], per: hold };
}

export function assess(
  rule: Rule<QueueRole>,
  seen: RuleObservation,
  previous: Assessment | undefined,
  context: AssessmentContext,
): QueueAssessment {
  const { now, count } = context;
  const earlier = previous as QueueAssessment | undefined;
  const { snapshot, observation, lackingSince } = readQueue(rule, seen, earlier?.lackingSince, now);
  const memory = remember(earlier?.memory, snapshot, seen.fleet, rule.role, context);
  const plan = snapshot && planOf(rule, memory, snapshot, context);
  const wanted = plan ? Math.min(plan.needed, Math.max(plan.ceiling, count)) : count;
  const sizing = { each: 1, tolerance: 0, needed: () => wanted };
  const pace = { out: AT_ONCE, in: paceOf(plan, rule) };
  const tracked = assessTracking(rule, { sizing, pace }, observation, previous, context);
  // A worker that has a job is no surplus, unless it came with a probe that failed.
  let proposal = Math.max(tracked.proposal ?? count, Math.min(count, plan?.busy ?? 0));
  if (plan && memory.flow.progress.stall && tracked.mayLower) proposal = Math.min(proposal, plan.ceiling);
  return Object.assign(tracked, { proposal, memory, lackingSince, plan }) as QueueAssessment;
}
