import { createHash } from 'node:crypto';
import * as z from 'zod';
import type { Crash } from '../../model/incidents.js';
import type { DeploymentRecord, InstanceRecord, Properties } from '../../model/records.js';
import { signalOf } from '../process-identity.js';
import type { Endpoint } from './connection.js';
import type { DockerDriverSpec } from './definition.js';

/* What an instance's container is called, how it is made, and what it tells of itself. */

export const OWNER_LABEL = 'tidemark.owner';
export const CREATED_LABEL = 'tidemark.created';
export const HOST_PORTS_LABEL = 'tidemark.host_ports';
const EVERY_ADDRESS = ['', '0.0.0.0', '::'];

const labels = z.record(z.string(), z.string()).nullish();
const networks = z.record(z.string(), z.object({ IPAddress: z.string().optional() })).nullish();

export const containerSchema = z.object({
  Id: z.string().regex(/^\w+$/),
  Config: z.object({
    Hostname: z.string().optional(),
    Labels: labels,
    Shell: z.array(z.string()).nullish(),
    /** The image's, unless the driver gave one. Its times are in nanoseconds. */
    Healthcheck: z
      .object({ Test: z.array(z.string()), Interval: z.number(), Timeout: z.number(), StartPeriod: z.number() })
      .partial()
      .nullish(),
  }),
  State: z.object({
    Status: z.string(),
    ExitCode: z.number().optional(),
    OOMKilled: z.boolean().optional(),
    StartedAt: z.string().optional(),
    FinishedAt: z.string().optional(),
    Health: z
      .object({ Status: z.string(), Log: z.array(z.object({ Output: z.string().optional() })).nullish() })
      .nullish(),
  }),
  NetworkSettings: z
    .object({
      Ports: z.record(z.string(), z.array(z.object({ HostIp: z.string(), HostPort: z.string() })).nullable()).nullish(),
      Networks: networks,
    })
    .nullish(),
});

export const listSchema = z.array(
  z.object({
    Names: z.array(z.string()),
    State: z.string(),
    Status: z.string(),
    Labels: labels,
    Ports: z
      .array(z.object({ PrivatePort: z.number(), PublicPort: z.number().optional(), Type: z.string() }))
      .nullish(),
    HostConfig: z.object({ NetworkMode: z.string().optional() }).nullish(),
    NetworkSettings: z.object({ Networks: networks }).nullish(),
  }),
);

export type Container = z.output<typeof containerSchema>;
export type Listed = z.output<typeof listSchema>[number];

/** Tells a deployment's containers from those of another tenant or server that uses the same names. */
export function ownerOf({ tenant, deployment, createdAt }: DeploymentRecord): string {
  return createHash('sha256')
    .update(JSON.stringify([tenant, deployment, createdAt]))
    .digest('hex')
    .slice(0, 10);
}

export function containerName(deployment: DeploymentRecord, { instance }: InstanceRecord): string {
  return `tidemark-${deployment.deployment}-${instance}-${ownerOf(deployment)}`;
}

function hostOf({ socketPath, origin }: Endpoint): string {
  return socketPath === undefined ? new URL(origin).hostname : '127.0.0.1';
}

function nanoseconds(seconds: number): number {
  return Math.round(seconds * 1e9);
}

/** The body of `POST /containers/create`. */
export function creationOf(
  spec: DockerDriverSpec,
  endpoint: Endpoint,
  deployment: DeploymentRecord,
  { tenant, node, instance, createdAt }: InstanceRecord,
  env: Record<string, string>,
): object {
  const { command, health, ports } = spec;
  const local = ['127.0.0.1', 'localhost', '[::1]'].includes(hostOf(endpoint));
  const binding = { HostIp: spec.publish_on ?? (local ? '127.0.0.1' : ''), HostPort: '' };
  return {
    Image: spec.image,
    Cmd: typeof command === 'string' ? ['/bin/sh', '-c', command] : command,
    Env: Object.entries(env).map(([name, value]) => `${name}=${value}`),
    User: spec.user,
    Labels: {
      ...spec.labels,
      'tidemark.tenant': tenant,
      'tidemark.deployment': deployment.deployment,
      'tidemark.node': node,
      'tidemark.instance': instance,
      [OWNER_LABEL]: ownerOf(deployment),
      [CREATED_LABEL]: String(createdAt),
      [HOST_PORTS_LABEL]: spec.network === 'host' ? ports.join() : undefined,
    },
    ExposedPorts: Object.fromEntries(ports.map((port) => [port, {}])),
    Healthcheck: health && {
      Test: typeof health.command === 'string' ? ['CMD-SHELL', health.command] : ['CMD', ...health.command],
      Interval: nanoseconds(health.interval),
      Timeout: nanoseconds(health.timeout),
      Retries: health.failures,
      // Checks that fail while it starts do not count against it.
      StartPeriod: nanoseconds(spec.start_timeout),
    },
    HostConfig: {
      PortBindings: spec.network === 'host' ? undefined : Object.fromEntries(ports.map((port) => [port, [binding]])),
      NetworkMode: spec.network,
      Binds: spec.volumes,
      Memory: spec.memory_mb && spec.memory_mb * 2 ** 20,
      NanoCpus: spec.cpus && Math.round(spec.cpus * 1e9),
    },
  };
}

