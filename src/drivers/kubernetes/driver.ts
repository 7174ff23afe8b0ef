import { homedir } from 'node:os';
import type { DeploymentRecord } from '../../model/records.js';
import type { Clock } from '../../util/clock.js';
import type { DriverContext } from '../definition.js';
import { type CountCode, withFacts } from '../driver.js';
import { type Access, inClusterAccess, type Surroundings, sourceOf } from './access.js';
import { Cluster } from './cluster.js';
import type { KubernetesDriverSpec } from './definition.js';
import { kubeconfigAccess } from './kubeconfig.js';
import { Workload } from './workload.js';

const HOME = homedir();

function ownSurroundings({ baseDir }: Pick<DeploymentRecord, 'baseDir'>): Surroundings {
  const serviceAccountFolder = '/var/run/secrets/kubernetes.io/serviceaccount';
  return { env: process.env, home: HOME, folder: baseDir ?? '.', serviceAccountFolder };
}

async function accessFor(spec: KubernetesDriverSpec, surroundings: Surroundings, clock: Clock): Promise<Access> {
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
      return kubeconfigAccess(source.files, spec.context, clock);
  }
}

export function kubernetesDriver(
  spec: KubernetesDriverSpec,
  { deployment, host: { outbound }, clock }: DriverContext,
  surroundings?: Surroundings,
): CountCode {
  // Files are read anew for each call, so that a changed one is used at once.
  const open = async (signal: AbortSignal, patient: boolean): Promise<[Cluster, namespace: string]> => {
    const access = await accessFor(spec, surroundings ?? ownSurroundings(deployment), clock);
    const cluster = new Cluster(access, spec.request_timeout, outbound, clock, signal, patient);
    return [cluster, spec.namespace ?? access.namespace ?? 'default'];
  };
  return {
    async setCount({ to, expected, choice }, signal) {
      let cluster: Cluster | undefined;
      try {
        const [opened, namespace] = await open(signal, true);
        cluster = opened;
        await (await Workload.find(cluster, spec, namespace)).setReplicas(to, expected, choice);
      } catch (error) {
        // The reason for an abort is shared with other calls, so it cannot carry this one's facts.
        if (signal.aborted || !(error instanceof Error)) throw error;
        throw withFacts(error, { unchanged: !cluster?.writes });
      }
    },
    async read(signal) {
      const [cluster, namespace] = await open(signal, false);
      const status = await (await Workload.find(cluster, spec, namespace)).status();
      // A listing that was called off has not failed.
      signal.throwIfAborted();
      return status;
    },
  };
}
