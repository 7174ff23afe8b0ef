import * as z from 'zod';
import { normalUrl, ON_DELETE_NOTE, pem, REQUEST_TIMEOUT_NOTE } from '../../model/driver-parts.js';
import { httpUrl, mapping, plainText, positiveDuration, scalarText } from '../../model/schema-parts.js';
import { orSecret, type Revealed } from '../../model/secret-text.js';
import type { CountDefinition } from '../definition.js';

/** These become parts of a URL path. */
export const kubernetesName = z
  .string()
  .regex(/^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$/, 'must be lower-case letters, digits, "-" and "."');

/** The keys that say which cluster to reach, and as whom. */
export const clusterKeys = {
  namespace: kubernetesName.optional(),
  kubeconfig: plainText.min(1).optional(),
  context: plainText.min(1).optional(),
  in_cluster: z.boolean().default(false),
  server: orSecret(httpUrl).optional(),
  token: orSecret(scalarText).optional(),
  ca: pem.optional(),
};

type ClusterKeys = z.output<z.ZodObject<typeof clusterKeys>>;
export type ClusterSpec = Revealed<ClusterKeys>;

export const CLUSTER_NOTES = {
  namespace: "The pods' namespace. Default: the context's or the service account's, else default.",
  kubeconfig: 'A kubeconfig file on the server.',
  context: "The kubeconfig's context. Default: its current one.",
  in_cluster: "Use the service account of the server's own pod.",
  server: "The API server's address. With it, none of the server's own files or credentials is used.",
  token: 'A bearer token, for "server".',
  ca: 'The PEM certificate to trust, for "server".',
};

export const OWN_CREDENTIALS = "uses the server's own Kubernetes credentials";

export function checkClusterKeys(spec: ClusterKeys, context: z.RefinementCtx): void {
  const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  const [first, second] = [
    spec.kubeconfig ? ('kubeconfig' as const) : ('context' as const),
    'in_cluster' as const,
    'server' as const,
  ].filter((key) => spec[key]);
  if (second) refuse(second, `${first} and ${second} each say which cluster to use; give one`);
  for (const key of ['token', 'ca'] as const) if (spec[key] !== undefined && !spec.server) refuse(key, 'needs server');
}

const schema = mapping({
  type: z.literal('kubernetes'),
  /** These three are a HorizontalPodAutoscaler's `scaleTargetRef`. */
  api_version: z
    .string()
    .regex(/^([a-z0-9][a-z0-9.-]*\/)?[a-z][a-z0-9-]*$/, 'must be a group and version such as apps/v1')
    .default('apps/v1'),
  kind: z
    .string()
    .regex(/^[A-Za-z][A-Za-z0-9-]*$/, 'must be a kind such as Deployment')
    .default('Deployment'),
  name: kubernetesName,
  ...clusterKeys,
  request_timeout: positiveDuration.default(30),
  status_interval: positiveDuration.default(10),
  on_delete: z.enum(['zero', 'keep']).default('keep'),
}).superRefine(checkClusterKeys);

export type KubernetesDriverSpec = Revealed<z.output<typeof schema>>;

export function groupOf(apiVersion: string): string {
  return apiVersion.replace(/\/?[^/]*$/, '');
}

export const kubernetesDefinition: CountDefinition<typeof schema> = {
  type: 'kubernetes',
  scales: 'count',
  schema,
  notes: {
    kubernetes: {
      keys: {
        type: 'kubernetes sets the replicas of anything that has a scale subresource.',
        api_version: "The target's group and version, as in a HorizontalPodAutoscaler's scaleTargetRef.",
        kind: { description: "The target's kind.", examples: ['Deployment', 'StatefulSet'] },
        name: "The target's name.",
        ...CLUSTER_NOTES,
        request_timeout: REQUEST_TIMEOUT_NOTE,
        status_interval: 'The time between reads of the count and the ready pods.',
        on_delete: ON_DELETE_NOTE,
      },
    },
  },
  starter: `type: kubernetes # sets the replicas of anything with a scale subresource; remove its own autoscaler first
kind: Deployment
name: web # put your workload's name here
namespace: default
# context: production # of the server's kubeconfig`,
  shown: ['on_delete', 'api_version', 'kind', 'name', 'namespace'],
  power: ({ server }) => (server === undefined ? OWN_CREDENTIALS : undefined),
  address({ name, namespace, kind, api_version, server, kubeconfig, context, in_cluster }) {
    // Every version of an API group serves the same objects.
    const group = groupOf(api_version);
    return { name, namespace, kind, api_version: group, server: normalUrl(server), kubeconfig, context, in_cluster };
  },
  removesHighest: ({ kind }) => kind === 'StatefulSet',
  calls: (spec) => ({ emptiesOnDelete: spec.on_delete === 'zero', atomic: true, statusInterval: spec.status_interval }),
  load: async () => (await import('./driver.js')).kubernetesDriver,
};