function keyOf(port: string): string {
  return `port_${port.replace('/tcp', '').replace('/', '_')}`;
}

/** The ports that a container was made with. The document may have others by now. */
export function portsIn(properties: Properties): string[] {
  return Object.keys(properties).flatMap((key) => {
    const [, port, protocol = 'tcp'] = /^port_(\d+)(?:_(udp))?$/.exec(key) ?? [];
    return port ? `${port}/${protocol}` : [];
  });
}

/** Whether it has other addresses than on record, as after `docker restart` or a move to another network. */
export function hasMoved(properties: Properties, { State, Ports, NetworkSettings }: Listed): boolean {
  const differs = (known: unknown, actual: unknown[]): boolean => actual.length > 0 && !actual.includes(known);
  const addresses = Object.values(NetworkSettings?.Networks ?? {}).flatMap(({ IPAddress }) => IPAddress || []);
  const publishedAt = (port: string): number[] =>
    (Ports ?? []).flatMap(
      ({ PrivatePort, Type, PublicPort }) => (`${PrivatePort}/${Type}` === port && PublicPort) || [],
    );
  return (
    State === 'running' &&
    (differs(properties.container_ip, addresses) ||
      portsIn(properties).some((port) => differs(properties[keyOf(port)], publishedAt(port))))
  );
}

/** `ip` and `port` are where the server reaches the container's first port. */
export function propertiesOf(
  spec: Pick<DockerDriverSpec, 'ports' | 'network'>,
  endpoint: Endpoint,
  { Id, Config, NetworkSettings }: Container,
): Properties {
  const inside = Object.values(NetworkSettings?.Networks ?? {}).find(({ IPAddress }) => IPAddress)?.IPAddress;
  const properties: Properties = { container_id: Id, container_ip: inside ?? null, host: Config.Hostname ?? null };
  for (const port of spec.ports) {
    const [binding] =
      spec.network === 'host'
        ? [{ HostIp: '', HostPort: String(Number.parseInt(port, 10)) }]
        : (NetworkSettings?.Ports?.[port] ?? []);
    if (!binding) continue;
    const { HostIp: address, HostPort } = binding;
    const bracketed = address.includes(':') ? `[${address}]` : address;
    properties.ip ??= EVERY_ADDRESS.includes(address) ? hostOf(endpoint) : bracketed;
    properties.port ??= Number(HostPort);
    properties[keyOf(port)] = Number(HostPort);
  }
  return { ip: inside ?? hostOf(endpoint), ...properties };
}

export function isRunning({ State }: Container): boolean {
  return ['running', 'paused', 'restarting'].includes(State.Status);
}

/** What is known of how it ended. One that is unhealthy has not. */
export function endingOf(container: Container): Omit<Crash, 'cause' | 'output'> {
  const { ExitCode: exitStatus, OOMKilled: outOfMemory, StartedAt = '', FinishedAt = '' } = container.State;
  if (isRunning(container)) return { run: container.Id, outOfMemory };
  const lived = (Date.parse(FinishedAt) - Date.parse(StartedAt)) / 1000;
  return {
    run: container.Id,
    exitStatus,
    signal: signalOf(exitStatus ?? 0),
    outOfMemory,
    lived: lived >= 0 ? lived : undefined,
  };
}

/** Says why a container is of no more use, or nothing where it may yet serve. */
export function faultOf({ State: { Status, ExitCode, OOMKilled, Health } }: Container): string | undefined {
  if (['exited', 'dead', 'removing'].includes(Status))
    return OOMKilled ? 'the container ran out of memory' : `the container exited with status ${ExitCode}`;
  if (Health?.Status !== 'unhealthy') return undefined;
  const said = Health.Log?.at(-1)?.Output?.trim();
  return `the container failed its health check${said ? `: ${said}` : ''}`;
}

/** Without a terminal, each piece of output follows a header of 8 bytes, whose last 4 are its length. */
export function demultiplex(stream: Buffer): string {
  const pieces: Buffer[] = [];
  for (let at = 0; at + 8 <= stream.length; ) {
    const end = at + 8 + stream.readUInt32BE(at + 4);
    pieces.push(stream.subarray(at + 8, end));
    at = end;
  }
  return Buffer.concat(pieces).toString();
}
