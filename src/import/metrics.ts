import { durationText } from '../util/duration.js';
import { own } from '../util/text.js';
import type { Metric } from './draft.js';

/* The metrics that Kubernetes and AWS measure themselves. No source reads these, so they are pushed. */

export interface PodResource {
  resource: string;
  /** Absent for the whole pod. */
  container: string | undefined;
  /** Whether it is a percent of the request. */
  isShare: boolean;
}

const UNITS: Record<string, string> = { cpu: 'cores', memory: 'bytes' };

/** @param request What the workload asks for, where it is among the files. */
export function resourceMetric({ resource, container, isShare }: PodResource, request?: string): Metric {
  const unit = own(UNITS, resource) ?? 'units';
  const user = container === undefined ? 'the pod' : `its container ${container}`;
  const measure = isShare ? `as a percent of its request${request ? ` (${request})` : ''}` : `in ${unit}`;
  return {
    name: [container, resource, !isShare && unit].filter(Boolean).join('_'),
    scope: 'instance',
    send: `the ${resource} that ${user} uses, ${measure}, under the pod's name`,
  };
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

export function cloudWatchMetric(name: string, description: string, period: number): Metric {
  return { name, scope: 'node', send: `CloudWatch's ${description}, over ${durationText(period)}` };
}
