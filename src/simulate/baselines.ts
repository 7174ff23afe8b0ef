import { clampCount } from '../model/rule-set.js';
import type { Supply, Workload } from './closed-loop.js';
import { DEFAULT_BEHAVIOR, type HpaMetric, limitRate, type Pods, propose, type Stamped, stabilize } from './hpa.js';
import { demandOf, ticksIn } from './workload.js';

export interface Bounds {
  initial: number;
  min: number;
  max: number;
}

/** One of an HPA's metrics, and how it follows from the load. */
export interface HpaAim {
  kind: HpaMetric['kind'];
  target: number;
  /** The load at which the metric, summed over the pods, is 1. For a utilization, that is 100% of one pod. */
  unit: number;
  /** Whether a `value` is that sum, and not the pods' mean. */
  isTotal?: boolean;
}

export const HPA_PERIOD = 15;
const HPA_AVERAGING = 60;

/** Boots and removes instances as the closed loop does. `choose` gives each tick's count. */
function supplyOf(
  workload: Workload,
  initial: number,
  choose: (index: number, count: number, ready: number) => number,
): Supply {
  const { length } = workload.load;
  const bootTicks = ticksIn(workload.boot, workload);
  const supply = { instances: new Int32Array(length), ready: new Int32Array(length) };
  // Each order, with the count that is ready once it is.
  const orders: { due: number; upTo: number }[] = [];
  let count = initial;
  let ready = initial;
  for (let index = 0; index < length; index++) {
    if (orders.length > 0 && orders[0]?.due === index) ready = orders.shift()?.upTo as number;
    const next = choose(index, count, ready);
    if (next > count && bootTicks > 0) orders.push({ due: index + bootTicks, upTo: next });
    else if (next !== count) {
      for (const order of orders) order.upTo = Math.min(order.upTo, next);
      ready = bootTicks > 0 ? Math.min(ready, next) : next;
    }
    count = next;
    supply.instances[index] = count;
    supply.ready[index] = ready;
  }
  return supply;
}

/** Enough for the highest load from that tick on, whatever the node's bounds. */
export function fixedFleet(workload: Workload, fromTick: number): Supply {
  const peak = workload.load.subarray(fromTick).reduce((highest, load) => Math.max(highest, load), 0);
  const count = demandOf(peak, workload.capacity);
  return supplyOf(workload, count, () => count);
}

/** An instance must be ordered one boot before it is needed, so the least count is the most needed within a boot. */
export function clairvoyant(workload: Workload, bounds: Bounds): Supply {
  const needs = Int32Array.from(workload.load, (load) => clampCount(demandOf(load, workload.capacity), bounds));
  const span = Math.min(needs.length, ticksIn(workload.boot, workload) + 1);
  // Each pass doubles the stretch that a tick is the maximum of.
  for (let covered = 1; covered < span; covered *= 2) {
    const shift = Math.min(covered, span - covered);
    for (let index = 0; index + shift < needs.length; index++)
      needs[index] = Math.max(needs[index] as number, needs[index + shift] as number);
  }
  return supplyOf(workload, needs[0] ?? 0, (index) => needs[index] as number);
}

/** Keeps those of the window's proposals that may yet be its highest (sign 1) or its lowest (-1). That one is first. */
function remember(kept: Stamped[], proposal: Stamped, window: number, sign: 1 | -1): Stamped {
  if (window === 0) return proposal;
  while (kept.length > 0 && sign * ((kept[kept.length - 1] as Stamped).replicas - proposal.replicas) <= 0) kept.pop();
  kept.push(proposal);
  while (proposal.time - (kept[0] as Stamped).time >= window) kept.shift();
  return kept[0] as Stamped;
}

/** The HPA's `behavior` block, which makes the next count of each period's proposal. */
export function hpaBehavior(
  { initial, ...bounds }: Bounds,
  { up, down } = DEFAULT_BEHAVIOR,
): (count: number, proposal: number, now: number) => number {
  const first = { time: 0, replicas: initial };
  const [lows, highs] = [[first], [first]];
  const windows = { up: up.window, down: down.window };
  const longestPeriod = Math.max(...[...up.policies, ...down.policies].map(({ period }) => period));
  const changes: Stamped[] = [];
  return (count, proposal, now) => {
    const stamped = { time: now, replicas: proposal };
    const extremes = [remember(lows, stamped, up.window, -1), remember(highs, stamped, down.window, 1)];
    const desired = stabilize(count, proposal, extremes, windows, now);
    if (desired === count) return count;
    while (changes[0] && now - changes[0].time >= longestPeriod) changes.shift();
    const { policies, select } = desired > count ? up : down;
    const next = limitRate(count, desired, policies, changes, bounds, now, select);
    changes.push({ time: now, replicas: next - count });
    return next;
  };
}

/** Gives the metric at a load. It fills one object again each time, since a sweep asks millions of times. */
function meterOf({ kind, target, unit, isTotal }: HpaAim): (load: number, count: number, ready: number) => HpaMetric {
  if (kind === 'totalPerPod') return (load) => ({ kind, target, value: load / unit });
  if (kind === 'value')
    return (load, _count, ready) => ({ kind, target, value: load / unit / (isTotal ? 1 : ready), readyPods: ready });
  const pods: Pods = { ready: 0, usage: 0, request: 0, missing: 0, missingRequest: 0, unready: 0, unreadyRequest: 0 };
  // In thousandths, as Kubernetes counts.
  const metric = { kind, target: kind === 'podAverage' ? 1000 * target : target, pods };
  return (load, count, ready) => {
    pods.usage = Math.round((1000 * load) / unit);
    pods.ready = ready;
    pods.request = 1000 * ready;
    pods.unready = count - ready;
    pods.unreadyRequest = 1000 * pods.unready;
    return metric;
  };
}

/** @param target Its metrics, or a percent of capacity, which the load that it sees may exceed. */
export function hpa(
  workload: Workload,
  { initial, min, max }: Bounds,
  target: number | HpaAim[],
  behavior = DEFAULT_BEHAVIOR,
): Supply {
  const { load, tick, capacity } = workload;
  const aims: HpaAim[] = typeof target === 'number' ? [{ kind: 'utilization', target, unit: capacity }] : target;
  const meters = aims.map(meterOf);
  // It does not scale to zero.
  const bounds = { min: Math.min(max, Math.max(1, min)), max };
  const [period, averaged] = [ticksIn(HPA_PERIOD, workload), ticksIn(HPA_AVERAGING, workload)];
  const behave = hpaBehavior({ initial, ...bounds }, behavior);
  return supplyOf(workload, initial, (index, count, ready) => {
    if (count < bounds.min || count > max) return clampCount(count, bounds);
    if (index === 0 || index % period !== 0 || ready === 0) return count;
    let total = 0;
    for (let seen = Math.max(0, index - averaged); seen < index; seen++) total += load[seen] as number;
    const mean = total / Math.min(index, averaged);
    let proposal = 0;
    for (const meter of meters)
      proposal = Math.max(proposal, propose(count, meter(mean, count, ready), behavior) ?? count);
    return behave(count, proposal, index * tick);
  });
}
