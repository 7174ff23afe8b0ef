import * as z from 'zod';
import { listNames } from '../../util/text.js';
import { FatalDriverError, type InstanceChoice } from '../driver.js';
import type { Cluster } from './cluster.js';
import { DELETION_COST, type Pod, readinessOf } from './pods.js';

/*
 * A ReplicaSet removes the pods that are not ready, and then those with the lowest deletion cost.
 * A StatefulSet removes those with the highest ordinals, whatever they cost.
 */

/** Below any cost that a user is likely to set, and telling, so that Tidemark's own can be taken off again. */
const CHOSEN = '-2147480000';

const FIRST_MINOR_WITH_COST = 22;

const versionSchema = z.object({ gitVersion: z.string().default('') });

/** An older cluster stores the annotation and ignores it. One that will not say its version is taken for a newer one. */
export async function demandDeletionCost(cluster: Cluster): Promise<void> {
  const call = { path: '/version', permission: '"get" on /version', missing: 'it has no version' };
  const { gitVersion } = await cluster.call(call, versionSchema).catch((error: unknown) => {
    if (error instanceof FatalDriverError) return { gitVersion: '' };
    throw error;
  });
  const minor = Number(/^v1\.(\d+)/.exec(gitVersion)?.[1]);
  if (minor < FIRST_MINOR_WITH_COST)
    throw new FatalDriverError(
      `Kubernetes 1.${minor} ignores a pod's deletion cost, which needs 1.${FIRST_MINOR_WITH_COST}`,
    );
}

/** Says why a pod that must stay might go all the same. `pods` are those that are not yet terminating. */
export function endangered(
  kind: string,
  pods: readonly Pod[],
  replicas: number,
  choice: InstanceChoice,
): string | undefined {
  const [keep, remove] = [new Set(choice.keep), new Set(choice.remove)];
  const kept = pods.filter(({ metadata }) => keep.has(metadata.name));
  const names = (some: readonly Pod[]): string =>
    listNames(
      some.map(({ metadata }) => metadata.name),
      5,
    );
  if (kept.length === 0 || pods.length <= replicas) return undefined;
  if (kind === 'StatefulSet') {
    const ordinal = ({ metadata }: Pod): number => Number(/\d+$/.exec(metadata.name)?.[0]);
    const first = Math.min(...pods.map(ordinal));
    const going = kept.filter((pod) => ordinal(pod) >= first + replicas);
    return going.length > 0 ? `${names(going)} must stay, and a StatefulSet removes its highest ordinals` : undefined;
  }
  const owners = new Set(
    pods.flatMap(({ metadata }) => metadata.ownerReferences?.find((each) => each.controller)?.name ?? []),
  );
  if (owners.size > 1)
    return `${names(kept)} must stay, and during a rollout each ReplicaSet removes some of its own pods`;
  const unready = kept.filter((pod) => readinessOf(pod) !== 'ready');
  if (unready.length > 0) return `${names(unready)} must stay, and Kubernetes removes pods that are not ready first`;
  const first = pods.filter((pod) => remove.has(pod.metadata.name) || readinessOf(pod) !== 'ready');
  return first.length < pods.length - replicas
    ? `the pods have changed, and ${names(kept)} might be removed`
    : undefined;
}

/** By pod, a merge patch. One that an earlier scale-in chose, and that is still there, gets its cost taken off. */
export function costPatches(pods: readonly Pod[], choice: InstanceChoice): [pod: string, patch: object][] {
  const remove = new Set(choice.remove);
  return pods
    .filter(({ metadata }) => remove.has(metadata.name) !== (metadata.annotations?.[DELETION_COST] === CHOSEN))
    .map(({ metadata: { name } }) => [
      name,
      { metadata: { annotations: { [DELETION_COST]: remove.has(name) ? CHOSEN : null } } },
    ]);
}
