import { LIMITS } from '../model/limits.js';
import type { Json, JsonObject } from '../util/json.js';
import type { Field } from './field.js';
import { toName, unusedName } from './writing.js';

/** The seconds between samples that the policies' windows are made for. */
export const PUSH_INTERVAL = 10;

/** The metrics API has averaged a pod's use already, and the HPA acts on it each 15 s. */
const OF_PODS = { interval: '5s', window: '15s' };

/** A mapping of the document. Keys without a value are left out. */
export type Part = { [key: string]: Json | Part | Part[] | undefined };

/** What a policy reads: a query's result, a pod's use of a resource, or what the user has to send. */
export interface Metric {
  name: string;
  scope: 'node' | 'instance';
  query?: Part;
  /** One of a queue's figures, in place of its whole depth. */
  figure?: 'waiting' | 'active' | 'added';
  /** An entry of what `pod_metrics` keeps. */
  podMetric?: { metric: string; container: string | undefined };
  /** What it is, should it have to be pushed, to end the sentence "Send NAME: ". */
  send?: string;
}

/** What is scaled, as the node's keys, with what the user must do before applying them. */
export interface Target {
  name: string;
  keys: Part;
  comments: string[];
}

export interface Bounds {
  initial?: number;
  min: number;
  max: number;
}

export function replicas(field: Field, least = 0): number {
  const count = field.whole(least);
  if (count > LIMITS.instancesPerNode) field.note(`lowered to ${LIMITS.instancesPerNode}, the most that a node has`);
  return Math.min(count, LIMITS.instancesPerNode);
}

/** A step has five digits at most. */
export function percentStep(percent: number): string {
  return `${Math.min(percent, 99_999)}%`;
}

/** One scaler, on its way to being a node and its group. */
export class Draft {
  readonly queries: Record<string, Part> = {};
  readonly policies: Record<string, Part> = {};
  /** What to send, by the first policy that reads it. */
  readonly pushes: { policy: string; origin: Field; message: string }[] = [];
  readonly group: Part = { cooldown: '0s' };
  private readonly podMetrics: (string | Part)[] = [];
  private readonly metrics: Record<string, string> = {};

  constructor(
    readonly origin: Field,
    readonly target: Target,
    readonly bounds: Bounds,
  ) {}

  addPolicy(name: string, policy: Part): string {
    if (Object.keys(this.policies).length === LIMITS.policiesPerNode)
      this.origin.refuse(`it needs more than the ${LIMITS.policiesPerNode} policies that a node may have`);
    const free = unusedName(toName(name, 'policy'), this.policies);
    this.policies[free] = policy;
    return free;
  }

  /** Adds a policy that reads `metric`. Different metrics of one name are numbered. */
  addReader(origin: Field, name: string, metric: Metric, { type, ...keys }: Part): void {
    const identity = JSON.stringify(metric);
    const known = Object.keys(this.metrics).find((each) => this.metrics[each] === identity);
    // A dot would make a query's name look like another's figure, and Tidemark's own metrics begin "tidemark.".
    const free = known ?? unusedName(toName(metric.name.replaceAll('.', '_'), 'metric'), this.metrics);
    this.metrics[free] = identity;
    if (metric.query) this.queries[free] = metric.query;
    const { scope, figure, send, query, podMetric } = metric;
    if (podMetric && !known) this.podMetrics.push(free === podMetric.metric ? free : { ...podMetric, as: free });
    const policy = this.addPolicy(name, {
      type,
      metric: figure ? `${free}.${figure}` : free,
      scope,
      ...keys,
      ...(podMetric && { window: OF_PODS.window }),
    });
    if (send === undefined || query || known) return;
    const sender = scope === 'node' ? 'with no instance' : 'from each instance';
    this.pushes.push({
      policy,
      origin,
      message: `Send "${free}" ${sender}, every ${PUSH_INTERVAL} s or more often: ${send}`,
    });
  }

  /** The node and its group, with every count within the bounds. */
  finish(name: string): { node: JsonObject; group: JsonObject | undefined } {
    const policies = Object.values(this.policies);
    const { min, max, initial } = this.wakeableBounds(policies);
    const within = (count: number): number => Math.min(max, Math.max(min, count));
    for (const policy of policies)
      for (const key of ['min', 'max']) if (typeof policy[key] === 'number') policy[key] = within(policy[key]);
    const instances = { initial: initial === undefined ? undefined : within(initial), min, max };
    const queries = Object.keys(this.queries).length > 0 ? this.queries : undefined;
    const pod_metrics = this.podMetrics.length > 0 ? { keep: this.podMetrics, interval: OF_PODS.interval } : undefined;
    const group = policies.length > 0 ? { members: [name], ...this.group, policies: this.policies } : undefined;
    return JSON.parse(JSON.stringify({ node: { instances, ...this.target.keys, pod_metrics, queries }, group }));
  }

  private wakeableBounds(policies: Part[]): Bounds {
    const wakes = ({ scope, low, min, out, idle_after }: Part): boolean =>
      Boolean(min || idle_after) || (scope === 'node' && !low && (out as Part | undefined)?.select !== 'none');
    if (this.bounds.min > 0 || (this.bounds.max > 0 && policies.some(wakes))) return this.bounds;
    this.origin.note('its minimum is 1 here, not 0, since nothing could wake it from 0');
    return { ...this.bounds, min: 1, max: Math.max(1, this.bounds.max) };
  }
}
