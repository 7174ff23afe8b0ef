import { querySchema } from '../model/query-spec.js';
import { durationText } from '../util/duration.js';
import { own } from '../util/text.js';
import type { Metric, Part } from './draft.js';

/* The metrics that Kubernetes and AWS measure themselves. Those that no source reads are pushed. */

export interface PodResource {
  resource: string;
  /** Absent for the whole pod. */
  container: string | undefined;
  /** Whether it is a percent of the request. */
  isShare: boolean;
}

const UNITS: Record<string, string> = { cpu: 'cores', memory: 'bytes' };

export function resourceMetric({ resource, container, isShare }: PodResource): Metric {
  const unit = own(UNITS, resource);
  const measure = isShare ? resource : `${resource}_${unit ?? 'units'}`;
  const name = container === undefined ? measure : `${container}_${measure}`;
  if (unit) return { name, scope: 'instance', podMetric: { metric: measure, container } };
  const user = container === undefined ? 'the pod' : `its container ${container}`;
  const send = `the ${resource} that ${user} uses${isShare ? ', as a percent of its request' : ''}, under the pod's name`;
  return { name, scope: 'instance', send };
}

const OF_INSTANCES: Record<string, [name: string, send: string]> = {
  CPUUtilization: ['cpu', 'its CPU use, in percent'],
  NetworkIn: ['network_in', 'the bytes that it receives in a minute'],
  NetworkOut: ['network_out', 'the bytes that it sends in a minute'],
  RequestCountPerTarget: ['requests', 'the requests that it gets from the load balancer in a minute'],
};

/** By its name in CloudWatch. Undefined where it is not one that each instance can measure. */
export function instanceMetric(cloudWatchName: string): Metric | undefined {
  const [name, send] = own(OF_INSTANCES, cloudWatchName) ?? [];
  return name === undefined ? undefined : { name, scope: 'instance', send };
}

/** A point stands for a whole period, so three polls must fit well within one. */
export function cloudWatchInterval(period: number): number {
  return Math.min(60, Math.ceil(period / 6));
}

/** @param series The keys of a query that say what it reads. It is pushed without them, or where the source refuses them. */
export function cloudWatchMetric(name: string, description: string, period: number, series?: Part): Metric {
  const times = { period: durationText(period), interval: durationText(cloudWatchInterval(period)) };
  const query = series && { ...series, ...times };
  const send = `CloudWatch's ${description}, over ${times.period}`;
  return { name, scope: 'node', send, ...(query && querySchema().safeParse(query).success && { query }) };
}

/** By default a point is read again while no newer one comes, and one high point would then pass for several. */
export function withoutRepeats(metric: Metric, period: number): Metric {
  const query = metric.query && { ...metric.query, delay: '1m', max_age: durationText(60 + period) };
  return query && querySchema().safeParse(query).success ? { ...metric, query } : metric;
}
