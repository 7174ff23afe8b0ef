import { merge, startCluster } from './kubernetes.js';
import { SERVER_PAIR } from './stand-in.js';

const COST = 'controller.kubernetes.io/pod-deletion-cost';

/** The back end of cluster.ts that needs no server: the stand-in, with a workload's controller. */
export async function standInCluster({ workload, plural, version = 'v1.30.0' }) {
  const { apiVersion, kind, spec } = workload;
  const front = await startCluster({ resource: `${apiVersion}/${plural}`, replicas: spec.replicas, version });
  const { state } = front;
  const heedsCost = Number(version.split('.')[1]) >= 22;
  const podNamed = (name) => state.pods.find(({ metadata }) => metadata.name === name);
  let [made, quota] = [0, Number.POSITIVE_INFINITY];

  const addPod = (name: string, labels, owner?: string) => {
    const metadata = { name, labels, ownerReferences: owner && [{ name: owner, controller: true }] };
    state.pods.push(structuredClone({ metadata, spec: spec.template.spec, status: { phase: 'Pending' } }));
  };
  const isReady = ({ status }) => Number(status.conditions?.some((each) => each.status === 'True') ?? false);
  const costOf = ({ metadata }) => (heedsCost ? Number(metadata.annotations?.[COST] ?? 0) : 0);

  return {
    namespace: 'shop',
    server: front.url,
    token: 'marked-token',
    ca: SERVER_PAIR.cert,
    front,
    heedsCost,
    replicas: async () => state.replicas,
    scale: async (count: number) => void front.setReplicas(count),
    pods: async () => structuredClone(state.pods.filter(({ metadata }) => metadata.labels.app === 'web')),
    patchPod: async (name: string, patch) => void merge(podNamed(name), patch),
    addStranger: async (name: string) => addPod(name, { app: 'other' }),
    terminate: async (name: string) =>
      void merge(podNamed(name), { metadata: { deletionTimestamp: new Date().toISOString() } }),
    startRollout: async () => addPod('web-next', { app: 'web' }, 'web-2'),
    grant: async (rules) => void Object.assign(state, { rules }),
    async limitPods(count: number) {
      quota = count;
    },
    addHpa: async (hpa) => void state.hpas.push({ ...hpa, metadata: { ...hpa.metadata, namespace: 'shop' } }),
    async removeHpa(name: string) {
      state.hpas = state.hpas.filter(({ metadata }) => metadata.name !== name);
    },
    /** As `kubectl get hpa,KIND -o json` prints them. */
    async manifests() {
      const live = merge(structuredClone(workload), {
        metadata: { namespace: 'shop' },
        spec: { replicas: state.replicas },
      });
      return { apiVersion: 'v1', kind: 'List', items: [...state.hpas, live] };
    },
    reconcile() {
      const own = state.pods.filter(
        ({ metadata }) => metadata.ownerReferences?.[0].name === 'web-1' && !metadata.deletionTimestamp,
      );
      // Last in this order go first.
      if (kind !== 'StatefulSet') own.sort((a, b) => isReady(b) - isReady(a) || costOf(b) - costOf(a));
      state.pods = state.pods.filter((each) => own.indexOf(each) < state.replicas);
      for (let count = own.length; count < Math.min(state.replicas, quota); count++)
        addPod(kind === 'StatefulSet' ? `web-${count}` : `web-1-${made++}`, { app: 'web' }, 'web-1');
      const message = `pods "web-1-${made++}" is forbidden: exceeded quota: test, requested: pods=1, used: pods=${quota}, limited: pods=${quota}`;
      state.conditions = state.replicas > quota ? [{ type: 'ReplicaFailure', status: 'True', message }] : [];
    },
  };
}
