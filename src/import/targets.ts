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
      "It uses the server's own kubeconfig or service account; docs/drivers.md has other ways in.",
      'Remove the present autoscaler before you apply this, or the two will undo each other.',
    ],
  };
}

export interface GroupReference {
  name: string | undefined;
  launchTemplate: string | undefined;
  subnet: string | undefined;
  region: string | undefined;
}

export function groupTarget({ name, launchTemplate, subnet, region }: GroupReference): Target {
  const env = { GROUP: name, LAUNCH_TEMPLATE: launchTemplate, SUBNET: subnet, AWS_DEFAULT_REGION: region };
  const missing = Object.entries(env).flatMap(([key, value]) => (value === undefined ? key : []));
  const script = ['sh', 'instance.sh'];
  return {
    name: name ?? 'group',
    keys: { timeout: '15m', driver: { type: 'script', create: script, start: script, delete: script, env } },
    comments: [
      'Copy examples/aws/instance.sh beside this file. It needs the AWS CLI, and credentials, on the server.',
      'It launches instances of its own, in one subnet, and does not take over those that the group has now.',
      'Prepare the group as examples/aws/tidemark.yaml says, and add a heal policy to replace dead instances.',
      ...(missing.length > 0 ? [`Add ${missing.join(', ')} to env: the files do not say.`] : []),
    ],
  };
}
