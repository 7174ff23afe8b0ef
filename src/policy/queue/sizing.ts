import { LIMITS } from '../../model/limits.js';
import { instancesFor } from '../demand.js';
import type { Memory } from './memory.js';
import type { QueueRole } from './schema.js';
import type { Snapshot } from './snapshot.js';
import { jobTimeOf } from './work.js';

/* How many workers the jobs need. It reckons in slots, each of which runs one job at a time. */

export interface Need {
  /** Jobs a second. */
  arrivals: number;
  /** Undefined until a job has been seen to finish. */
  jobTime: number | undefined;
  /** The workers that the arrivals need, and those that the backlog does. The larger counts. */
  forArrivals: number;
  forBacklog: number;
}

/** -ln(5%): one job in twenty may wait longer than `max_wait`. */
const LATE = 3;

/**
 * The slots beyond the load that absorb the chance bunching of jobs. With b times the root of the load to spare, a job
 * waits with a chance of about exp(-1.25b - 0.22b²), which is a fit to Erlang's C formula, and its wait is exponential.
 */
function headroomFor(load: number, jobTime: number, maxWait: number): number {
  if (load <= 0) return 0;
  const slope = 1.25 + (Math.sqrt(load) * maxWait) / jobTime;
  return (2 * LATE * Math.sqrt(load)) / (slope + Math.sqrt(slope ** 2 + 4 * 0.22 * LATE));
}

/** The slots that start these jobs within the time. A new slot takes a job at once, however long jobs are. */
function slotsToStart(jobs: number, within: number, jobTime: number, present: number): number {
  const turns = within / jobTime;
  return Math.min(jobs / turns, turns < 1 ? present + Math.max(0, jobs - present * turns) : Number.POSITIVE_INFINITY);
}

function workersFor(slots: number, concurrency: number): number {
  return Math.min(LIMITS.instancesPerNode, instancesFor(slots, concurrency));
}

/** What both needs are worked out from. */
interface Outset {
  waiting: number;
  active: number;
  arrivals: number;
  /** Those of the workers that are ordered. */
  slots: number;
  /** Seconds until a worker that is ordered now could help. */
  lead: number;
  maxWait: number;
}

/** Long jobs outlast a boot, so those that are here now say more of the near future than the average load does. */
function slotsForArrivals({ counted, meanActive }: Memory['flow'], outset: Outset, jobTime: number): number {
  const { waiting, active, arrivals, slots, lead, maxWait } = outset;
  // Without a running total, jobs come and go unseen between readings, and only the active ones show the load.
  const load = Math.max(arrivals * jobTime, counted ? 0 : meanActive);
  const staying = Math.exp(-lead / 2 / jobTime);
  const present = Math.min(active + waiting, Math.max(slots, active));
  return staying * present + (1 - staying) * load + headroomFor(load, jobTime, maxWait) * Math.sqrt(1 - staying ** 2);
}

/** For the jobs that will still be waiting when new workers come. */
function slotsForBacklog(
  { flow, workers }: Memory,
  outset: Outset,
  jobTime: number | undefined,
  bootLeft: number,
): number {
  const { waiting, active, arrivals, slots, lead, maxWait } = outset;
  const unserved = waiting + Math.floor(arrivals * lead) - Math.max(0, slots - active);
  // Until one finishes, each job is taken to need a slot of its own.
  if (jobTime === undefined) return unserved > 0 ? slots + unserved : 0;
  const booting = (workers.ordered - workers.serving) * flow.work.concurrency;
  const backlog = Math.max(0, unserved - (slots * lead - booting * Math.min(lead, bootLeft)) / jobTime);
  // The newest job has waited since jobs last came. Once it is too late, more haste would only buy boots.
  const left = Math.max(maxWait - lead - flow.arrivals.quietFor, Math.min(maxWait, Math.max(lead, maxWait / 4)));
  return slotsToStart(backlog, left, jobTime, slots);
}

export function needOf(memory: Memory, snapshot: Snapshot, { maxWait }: QueueRole, boot: number, now: number): Need {
  const { flow } = memory;
  const { concurrency } = flow.work;
  const { ordered, serving, order } = memory.workers;
  const { waiting, active = waiting > 0 ? serving : 0 } = snapshot;
  const jobTime = jobTimeOf(flow.work);
  const arrivals = Math.max(0, flow.arrivals.rate);
  const slots = ordered * concurrency;
  const outset = { waiting, active, arrivals, slots, lead: boot + flow.interval, maxWait };
  const forArrivals =
    jobTime === undefined ? Math.min(slots, active + waiting) : slotsForArrivals(flow, outset, jobTime);
  const forBacklog = slotsForBacklog(memory, outset, jobTime, order ? Math.max(0, order.at + boot - now) : 0);
  // A need that hovers around a whole number would otherwise cost a boot at each crossing.
  const band = jobTime === undefined ? 0 : Math.min(concurrency / 2, forArrivals / 10);
  // Jobs that are far longer than the usual hold their slots, whatever the averages say.
  const isBlocked = waiting > 0 && active >= ordered && flow.blockedFor >= Math.max(maxWait - boot, maxWait / 2);
  return {
    arrivals,
    jobTime,
    forArrivals: Math.max(
      workersFor(forArrivals, concurrency),
      Math.min(ordered, workersFor(forArrivals + band, concurrency)),
    ),
    forBacklog: workersFor(Math.max(forBacklog, isBlocked ? slots + 1 : 0), concurrency),
  };
}
