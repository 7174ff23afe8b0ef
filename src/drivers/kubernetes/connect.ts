import { homedir } from 'node:os';
import type { DeploymentRecord } from '../../model/records.js';
import { proxyFromEnvironment } from '../../net/proxy-choice.js';
import type { Clock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import { FatalDriverError } from '../driver.js';
import { type Access, inClusterAccess, type Surroundings, sourceOf } from './access.js';
import type { ClusterSpec } from './definition.js';
import { kubeconfigAccess } from './kubeconfig.js';

const HOME = homedir();

export function ownSurroundings({ baseDir }: Pick<DeploymentRecord, 'baseDir'>): Surroundings {
  const serviceAccountFolder = '/var/run/secrets/kubernetes.io/serviceaccount';
  return { env: process.env, home: HOME, folder: baseDir ?? '.', serviceAccountFolder };
}

async function readAccess(spec: ClusterSpec, surroundings: Surroundings, clock: Clock): Promise<Access> {
  const source = sourceOf(spec, surroundings);
  switch (source.kind) {
    case 'given':
      return {
        server: spec.server as string,
        trust: spec.ca,
        credentials: async () => ({ token: spec.token?.trim() }),
      };
    case 'in_cluster':
      return inClusterAccess(surroundings);
    case 'kubeconfig':
      return kubeconfigAccess(source.files, spec.context, surroundings.env, clock);
  }
}

function environmentProxy(server: string, spec: ClusterSpec, { env }: Surroundings): Access['proxy'] {
  try {
    const url = proxyFromEnvironment(server, env);
    // Anyone who may deploy can give `server`, and must not get past the outbound policy by a name.
    return url && { url, looksUp: spec.server === undefined };
  } catch (error) {
    throw new FatalDriverError(messageOf(error));
  }
}

/** Files are read anew each time, so that a changed one is used at once. */
export async function accessFor(
  spec: ClusterSpec,
  surroundings: Surroundings,
  clock: Clock,
): Promise<Access & { namespace: string }> {
  const access = await readAccess(spec, surroundings, clock);
  return {
    ...access,
    proxy: access.proxy ?? environmentProxy(access.server, spec, surroundings),
    namespace: spec.namespace ?? access.namespace ?? 'default',
  };
}
