import { driverSchema } from '../model/driver-spec.js';
import type { Target } from './draft.js';

/* The driver for each kind of thing that other scalers scale. */

export interface WorkloadReference {
  apiVersion: string;
  kind: string;
  name: string;
  namespace: string | undefined;
}

export function workloadTarget({ apiVersion, kind, name, namespace }: WorkloadReference): Target {
  const api_version = apiVersion === 'apps/v1' ? undefined : apiVersion;
  return {
    name,
    keys: { driver: { type: 'kubernetes', api_version, kind, name, namespace } },
    comments: [
      "It uses the server's own kubeconfig or service account; docs/kubernetes.md has its Role, and other ways in.",
      ...(namespace === undefined
        ? ["The files name no namespace, so it is that of the server's kubeconfig or pod."]
        : []),
      'Apply this with --shadow, or remove the present autoscaler first, or the two will undo each other.',
    ],
  };
}

export interface GroupReference {
  name: string | undefined;
  region: string | undefined;
}

export function groupTarget(reference: GroupReference): Target {
  const driver = { type: 'aws_asg', name: 'group', region: 'us-east-1' };
  const guessed: string[] = [];
  for (const key of ['name', 'region'] as const) {
    const value = reference[key];
    if (value !== undefined && driverSchema().safeParse({ ...driver, [key]: value }).success) driver[key] = value;
    else guessed.push(key);
  }
  return {
    name: driver.name,
    keys: { driver },
    comments: [
      "It uses the server's own AWS credentials; docs/aws.md has the packages to install, and other ways in.",
      "Remove the group's own policies and scheduled actions before you apply this, or the two will undo each other.",
      ...(guessed.length > 0
        ? [`Correct the driver's ${guessed.join(' and ')}: the files give none that AWS takes.`]
        : []),
    ],
  };
}
