import { clampCount } from '../model/rule-set.js';
import type { Supply, Workload } from './closed-loop.js';
import { type HpaMetric, limitRate, type Pods, propose, type RatePolicy, type Stamped, stabilize } from './hpa.js';
import { demandOf, ticksIn } from './workload.js';

export interface Bounds {
  initial: number;
  min: number;
  max: number;
}

export const HPA_PERIOD = 15;
const HPA_AVERAGING = 60;
const HPA_WINDOWS = { up: 0, down: 300 };
const HPA_UP: RatePolicy[] = [
  { type: 'pods', value: 4, period: 15 },
  { type: 'percent', value: 100, period: 15 },
];
const HPA_DOWN: RatePolicy[] = [{ type: 'percent', value: 100, period: 15 }];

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

/** The defaults of the HPA's `behavior` block, which make the next count of each period's proposal. */
export function hpaBehavior({ initial, ...bounds }: Bounds): (count: number, proposal: number, now: number) => number {
  const proposals: Stamped[] = [{ time: 0, replicas: initial }];
  // Its rate limits look back no further than one of its own periods.
  const changes: Stamped[] = [];
  return (count, proposal, now) => {
    const desired = stabilize(count, proposal, proposals, HPA_WINDOWS, now);
    // With no window for going up, a proposal no higher than a later one never matters again.
    while (proposals.length > 0 && (proposals[proposals.length - 1] as Stamped).replicas <= proposal) proposals.pop();
    proposals.push({ time: now, replicas: proposal });
    if (now - (proposals[0] as Stamped).time >= HPA_WINDOWS.down) proposals.shift();
    if (desired === count) return count;
    const next = limitRate(count, desired, desired > count ? HPA_UP : HPA_DOWN, changes, bounds, now);
    changes[0] = { time: now, replicas: next - count };
    return next;
  };
}

/** The HPA with its default behaviour. `target` is a percent of capacity, which the load that it sees may exceed. */
export function hpa(workload: Workload, { initial, min, max }: Bounds, target: number): Supply {
  const { load, tick, capacity } = workload;
  // It does not scale to zero.
  const bounds = { min: Math.min(max, Math.max(1, min)), max };
  const [period, averaged] = [ticksIn(HPA_PERIOD, workload), ticksIn(HPA_AVERAGING, workload)];
  const pods: Pods = { ready: 0, usage: 0, request: 0, missing: 0, missingRequest: 0, unready: 0, unreadyRequest: 0 };
  const metric: HpaMetric = { kind: 'utilization', target, pods };
  const behave = hpaBehavior({ initial, ...bounds });
  return supplyOf(workload, initial, (index, count, ready) => {
    if (count < bounds.min) return bounds.min;
    if (index === 0 || index % period !== 0) return count;
    const now = index * tick;
    let total = 0;
    for (let seen = Math.max(0, index - averaged); seen < index; seen++) total += load[seen] as number;
    // In thousandths of an instance, as Kubernetes counts.
    pods.usage = Math.round((1000 * total) / Math.min(index, averaged) / capacity);
    pods.ready = ready;
    pods.request = 1000 * ready;
    pods.unready = count - ready;
    pods.unreadyRequest = 1000 * pods.unready;
    const proposal = propose(count, metric);
    return proposal === undefined ? count : behave(count, proposal, now);
  });
}
