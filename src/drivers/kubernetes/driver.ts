import { homedir } from 'node:os';
import type { KubernetesDriverSpec } from '../../model/driver-spec.js';
import type { DeploymentRecord } from '../../model/records.js';
import { digestOf } from '../../model/target-address.js';
import type { Clock } from '../../util/clock.js';
import { type CountDriver, withFacts } from '../driver.js';
import type { Host } from '../launch.js';
import { type Access, inClusterAccess, type Surroundings, sourceOf } from './access.js';
import { Cluster } from './cluster.js';
import { kubeconfigAccess } from './kubeconfig.js';
import { Workload } from './workload.js';

function ownSurroundings({ baseDir }: Pick<DeploymentRecord, 'baseDir'>): Surroundings {
  const serviceAccountFolder = '/var/run/secrets/kubernetes.io/serviceaccount';
  return { env: process.env, home: homedir(), folder: baseDir ?? '.', serviceAccountFolder };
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
  deployment: Pick<DeploymentRecord, 'baseDir'>,
  { outbound }: Pick<Host, 'outbound'>,
  clock: Clock,
  surroundings?: Surroundings,
): CountDriver {
  // Files are read anew for each call, so that a changed one is used at once.
  const open = async (signal: AbortSignal, patient: boolean): Promise<[Cluster, namespace: string]> => {
    const access = await accessFor(spec, surroundings ?? ownSurroundings(deployment), clock);
    const cluster = new Cluster(access, spec.request_timeout, outbound, clock, signal, patient);
    return [cluster, spec.namespace ?? access.namespace ?? 'default'];
  };
  return {
    kind: 'count',
    emptiesOnDelete: spec.on_delete === 'zero',
    atomic: true,
    identify: async () => digestOf(spec),
    async setCount({ to, expected }, signal) {
      let cluster: Cluster | undefined;
      try {
        const [opened, namespace] = await open(signal, true);
        cluster = opened;
        await (await Workload.find(cluster, spec, namespace)).setReplicas(to, expected);
      } catch (error) {
        // The reason for an abort is shared with other calls, so it cannot carry this one's facts.
        if (signal.aborted || !(error instanceof Error)) throw error;
        throw withFacts(error, { unchanged: !cluster?.writes });
      }
    },
    status: {
      interval: spec.status_interval,
      async read(signal) {
        const [cluster, namespace] = await open(signal, false);
        const status = await (await Workload.find(cluster, spec, namespace)).status();
        // A listing that was called off has not failed.
        signal.throwIfAborted();
        return status;
      },
    },
  };
}
