import type { InstanceRecord } from '../../model/records.js';
import type { DriverContext } from '../definition.js';
import type { InstanceCode, Operation } from '../driver.js';
import { HALF_STOPPED, isLeaving, stagesOf } from '../progress.js';
import { Connection, endpointOf } from './connection.js';
import {
  containerName,
  containerSchema,
  hasMoved,
  type Listed,
  listSchema,
  OWNER_LABEL,
  ownerOf,
  portsIn,
  propertiesOf,
} from './container.js';
import type { DockerDriverSpec } from './definition.js';
import { ensureImage } from './images.js';
import { Keeper } from './keeper.js';

function listedFault(record: InstanceRecord, container: Listed | undefined): string | undefined {
  if (!container) return 'its container is gone';
  if (isLeaving(stagesOf(record))) return HALF_STOPPED;
  const { State, Status } = container;
  // Docker calls a paused container unhealthy, but someone meant it to be paused.
  const isSick = ['exited', 'dead'].includes(State) || (State === 'running' && Status.includes('(unhealthy)'));
  return isSick ? `Docker says of its container: ${Status}` : undefined;
}

export function dockerDriver(spec: DockerDriverSpec, driver: DriverContext): InstanceCode {
  const { deployment, host } = driver;
  const connect = (signal: AbortSignal): Connection =>
    new Connection(endpointOf(spec, process.env), spec, host.outbound, signal);
  const operation =
    (name: 'start' | 'stop' | 'delete'): Operation =>
    async (context) =>
      new Keeper(connect(context.signal), spec, driver, context)[name]();

  const faults: InstanceCode['faults'] = async (instances, signal, moved) => {
    const docker = connect(signal);
    const query = { all: 'true', filters: JSON.stringify({ label: [`${OWNER_LABEL}=${ownerOf(deployment)}`] }) };
    const listed = docker.read(await docker.call('GET', '/containers/json', { query }), listSchema);
    const byName = new Map(listed.flatMap((container) => container.Names.map((name) => [name, container] as const)));
    const found = new Map<string, string>();
    for (const record of instances) {
      const name = containerName(deployment, record);
      const container = byName.get(`/${name}`);
      const fault = listedFault(record, container);
      if (fault) found.set(record.instance, fault);
      if (fault || !container || !hasMoved(record.properties, container)) continue;
      // What the hooks told of the old address must be undone, and a replacement runs both of them.
      if (spec.hooks) found.set(record.instance, 'its container has another address than its hooks were told');
      else {
        const now = docker.read(await docker.call('GET', `/containers/${name}/json`), containerSchema);
        const made = { ports: portsIn(record.properties), network: container.HostConfig?.NetworkMode };
        if (now.State.Status === 'running') await moved?.(record, propertiesOf(made, docker.endpoint, now));
      }
    }
    return found;
  };

  return {
    operations: {
      create: async ({ signal }) => ensureImage(connect(signal), spec),
      start: operation('start'),
      stop: operation('stop'),
      delete: operation('delete'),
    },
    faults,
  };
}
