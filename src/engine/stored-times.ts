import { isDeepStrictEqual } from 'node:util';
import { type Retime, retimed, retimedWait } from '../model/clock-step.js';
import { LIMITS } from '../model/limits.js';
import type { Override } from '../model/node-state.js';
import type { InstanceRecord, Topology } from '../model/records.js';
import type { DeploymentChange } from '../store/change.js';
import { formatDuration } from '../util/duration.js';

/* Cooldowns, pins and starts are stored as wall-clock times. When that clock steps they move with it, and so keep their length. */

export interface Step {
  seconds: number;
  /** The deployment as it was before. A time that was written since is by the new clock already. */
  before: Topology;
}

/** Nothing depends on the exact start of an instance that has run for longer than this. */
const RECENT_START = 3600;

export function describeStep(seconds: number): string {
  return `the server's clock stepped ${seconds < 0 ? 'back' : 'forward'} by ${formatDuration(Math.round(Math.abs(seconds)))}`;
}

/** Whether it says that something happened in the future, as after a step back that no running server saw. */
export function isAheadOfClock({ nodes, instances }: Topology, now: number): boolean {
  const latest = now + LIMITS.clockLead;
  const ahead = instances.filter(({ createdAt, startedAt = createdAt }) => Math.max(createdAt, startedAt) > latest);
  const nodesAhead = new Set(ahead.map(({ node }) => node));
  const beginning = (wait: Partial<Override> | undefined): number => (wait?.until && wait.since) ?? 0;
  return nodes.some(
    ({ node, heldBy, protections = [], state: { installedAt = 0, lastChange, pin, pause, backoff } }) => {
      const waits = [pin, pause?.out, pause?.in, backoff, ...protections].map(beginning);
      return (
        Math.max(installedAt, lastChange?.at ?? 0, ...waits) > latest || (heldBy === undefined && nodesAhead.has(node))
      );
    },
  );
}

function timesOf({ nodes, instances }: Topology): Set<number | undefined> {
  const times = new Set(instances.flatMap(({ createdAt, startedAt }) => [createdAt, startedAt]));
  for (const { state } of nodes) retimed(state, (time) => (times.add(time) && time) as number);
  for (const { protections = [] } of nodes) for (const { since } of protections) times.add(since);
  return times;
}

/** Moves the times by `step`, if one is known. Any that would still lie in the future is taken to be now. */
export async function correctTimes(change: DeploymentChange, step: Step | undefined): Promise<void> {
  const { now } = change;
  const old = step && timesOf(step.before);
  const seconds = step?.seconds ?? 0;
  const retime: Retime = (time, isPast) => {
    const moved = old?.has(time) ? time + seconds : time;
    return isPast && moved > now + LIMITS.clockLead ? now : moved;
  };
  const nodes = await change.nodes();
  for (const node of nodes) {
    const state = retimed(node.state, retime);
    if (!isDeepStrictEqual(state, node.state)) await change.saveNode({ ...node, state });
    if (node.protections)
      await change.saveProtections(
        node.node,
        node.protections.map((each) => retimedWait(each, retime)),
      );
  }
  // A driver may know an instance that it is creating by its time of creation.
  const held = new Set(nodes.flatMap(({ node, heldBy }) => (heldBy === undefined ? [] : node)));
  const isRecent = ({ createdAt, startedAt = createdAt }: InstanceRecord): boolean =>
    Math.max(createdAt, startedAt) > Math.min(now, now - seconds) - RECENT_START;
  for (const record of await change.instances()) {
    if (held.has(record.node) || !isRecent(record)) continue;
    const createdAt = retime(record.createdAt, true);
    const startedAt = record.startedAt && retime(record.startedAt, true);
    if (createdAt !== record.createdAt || startedAt !== record.startedAt)
      await change.saveInstance({ ...record, createdAt, startedAt });
  }
  if (seconds === 0) return;
  const message = `${describeStep(seconds)}; windows fill again, and cooldowns, pins and pauses keep their length`;
  await change.addEvents({ type: 'clock_stepped', level: 'warning', message });
}
