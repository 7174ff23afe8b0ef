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

export function needOf(memory: Memory, snapshot: Snapshot, { maxWait }: QueueRole, boot: number, now: number): Need {
  const { work, workers, interval, counted, meanActive, blockedFor } = memory;
  const { concurrency } = work;
  const { ordered, serving, order } = workers;
  const { waiting, active = waiting > 0 ? serving : 0 } = snapshot;
  const measured = jobTimeOf(work);
  // Until one finishes, each job is taken to need a slot of its own.
  const jobTime = Math.max(1e-6, measured ?? Math.max(maxWait, blockedFor));
  const arrivals = Math.max(0, memory.arrivals.rate);
  // Without a running total, jobs come and go unseen between readings, and only the active ones show the load.
  const load = Math.max(arrivals * (measured ?? 0), counted ? 0 : meanActive);

  // What will be waiting by the time that a worker ordered now could help.
  const slots = ordered * concurrency;
  const lead = ordered > 0 || measured !== undefined ? boot + interval : 0;
  const booting = order ? Math.min(lead, Math.max(0, order.at + boot - now)) : 0;
  const finishing =
    measured === undefined ? 0 : (concurrency * (ordered * lead - (ordered - serving) * booting)) / jobTime;
  const backlog = Math.max(0, waiting + Math.floor(arrivals * lead) - finishing - Math.max(0, slots - active));
  // The newest job has waited since jobs last came. Once it is too late, more haste would only buy boots.
  const left = Math.max(maxWait - lead - memory.arrivals.quietFor, Math.min(maxWait, Math.max(lead, maxWait / 4)));
  let forBacklog =
    measured === undefined && backlog > 0 ? slots + backlog : slotsToStart(backlog, left, jobTime, slots);
  // Jobs that are far longer than the usual hold their slots, whatever the averages say.
  if (waiting > 0 && blockedFor >= Math.max(maxWait - boot, maxWait / 2)) forBacklog = Math.max(forBacklog, slots + 1);
  return {
    arrivals,
    jobTime: measured,
    forArrivals: workersFor(load + headroomFor(load, jobTime, maxWait), concurrency),
    forBacklog: workersFor(forBacklog, concurrency),
  };
}
