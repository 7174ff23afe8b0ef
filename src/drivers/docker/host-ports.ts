import { FatalDriverError, type OperationContext } from '../driver.js';
import type { Connection } from './connection.js';
import { HOST_PORTS_LABEL, listSchema, OWNER_LABEL, ownerOf } from './container.js';
import type { DockerDriverSpec } from './definition.js';

/** By engine, the latest creation on its host network. The next one waits for it, and so sees its container. */
const latest = new Map<string, Promise<unknown>>();

async function demandFreePorts(
  docker: Connection,
  ports: string[],
  { deployment, instance }: OperationContext,
): Promise<void> {
  const query = { all: 'true', filters: JSON.stringify({ label: [OWNER_LABEL] }) };
  const listed = docker.read(await docker.call('GET', '/containers/json', { query }), listSchema);
  for (const { State, HostConfig, Labels } of listed) {
    if (HostConfig?.NetworkMode !== 'host' || ['exited', 'dead'].includes(State)) continue;
    // One that 0.1.0 made does not say which ports it has.
    const isSibling = Labels?.[OWNER_LABEL] === ownerOf(deployment) && Labels['tidemark.node'] === instance.node;
    const taken = Labels?.[HOST_PORTS_LABEL]?.split(',') ?? (isSibling ? ports : []);
    const port = ports.find((each) => taken.includes(each));
    if (port === undefined) continue;
    const holder = isSibling ? Labels['tidemark.instance'] : 'another container';
    throw new FatalDriverError(
      `port ${port} of the host's network belongs to ${holder}; leave "network: host" out, and Docker gives each its own`,
    );
  }
}

/**
 * Runs `create` unless another instance has one of the ports on the host's network. A second container there would pass
 * the health check by the first one's answers, and then die.
 */
export function withHostPorts<T>(
  docker: Connection,
  { network, ports }: DockerDriverSpec,
  context: OperationContext,
  create: () => Promise<T>,
): Promise<T> {
  if (network !== 'host' || ports.length === 0) return create();
  const { name } = docker.endpoint;
  const turn = Promise.allSettled([latest.get(name)])
    .then(() => demandFreePorts(docker, ports, context))
    .then(create);
  latest.set(name, turn);
  return turn;
}
