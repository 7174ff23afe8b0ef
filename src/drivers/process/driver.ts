import type { InstanceRecord } from '../../model/records.js';
import { freePort } from '../../net/listen.js';
import { systemClock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { DriverContext } from '../definition.js';
import { type Checks, type InstanceCode, Interrupted, type OperationContext } from '../driver.js';
import { commandEnvironment, launch, workingFolder } from '../launch.js';
import { instanceLogFile, readTail, sizeOf } from '../log-files.js';
import { isAlive, type ProcessIdentity, terminate, waitForExit } from '../process-identity.js';
import type { ProcessDriverSpec } from './definition.js';
import { checkHealth } from './health.js';

/** Without a health check, a process counts as started once it has lasted this long. */
const SURVIVAL_SECONDS = 0.5;
const REMEMBERED_PORTS = 1000;
/** A port stays free until its process binds it, so the system could offer it twice. */
const recentPorts: number[] = [];

function processOf({ properties: { pid, process_birth } }: InstanceRecord): ProcessIdentity | undefined {
  return typeof pid === 'number' && typeof process_birth === 'string' ? { pid, birth: process_birth } : undefined;
}

async function choosePort(earlier: number | undefined): Promise<number> {
  let port = await freePort(earlier);
  while (port !== earlier && recentPorts.includes(port)) port = await freePort();
  if (recentPorts.push(port) > REMEMBERED_PORTS) recentPorts.shift();
  return port;
}

/** Says why the process did not come up, or nothing where it did. */
async function awaitStartup(
  { health, start_timeout }: ProcessDriverSpec,
  running: ProcessIdentity,
  port: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  const deadline = systemClock.monotonic() + start_timeout;
  if (!health) await waitForExit(running, SURVIVAL_SECONDS, signal);
  while (isAlive(running)) {
    const fault = health && (await checkHealth(health, port));
    if (!health || fault === undefined) return undefined;
    if (systemClock.monotonic() >= deadline)
      return `it was not healthy within ${formatDuration(start_timeout)}: ${fault}`;
    await systemClock.sleep(0.1, signal);
  }
  return 'the process ended as it started';
}

export function processDriver(spec: ProcessDriverSpec, { host, clock }: DriverContext): InstanceCode {
  const stop = async ({ instance, signal }: OperationContext): Promise<void> => {
    const running = processOf(instance);
    if (running) await terminate(running, spec.stop_timeout, signal);
  };

  const start = async (context: OperationContext): Promise<void> => {
    const { instance, signal } = context;
    const logFile = instanceLogFile(host.dataDir, instance);
    const logStart = sizeOf(logFile);
    let running = processOf(instance);
    let port = instance.properties.port as number;
    if (!running || !isAlive(running)) {
      await stop(context);
      signal.throwIfAborted();
      port = await choosePort(port);
      running = await launch({
        command: spec.command,
        cwd: workingFolder(spec.cwd, context),
        env: { ...(await commandEnvironment(context, host, spec.env)), PORT: String(port) },
        logFile,
        record: ({ pid, birth }) => context.remember({ ip: '127.0.0.1', port, pid, process_birth: birth }),
      });
    }
    try {
      const fault = await awaitStartup(spec, running, port, signal);
      const lastWords = fault && readTail(logFile, 1000, logStart).trim();
      // The ellipsis tells masking that a secret may have been cut there.
      const cut = sizeOf(logFile) - logStart > 1000 ? '…' : '';
      if (fault) throw new Error(lastWords ? `${fault}; its output ends: ${cut}${lastWords}` : fault);
    } catch (error) {
      if (!(error instanceof Interrupted)) await terminate(running, spec.stop_timeout);
      throw error;
    }
  };

  const check = async (instance: InstanceRecord, checks: Checks): Promise<string | undefined> => {
    const { health } = spec;
    const running = processOf(instance);
    if (!running || !isAlive(running)) return 'its process ended';
    const now = clock.monotonic();
    if (!health || now < checks.checkAt) return undefined;
    checks.checkAt = now + health.interval;
    const fault = await checkHealth(health, instance.properties.port as number);
    checks.failedChecks = fault === undefined ? 0 : checks.failedChecks + 1;
    return checks.failedChecks >= health.failures ? `it failed its health check: ${fault}` : undefined;
  };

  return { operations: { start, stop }, check };
}
