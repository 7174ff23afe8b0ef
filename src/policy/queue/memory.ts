import type { FleetSize } from '../../model/observation.js';
import type { AssessmentContext } from '../assessment.js';
import { type Arrivals, NO_ARRIVALS, withArrivals } from './arrivals.js';
import type { QueueRole } from './schema.js';
import type { Snapshot } from './snapshot.js';
import { followProgress, type Progress } from './stall.js';
import { LONGEST_STEP, type Step, stepBetween } from './step.js';
import { jobTimeOf, NO_WORK, type Work, withConcurrency, withJobs } from './work.js';
import { followWorkers, type Workers } from './workers.js';

/** All that the policy has measured. One evaluation hands it to the next, and a restart measures it again. */
export interface Memory {
  last: Snapshot | undefined;
  workers: Workers;
  flow: Flow;
}

/** The part that changes only with a new snapshot. */
interface Flow {
  /** The last step's seconds, and whether a running total counted its jobs. */
  interval: number;
  counted: boolean;
  arrivals: Arrivals;
  work: Work;
  /** The jobs that a worker ran at once, when the target's count could last be read. */
  checkedConcurrency: number;
  progress: Progress;
  /** The recent mean of the active jobs. */
  meanActive: number;
  /** Seconds for which no job has been seen, and for which jobs have waited and none was taken. */
  idleFor: number;
  blockedFor: number;
}

const NO_FLOW: Flow = {
  interval: 0,
  counted: false,
  arrivals: NO_ARRIVALS,
  work: NO_WORK,
  checkedConcurrency: NO_WORK.concurrency,
  progress: {},
  meanActive: 0,
  idleFor: 0,
  blockedFor: 0,
};

/** Arrivals are averaged over this many job times, and at least this many seconds. */
const SPAN_JOB_TIMES = 6;
const SHORTEST_SPAN = 60;
/** In jobs for each worker. */
const LONG_QUEUE = 10;
/** A worker that has left is taken to be gone after this many job times. */
const DRAIN_JOB_TIMES = 3;
const LEAST_DRAIN = 15;
const DRAIN_OF_UNKNOWN_JOBS = 900;

export function bootOf({ workers }: Memory, role: QueueRole, warmup: number): number {
  return (workers.boot ?? role.boot) + warmup;
}

function withStep(before: Flow, step: Step, snapshot: Snapshot, workers: Workers, statusFailing = false): Flow {
  const { waiting, active = 0 } = snapshot;
  const { ordered, serving, leaving, order } = workers;
  const { seconds } = step;
  const { stall } = before.progress;
  // Those on order may take jobs before they are listed.
  const running = ordered + (leaving?.count ?? 0);
  const fullFor = step.backedUp && !order && !leaving ? seconds : undefined;
  // While the count could not be read, workers that someone else added may have run what seemed to be ours.
  const known = statusFailing ? before.work : { ...before.work, concurrency: before.checkedConcurrency };
  // The time for which workers are stuck is not the time that a job takes.
  const work =
    stall?.cause === 'unfinished'
      ? known
      : withConcurrency(withJobs(known, step, serving), serving > 0 ? active / running : 0, fullFor);
  const jobTime = jobTimeOf(work);
  const span = Math.max(SHORTEST_SPAN, SPAN_JOB_TIMES * (step.counted ? (jobTime ?? 0) : 0));
  const isIdle = waiting + active === 0 && step.arrived <= 0 && step.finished <= 0;
  return {
    interval: seconds,
    counted: step.counted,
    arrivals: withArrivals(before.arrivals, step, span),
    work,
    checkedConcurrency: statusFailing ? before.checkedConcurrency : work.concurrency,
    progress: followProgress(before.progress, step, { snapshot, serving, count: ordered, jobTime }),
    meanActive: before.meanActive + (active - before.meanActive) * Math.min(1, seconds / SHORTEST_SPAN),
    idleFor: isIdle ? before.idleFor + seconds : 0,
    blockedFor: step.backedUp && step.started <= 0 && !order ? before.blockedFor + seconds : 0,
  };
}

function drainTimeOf({ work, counted, progress }: Flow): number {
  const jobTime = counted && !progress.stall ? jobTimeOf(work) : undefined;
  return jobTime === undefined ? DRAIN_OF_UNKNOWN_JOBS : DRAIN_JOB_TIMES * jobTime + LEAST_DRAIN;
}

/** Whether workers that were already there have fallen behind. Without an age, a long queue is taken to say so. */
function isOverdue({ waiting, oldest }: Snapshot, { serving }: Workers, { maxWait }: QueueRole): boolean {
  return serving > 0 && (oldest === undefined ? waiting > LONG_QUEUE * serving : oldest > maxWait);
}

/** A total that is missing for a moment is waited for, since the next one counts the jobs in between too. */
function skipsTotal(last: Snapshot, { time, added, finished }: Snapshot): boolean {
  return (
    (added ?? finished) === undefined && (last.added ?? last.finished) !== undefined && time - last.time < SHORTEST_SPAN
  );
}

/** @param snapshot Undefined where there is none to learn from. */
export function remember(
  earlier: Memory | undefined,
  snapshot: Snapshot | undefined,
  fleet: FleetSize | undefined,
  role: QueueRole,
  context: AssessmentContext,
): Memory {
  let flow = earlier?.flow ?? NO_FLOW;
  const last = earlier?.last;
  const atWork = (snapshot?.active ?? 0) / flow.work.concurrency;
  const workers = followWorkers(
    earlier?.workers,
    fleet,
    role.boot + context.warmup,
    atWork,
    drainTimeOf(flow),
    context,
  );
  if (!last && snapshot && isOverdue(snapshot, workers, role)) flow = { ...flow, progress: { inherited: true } };
  if (flow.blockedFor > 0 && workers.ordered > (earlier?.workers.ordered ?? 0)) flow = { ...flow, blockedFor: 0 };
  if (snapshot && snapshot.time === last?.time) return { last, workers, flow };
  if (last && snapshot && skipsTotal(last, snapshot))
    return { last, workers, flow: snapshot.waiting + (snapshot.active ?? 0) > 0 ? { ...flow, idleFor: 0 } : flow };
  // The load from before a long outage says nothing of the load now.
  if (last && snapshot && snapshot.time - last.time > LONGEST_STEP)
    flow = { ...flow, arrivals: NO_ARRIVALS, meanActive: 0 };
  const step = last && snapshot && stepBetween(last, snapshot, workers.serving);
  // Time without a reading is not time without jobs.
  return {
    last: snapshot ?? last,
    workers,
    flow: step ? withStep(flow, step, snapshot, workers, context.statusFailing) : { ...flow, idleFor: 0 },
  };
}
