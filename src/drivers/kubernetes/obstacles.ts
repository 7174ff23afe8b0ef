import * as z from 'zod';
import { pageOf } from './cluster.js';
import { groupOf } from './definition.js';
import type { Workload } from './workload.js';

/* What would keep Tidemark from scaling a workload alone. */

const named = z.object({ kind: z.string(), name: z.string() });
const hpaPage = pageOf(
  z.object({
    metadata: z.object({ name: z.string(), ownerReferences: z.array(named).nullish() }),
    spec: z.object({ scaleTargetRef: named }),
  }),
);
const reviewSchema = z.object({ status: z.object({ allowed: z.boolean() }) });

async function otherScalers({ cluster, namespace, spec }: Workload): Promise<string[]> {
  const call = {
    path: `/apis/autoscaling/v1/namespaces/${encodeURIComponent(namespace)}/horizontalpodautoscalers`,
    permission: `"list" on horizontalpodautoscalers in API group "autoscaling", namespace "${namespace}"`,
    missing: 'the HorizontalPodAutoscalers cannot be listed',
  };
  return (await cluster.list(call, hpaPage))
    .filter(({ spec: { scaleTargetRef: target } }) => target.kind === spec.kind && target.name === spec.name)
    .map(({ metadata }) => {
      // KEDA would make its HPA again.
      const owner = metadata.ownerReferences?.find(({ kind }) => kind === 'ScaledObject');
      const { kind, name } = owner ?? { kind: 'HorizontalPodAutoscaler', name: metadata.name };
      return `${kind} ${namespace}/${name} still scales it; run "kubectl -n ${namespace} delete ${owner ? 'scaledobject' : 'hpa'} ${name}"`;
    });
}

/** Where the cluster will not say, the first write will. */
async function missingRights({ cluster, namespace, resource, spec }: Workload): Promise<string[]> {
  const group = groupOf(spec.api_version);
  const resourceAttributes = { verb: 'update', group, resource, subresource: 'scale', namespace, name: spec.name };
  const call = {
    path: '/apis/authorization.k8s.io/v1/selfsubjectaccessreviews',
    review: { apiVersion: 'authorization.k8s.io/v1', kind: 'SelfSubjectAccessReview', spec: { resourceAttributes } },
    permission: '"create" on selfsubjectaccessreviews',
    missing: 'rights cannot be reviewed',
  };
  const answer = await cluster.call(call, reviewSchema).catch(() => undefined);
  return answer?.status.allowed === false
    ? [`RBAC must allow "update" on ${resource}/scale in API group "${group}", namespace "${namespace}"`]
    : [];
}

/** Rights come first, so that nobody deletes the HPA before Tidemark can write. */
export async function obstaclesTo(workload: Workload): Promise<string[]> {
  return [...(await missingRights(workload)), ...(await otherScalers(workload))];
}
