import { endOf } from '../../model/incidents.js';
import type { InstanceRecord } from '../../model/records.js';
import { freePort } from '../../net/listen.js';
import { systemClock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { DriverContext } from '../definition.js';
import { type Checks, type InstanceCode, Interrupted, type OperationContext } from '../driver.js';
import { Hooks } from '../hooks.js';
import { commandEnvironment, workingFolder } from '../launch.js';
import { instanceLogFile } from '../log-files.js';
import { waitForExit } from '../process-identity.js';
import { HALF_STOPPED, isLeaving, Progress, stagesOf } from '../progress.js';
import type { ProcessDriverSpec } from './definition.js';
import { checkHealth } from './health.js';
import { type Launched, Service } from './service.js';

/** Without a health check, a process counts as started once it has lasted this long. */
const SURVIVAL_SECONDS = 0.5;
const REMEMBERED_PORTS = 1000;
/** A port stays free until its process binds it, so the system could offer it twice. */
const recentPorts: number[] = [];

type Own = { launched: Launched };

async function choosePort(earlier: number | undefined): Promise<number> {
  let port = await freePort(earlier);
  while (port !== earlier && recentPorts.includes(port)) port = await freePort();
  if (recentPorts.push(port) > REMEMBERED_PORTS) recentPorts.shift();
  return port;
}

function describeEnd(how: string | undefined): string {
  return how ? `its process ended (${how})` : 'its process ended';
}

/** One operation's dealings with one instance's process. */
class Keeper {
  private readonly logFile: string;
  private readonly progress: Progress<Own>;
  private readonly hooks: Hooks<ProcessDriverSpec, Own>;
  private service: Service | undefined;

  constructor(
    private readonly spec: ProcessDriverSpec,
    private readonly driver: DriverContext,
    private readonly context: OperationContext,
  ) {
    this.logFile = instanceLogFile(driver.host.dataDir, context.instance);
    this.service = Service.of(context.instance, this.logFile);
    this.progress = new Progress(context);
    const run = (): string => (this.service as Service).name;
    this.hooks = new Hooks(spec, driver, this.progress, run, ({ cwd, env }) => ({ cwd, env }));
  }

  /** Adopts the process that an earlier attempt started, if it lives. */
  async start(): Promise<void> {
    const service = this.service?.isAlive && !isLeaving(this.progress.stages) ? this.service : await this.launch();
    let fault: string | undefined;
    try {
      fault = await this.awaitStartup(service);
    } catch (error) {
      if (!(error instanceof Interrupted)) await this.stop();
      throw error;
    }
    if (fault === undefined) return this.hooks.afterStart();
    const { how } = service.isAlive ? { how: undefined } : await service.ending();
    const output = endOf(service.lastOutput(), 1000);
    await this.stop(fault);
    throw new Error(`${how ? `${how}: ` : ''}${fault}${output && `; its output ends: ${output}`}`);
  }

  /**
   * Goes on from wherever an earlier call was. An aborted signal ends the wait, and kills nothing.
   * @param fault What is wrong with it, if it still lives.
   */
  async stop(fault?: string): Promise<void> {
    const { service, progress, spec } = this;
    const { signal } = this.context;
    if (!service) return;
    if (!isLeaving(progress.stages) && (fault !== undefined || !service.isAlive)) {
      const { how, ...ending } = service.isAlive ? { how: undefined } : await service.ending();
      const cause = service.isAlive && fault ? fault : describeEnd(how);
      const crash = { run: service.name, cause, output: service.lastOutput(), ...ending };
      await this.context.report({ type: 'crash', crash });
    }
    await this.hooks.beginStop(spec.stop_timeout, service.isAlive);
    if (spec.signal_group === false) {
      service.signalOnce('process');
      await waitForExit(service.identity, progress.graceLeft, signal);
    }
    if (spec.signal_group !== false || !service.isAlive) service.signalOnce('group');
    if (!(await service.waitForAll(progress.graceLeft, signal))) {
      await progress.reportKill();
      await service.kill(signal);
    }
    service.tidy();
  }

  private async launch(): Promise<Service> {
    const { spec, context, progress } = this;
    await this.stop();
    context.signal.throwIfAborted();
    const port = await choosePort(progress.properties.port as number | undefined);
    const env = { ...(await commandEnvironment(context, this.driver.host, spec.env)), PORT: String(port) };
    const invocation = { command: spec.command, cwd: workingFolder(spec.cwd, context), env };
    this.service = await Service.launch(invocation, this.logFile, ({ pid, birth }, launched) =>
      progress.reset(
        { launched, phase: spec.hooks && 'starting' },
        { ip: '127.0.0.1', port, pid, process_birth: birth },
      ),
    );
    return this.service;
  }

  /** Says why the process did not come up, or nothing where it did. */
  private async awaitStartup(service: Service): Promise<string | undefined> {
    const { health, start_timeout } = this.spec;
    const { signal } = this.context;
    const deadline = systemClock.monotonic() + start_timeout;
    if (!health) await waitForExit(service.identity, SURVIVAL_SECONDS, signal);
    while (service.isAlive) {
      const fault = health && (await checkHealth(health, this.progress.properties.port as number));
      if (fault === undefined) return undefined;
      if (systemClock.monotonic() >= deadline)
        return `it was not healthy within ${formatDuration(start_timeout)}: ${fault}`;
      await systemClock.sleep(0.1, signal);
    }
    return 'the process ended as it started';
  }
}

export function processDriver(spec: ProcessDriverSpec, driver: DriverContext): InstanceCode {
  const check = async (instance: InstanceRecord, checks: Checks): Promise<string | undefined> => {
    const { health } = spec;
    const service = Service.of(instance, instanceLogFile(driver.host.dataDir, instance));
    if (isLeaving(stagesOf(instance))) return HALF_STOPPED;
    if (!service?.isAlive) return describeEnd((await service?.ending())?.how);
    const now = driver.clock.monotonic();
    if (!health || now < checks.checkAt) return undefined;
    checks.checkAt = now + health.interval;
    const fault = await checkHealth(health, instance.properties.port as number);
    checks.failedChecks = fault === undefined ? 0 : checks.failedChecks + 1;
    return checks.failedChecks >= health.failures ? `it failed its health check: ${fault}` : undefined;
  };

  return {
    operations: {
      start: (context) => new Keeper(spec, driver, context).start(),
      stop: (context) => new Keeper(spec, driver, context).stop(context.fault),
    },
    check,
  };
}
