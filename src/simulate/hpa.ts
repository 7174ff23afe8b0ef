/* The rules of the Kubernetes Horizontal Pod Autoscaler, on sums over pods rather than on each. */

export interface Pods {
  /** Those that are ready and have a sample, with their total usage and request. */
  ready: number;
  usage: number;
  request: number;
  /** Those that are ready without a sample. */
  missing: number;
  missingRequest: number;
  /** Those that are pending or starting. */
  unready: number;
  unreadyRequest: number;
}

/** The HPA's four kinds of target: a percent of request, a mean per pod, one figure, and one figure per pod. */
export type HpaMetric =
  | { kind: 'utilization' | 'podAverage'; target: number; pods: Pods }
  | { kind: 'value'; target: number; value: number; readyPods: number }
  | { kind: 'totalPerPod'; target: number; value: number };

export interface RatePolicy {
  type: 'pods' | 'percent';
  value: number;
  period: number;
}

/** One direction of an HPA's `behavior`. Times are seconds. */
export interface HpaRules {
  window: number;
  policies: RatePolicy[];
  select: 'max' | 'min' | 'disabled';
  /** A share, from 0. */
  tolerance: number;
}

export type HpaBehavior = Record<'up' | 'down', HpaRules>;

/** A HorizontalPodAutoscaler of any version, with its defaults filled in. */
export interface HpaSettings {
  workload: { apiVersion: string; kind: string; name: string; namespace: string | undefined };
  min: number;
  max: number;
  /** A target is a percent for `utilization`, and else in the metric's own unit: cores for CPU, bytes for memory. */
  metrics: { name: string; kind: HpaMetric['kind']; target: number }[];
  behavior: HpaBehavior;
}

const WHOLE_COUNT: RatePolicy = { type: 'percent', value: 100, period: 15 };
export const DEFAULT_BEHAVIOR: HpaBehavior = {
  up: { window: 0, policies: [{ type: 'pods', value: 4, period: 15 }, WHOLE_COUNT], select: 'max', tolerance: 0.1 },
  down: { window: 300, policies: [WHOLE_COUNT], select: 'max', tolerance: 0.1 },
};

/** A proposal, or a change of the count, at a time. */
export interface Stamped {
  time: number;
  replicas: number;
}

function inBand(ratio: number, { up, down }: HpaBehavior): boolean {
  return ratio >= 1 - down.tolerance && ratio <= 1 + up.tolerance;
}

function replicasForPods(
  current: number,
  pods: Pods,
  target: number,
  percent: boolean,
  behavior: HpaBehavior,
): number | undefined {
  const { ready, usage, request, missing, unready } = pods;
  if (ready === 0) return undefined;
  const ratio = Math.trunc(percent ? (100 * usage) / request : usage / ready) / target;
  const growing = ratio > 1;
  if (missing === 0 && !(growing && unready > 0)) return inBand(ratio, behavior) ? current : Math.ceil(ratio * ready);

  // Pods without a figure are given the one that argues most against moving.
  const assumed = percent ? (pods.missingRequest * Math.max(100, target)) / 100 : missing * target;
  const allUsage = usage + (ratio < 1 ? assumed : 0);
  const allRequest = request + pods.missingRequest + (growing ? pods.unreadyRequest : 0);
  const counted = ready + missing + (growing ? unready : 0);
  const cautious = Math.trunc(percent ? (100 * allUsage) / allRequest : allUsage / counted) / target;
  if (ratio === 1 || inBand(cautious, behavior) || cautious > 1 !== growing) return current;
  const replicas = Math.ceil(cautious * counted);
  return growing ? Math.max(current, replicas) : Math.min(current, replicas);
}

/** What one metric proposes; undefined where it has no sample. */
export function propose(current: number, metric: HpaMetric, behavior = DEFAULT_BEHAVIOR): number | undefined {
  switch (metric.kind) {
    case 'value': {
      const ratio = metric.value / metric.target;
      return inBand(ratio, behavior) ? current : Math.ceil(ratio * metric.readyPods);
    }
    case 'totalPerPod':
      return inBand(metric.value / (metric.target * current), behavior)
        ? current
        : Math.ceil(metric.value / metric.target);
    default:
      return replicasForPods(current, metric.pods, metric.target, metric.kind === 'utilization', behavior);
  }
}

/** Moves only as far as every proposal of that direction's window agrees. */
export function stabilize(
  current: number,
  proposal: number,
  history: readonly Stamped[],
  windows: { up: number; down: number },
  now: number,
): number {
  let lowest = proposal;
  let highest = proposal;
  for (const { time, replicas } of history) {
    if (replicas < lowest && now - time < windows.up) lowest = replicas;
    if (replicas > highest && now - time < windows.down) highest = replicas;
  }
  return Math.min(highest, Math.max(lowest, current));
}

/** Applies the selected one of the direction's policies, and then the bounds. `changes` are signed. */
export function limitRate(
  current: number,
  desired: number,
  policies: readonly RatePolicy[],
  changes: readonly Stamped[],
  { min, max }: { min: number; max: number },
  now: number,
  select: HpaRules['select'] = 'max',
): number {
  if (select === 'disabled') return current;
  const up = desired > current;
  const limits = policies.map(({ type, value, period }) => {
    let start = current;
    for (const { time, replicas } of changes) if (now - time < period) start -= replicas;
    if (type === 'pods') return up ? start + value : start - value;
    return up ? Math.ceil(start * (1 + value / 100)) : Math.trunc(start * (1 - value / 100));
  });
  const limit = up === (select === 'max') ? Math.max(...limits) : Math.min(...limits);
  return up ? Math.min(desired, Math.max(current, limit), max) : Math.max(desired, Math.min(current, limit), min);
}
