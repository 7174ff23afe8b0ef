import { endOf } from '../../model/incidents.js';
import type { DriverContext } from '../definition.js';
import { FatalDriverError, type OperationContext } from '../driver.js';
import { Hooks } from '../hooks.js';
import { instanceEnvironment, withoutTokens } from '../launch.js';
import { isLeaving, Progress } from '../progress.js';
import type { Connection } from './connection.js';
import {
  type Container,
  CREATED_LABEL,
  containerName,
  containerSchema,
  creationOf,
  demultiplex,
  endingOf,
  faultOf,
  isRunning,
  OWNER_LABEL,
  ownerOf,
  propertiesOf,
} from './container.js';
import type { DockerDriverSpec } from './definition.js';
import { withHostPorts } from './host-ports.js';
import { awaitStartup } from './startup.js';
import { type StopStages, stopContainer } from './stop.js';

const LAST_LINES = 50;
const MOST_OUTPUT = 16 * 1024;

/** One operation's dealings with one instance's container. */
export class Keeper {
  private readonly name: string;
  private readonly progress: Progress<StopStages>;
  private readonly hooks: Hooks<DockerDriverSpec, StopStages>;

  constructor(
    private readonly docker: Connection,
    private readonly spec: DockerDriverSpec,
    private readonly driver: DriverContext,
    private readonly context: OperationContext,
  ) {
    this.name = containerName(context.deployment, context.instance);
    this.progress = new Progress(context);
    // A user may have edited the property, and it goes into a folder's name.
    const run = (): string => String(this.progress.properties.container_id).replace(/\W/g, '').slice(0, 12);
    this.hooks = new Hooks(spec, driver, this.progress, run);
  }

  /** Adopts the container that an earlier attempt or worker made, if it is sound. */
  async start(): Promise<void> {
    const { spec, docker, context, progress } = this;
    const found = await this.inspect();
    // One that an uninstall gave up on has the name too, but a token that has ended.
    const isOwn = found?.Config.Labels?.[CREATED_LABEL] === String(context.instance.createdAt);
    const sound = found && isOwn && !faultOf(found) && !isLeaving(progress.stages);
    if (found && !sound) {
      if (isOwn) await this.stop();
      await this.remove(found);
    }
    const id = sound ? found.Id : await withHostPorts(docker, spec, context, () => this.create());
    await docker.call('POST', `/containers/${id}/start`, { expected: [304] });
    const { container, fault } = await awaitStartup(docker, spec, () => this.inspect(), context.signal);
    if (fault !== undefined) {
      await this.stop(fault);
      await this.remove(container);
      throw new Error(withoutTokens(fault));
    }
    await progress.save({}, propertiesOf(spec, docker.endpoint, container));
    await this.hooks.afterStart();
  }

  /** @param fault What is wrong with it, beside what the engine says. */
  async stop(fault?: string): Promise<void> {
    const { progress, context } = this;
    const found = await this.inspect();
    if (!found && progress.properties.container_id === undefined) return;
    const cause = found && (faultOf(found) ?? fault);
    if (found && cause && !isLeaving(progress.stages)) {
      const output = await this.lastWords(found);
      if (output) await context.output(output);
      await context.report({ type: 'crash', crash: { cause: withoutTokens(cause), output, ...endingOf(found) } });
    }
    await this.hooks.beginStop(this.spec.stop_timeout, found !== undefined && isRunning(found) && !cause);
    if (found) await stopContainer(this.docker, this.spec, progress, found, () => this.inspect());
  }

  /** It is also called after a stop that failed, and must not cut that short. */
  async delete(): Promise<void> {
    const found = await this.inspect();
    if (found && isRunning(found)) await this.stop();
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
    await this.progress.reset({ phase: spec.hooks && 'starting' });
    const port: Record<string, string> = spec.ports[0] ? { PORT: String(Number.parseInt(spec.ports[0], 10)) } : {};
    const env = await instanceEnvironment(context, this.driver.host, { ...port, ...spec.env });
    const call = {
      query: { name: this.name },
      body: creationOf(spec, docker.endpoint, context.deployment, context.instance, env),
    };
    let reply = await docker.call('POST', '/containers/create', { ...call, expected: [409] });
    if (reply.status === 409) {
      // An earlier request has landed late, with the token that this one's has just replaced.
      const late = await this.inspect();
      if (late) await this.remove(late);
      reply = await docker.call('POST', '/containers/create', call);
    }
    return docker.read(reply, containerSchema.pick({ Id: true })).Id;
  }

  /** Its output goes with the container. Some logging drivers cannot be read, which is no reason to fail. */
  private async lastWords({ Id }: Container): Promise<string> {
    const query = { stdout: 'true', stderr: 'true', tail: String(LAST_LINES) };
    const reply = await this.docker.call('GET', `/containers/${Id}/logs`, { query }).catch(() => undefined);
    return endOf(withoutTokens(reply ? demultiplex(reply.bytes) : '').trimEnd(), MOST_OUTPUT);
  }

  private async remove({ Id }: Container): Promise<void> {
    await this.docker.call('DELETE', `/containers/${Id}`, { query: { force: 'true', v: 'true' }, expected: [404] });
  }
}
