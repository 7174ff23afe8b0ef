import * as z from 'zod';
import type { InstanceRecord } from '../../model/records.js';
import { maskSecrets } from '../../model/secret-text.js';
import { systemClock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { DriverContext } from '../definition.js';
import { FatalDriverError, type InstanceCode, type Operation, type OperationContext } from '../driver.js';
import { type Host, instanceEnvironment } from '../launch.js';
import { Connection, endpointOf } from './connection.js';
import {
  type Container,
  CREATED_LABEL,
  containerName,
  containerSchema,
  creationOf,
  demultiplex,
  faultOf,
  OWNER_LABEL,
  ownerOf,
  propertiesOf,
} from './container.js';
import type { DockerDriverSpec } from './definition.js';
import { ensureImage } from './images.js';

/** Without a health check, a container counts as started once it has lasted this long. */
const SURVIVAL_SECONDS = 0.5;
const CHECK_SECONDS = 0.25;
const LAST_LINES = 50;
const MOST_OUTPUT = 16 * 1024;

const listSchema = z.array(z.object({ Names: z.array(z.string()), State: z.string(), Status: z.string() }));

/** One operation's dealings with one instance's container. */
class Keeper {
  private readonly name: string;

  constructor(
    private readonly docker: Connection,
    private readonly spec: DockerDriverSpec,
    private readonly host: Host,
    private readonly context: OperationContext,
  ) {
    this.name = containerName(context.deployment, context.instance);
  }

  /** Adopts the container that an earlier attempt or worker made, if it is sound. */
  async start(): Promise<void> {
    const { spec, docker, context } = this;
    const found = await this.inspect();
    // One that an uninstall gave up on has the name too, but a token that has ended.
    const sound =
      found && !faultOf(found) && found.Config.Labels?.[CREATED_LABEL] === String(context.instance.createdAt);
    if (found && !sound) await this.remove(found);
    const id = sound ? found.Id : await this.create();
    await docker.call('POST', `/containers/${id}/start`, { expected: [304] });
    await context.remember(propertiesOf(spec, docker.endpoint, await this.awaitStartup()));
  }

  async stop(): Promise<void> {
    const found = await this.inspect();
    if (!found) return;
    if (faultOf(found)) await this.keepLastWords(found);
    const { stop_timeout: grace, request_timeout: timeout } = this.spec;
    const call = { query: { t: String(Math.ceil(grace)) }, timeout: grace + timeout, expected: [304, 404] };
    await this.docker.call('POST', `/containers/${found.Id}/stop`, call);
  }

  async delete(): Promise<void> {
    const found = await this.inspect();
    if (found) await this.remove(found);
  }

  private async inspect(): Promise<Container | undefined> {
    const reply = await this.docker.call('GET', `/containers/${this.name}/json`, { expected: [404] });
    if (reply.status === 404) return undefined;
    const found = this.docker.read(reply, containerSchema);
    if (found.Config.Labels?.[OWNER_LABEL] !== ownerOf(this.context.deployment))
      throw new FatalDriverError(`container ${this.name} is not one that Tidemark made, so it is left alone`);
    return found;
  }

  private async create(): Promise<string> {
    const { spec, docker, context } = this;
    const port: Record<string, string> = spec.ports[0] ? { PORT: String(Number.parseInt(spec.ports[0], 10)) } : {};
    const env = await instanceEnvironment(context, this.host, { ...port, ...spec.env });
    const call = {
      query: { name: this.name },
      body: creationOf(spec, docker.endpoint, context.deployment, context.instance, env),
    };
    let reply = await docker.call('POST', '/containers/create', { ...call, expected: [409] });
    if (reply.status === 409) {
      // An earlier request has landed late, with the token that this one's has just replaced.
      await this.delete();
      reply = await docker.call('POST', '/containers/create', call);
    }
    return docker.read(reply, containerSchema.pick({ Id: true })).Id;
  }

  private async awaitStartup(): Promise<Container> {
    const began = systemClock.monotonic();
    for (;;) {
      const found = await this.inspect();
      if (!found) throw new Error('the container was removed as it started');
      const { Status, Health } = found.State;
      const waited = systemClock.monotonic() - began;
      const up = Health && Health.Status !== 'none' ? Health.Status === 'healthy' : waited >= SURVIVAL_SECONDS;
      if (up && Status === 'running') return found;
      const { start_timeout: limit } = this.spec;
      const late =
        waited >= Math.max(limit, SURVIVAL_SECONDS)
          ? `the container was not healthy within ${formatDuration(limit)}`
          : undefined;
      const fault = faultOf(found) ?? late;
      if (fault) {
        await this.keepLastWords(found);
        await this.remove(found);
        throw new Error(withoutToken(fault, found));
      }
      await systemClock.sleep(CHECK_SECONDS, this.context.signal);
    }
  }

  /** Its output goes with the container. Some logging drivers cannot be read, which is no reason to fail. */
  private async keepLastWords(found: Container): Promise<void> {
    const query = { stdout: 'true', stderr: 'true', tail: String(LAST_LINES) };
    const reply = await this.docker.call('GET', `/containers/${found.Id}/logs`, { query }).catch(() => undefined);
    const output = (reply ? demultiplex(reply.bytes) : '').trimEnd();
    // Cut at a line, so that no secret is halved before it is masked.
    const tail = output.length > MOST_OUTPUT ? output.slice(-MOST_OUTPUT).replace(/^[^\n]*\n?/, '') : output;
    if (tail) await this.context.output(withoutToken(tail, found));
  }

  private async remove({ Id }: Container): Promise<void> {
    await this.docker.call('DELETE', `/containers/${Id}`, { query: { force: 'true', v: 'true' }, expected: [404] });
  }
}

function withoutToken(text: string, { Config }: Container): string {
  return maskSecrets(
    text,
    (Config.Env ?? []).flatMap((variable) => /^TIDEMARK_TOKEN=(.+)/.exec(variable)?.[1] ?? []),
  );
}

export function dockerDriver(spec: DockerDriverSpec, { deployment, host }: DriverContext): InstanceCode {
  const connect = (signal: AbortSignal): Connection =>
    new Connection(endpointOf(spec, process.env), spec, host.outbound, signal);
  const operation =
    (name: 'start' | 'stop' | 'delete'): Operation =>
    async (context) =>
      new Keeper(connect(context.signal), spec, host, context)[name]();

  const faults = async (instances: readonly InstanceRecord[], signal: AbortSignal): Promise<Map<string, string>> => {
    const docker = connect(signal);
    const query = { all: 'true', filters: JSON.stringify({ label: [`${OWNER_LABEL}=${ownerOf(deployment)}`] }) };
    const listed = docker.read(await docker.call('GET', '/containers/json', { query }), listSchema);
    const byName = new Map(listed.flatMap((container) => container.Names.map((name) => [name, container] as const)));
    const found = new Map<string, string>();
    for (const record of instances) {
      const container = byName.get(`/${containerName(deployment, record)}`);
      if (!container) found.set(record.instance, 'its container is gone');
      // Docker calls a paused container unhealthy, but someone meant it to be paused.
      else if (
        ['exited', 'dead'].includes(container.State) ||
        (container.State === 'running' && container.Status.includes('(unhealthy)'))
      )
        found.set(record.instance, `Docker says of its container: ${container.Status}`);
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
