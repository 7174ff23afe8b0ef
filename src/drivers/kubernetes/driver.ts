import type { DriverContext } from '../definition.js';
import { type CountCode, withFacts } from '../driver.js';
import type { Surroundings } from './access.js';
import { Cluster } from './cluster.js';
import { accessFor, ownSurroundings } from './connect.js';
import type { KubernetesDriverSpec } from './definition.js';
import { obstaclesTo } from './obstacles.js';
import { Workload } from './workload.js';

export function kubernetesDriver(
  spec: KubernetesDriverSpec,
  { deployment, host: { outbound }, clock }: DriverContext,
  surroundings?: Surroundings,
): CountCode {
  const find = async (signal: AbortSignal, patient: boolean): Promise<Workload> => {
    const access = await accessFor(spec, surroundings ?? ownSurroundings(deployment), clock);
    const cluster = new Cluster(access, spec.request_timeout, outbound, clock, signal, patient);
    return Workload.find(cluster, spec, access.namespace);
  };
  return {
    async setCount({ to, expected, choice }, signal) {
      let workload: Workload | undefined;
      try {
        workload = await find(signal, true);
        await workload.setReplicas(to, expected, choice);
      } catch (error) {
        // The reason for an abort is shared with other calls, so it cannot carry this one's facts.
        if (signal.aborted || !(error instanceof Error)) throw error;
        throw withFacts(error, { unchanged: !workload?.cluster.writes });
      }
    },
    async read(signal) {
      const status = await (await find(signal, false)).status();
      // A listing that was called off has not failed.
      signal.throwIfAborted();
      return status;
    },
    obstacles: async (signal) => obstaclesTo(await find(signal, false)),
  };
}
