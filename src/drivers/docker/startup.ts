import * as z from 'zod';
import { systemClock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { Connection } from './connection.js';
import { type Container, faultOf } from './container.js';
import type { DockerDriverSpec } from './definition.js';

/** Without a health check, a container counts as started once it has lasted this long. */
const SURVIVAL_SECONDS = 0.5;
const LOOK_SECONDS = 0.25;
/** The engine's first check comes after a whole interval. One that is longer than this is not waited for. */
const LONGEST_AWAITED_INTERVAL = 5;
const PROBE_SECONDS = 1;
/** The engine's, for an interval or a timeout that is not given. */
const DEFAULT_SECONDS = 30;

const createdSchema = z.object({ Id: z.string().regex(/^\w+$/) });
const execSchema = z.object({ Running: z.boolean(), ExitCode: z.number().nullish() });

function secondsOf(nanoseconds: number | undefined, otherwise: number): number {
  return nanoseconds ? nanoseconds / 1e9 : otherwise;
}

/** Runs a container's own health check ahead of the engine. */
class Probe {
  /** Set where the engine will not run it, as behind a proxy that allows only some calls. */
  refused = false;
  private running: string | undefined;
  private beganAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly docker: Connection) {}

  /** Starts a check, or looks at the one that is running. It waits for none. */
  async hasPassed({ Id, Config: { Healthcheck, Shell } }: Container): Promise<boolean> {
    const { docker } = this;
    const age = systemClock.monotonic() - this.beganAt;
    if (this.running) {
      const { Running, ExitCode } = docker.read(await docker.call('GET', `/exec/${this.running}/json`), execSchema);
      const hasEnded = !Running && typeof ExitCode === 'number';
      if (hasEnded || age > secondsOf(Healthcheck?.Timeout, DEFAULT_SECONDS)) this.running = undefined;
      return hasEnded && ExitCode === 0;
    }
    if (this.refused || age < PROBE_SECONDS) return false;
    const [form, ...words] = Healthcheck?.Test ?? [];
    const body = { Cmd: form === 'CMD-SHELL' ? [...(Shell ?? ['/bin/sh', '-c']), ...words] : words };
    const reply = await docker.call('POST', `/containers/${Id}/exec`, { body, expected: [403, 404, 409] });
    this.beganAt = systemClock.monotonic();
    this.refused = reply.status === 403;
    if (reply.status >= 300) return false;
    const { Id: exec } = docker.read(reply, createdSchema);
    // A check that cannot be run has failed, and a container that has just ended is found by the next look.
    const start = { body: { Detach: true }, expected: [400, 404, 409, 500] };
    if ((await docker.call('POST', `/exec/${exec}/start`, start)).status < 300) this.running = exec;
    return false;
  }
}

/** Waits until a started container is healthy, or has a fault. */
export async function awaitStartup(
  docker: Connection,
  { start_timeout }: DockerDriverSpec,
  inspect: () => Promise<Container | undefined>,
  signal: AbortSignal,
): Promise<{ container: Container; fault?: string }> {
  const began = systemClock.monotonic();
  const probe = new Probe(docker);
  for (;;) {
    const container = await inspect();
    if (!container) throw new Error('the container was removed as it started');
    const fault = faultOf(container);
    if (fault) return { container, fault };
    const { Status, Health } = container.State;
    const check = container.Config.Healthcheck;
    const interval = secondsOf(check?.Interval, DEFAULT_SECONDS);
    const waited = systemClock.monotonic() - began;
    const up = Health && Health.Status !== 'none' ? Health.Status === 'healthy' : waited >= SURVIVAL_SECONDS;
    const isEarly = check && Health?.Status === 'starting' && interval > LONGEST_AWAITED_INTERVAL;
    if (Status === 'running' && (up || (isEarly && (await probe.hasPassed(container))))) return { container };
    // An image that gives a start period knows how long it needs.
    const allowed = Math.max(start_timeout, secondsOf(check?.StartPeriod, 0));
    const limit = allowed + (probe.refused ? interval + secondsOf(check?.Timeout, DEFAULT_SECONDS) : 0);
    if (waited >= Math.max(limit, SURVIVAL_SECONDS))
      return { container, fault: `the container was not healthy within ${formatDuration(limit)}` };
    await systemClock.sleep(LOOK_SECONDS, signal);
  }
}
