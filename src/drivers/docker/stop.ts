import * as z from 'zod';
import { systemClock } from '../../util/clock.js';
import { jsonIn } from '../../util/json.js';
import { FatalDriverError, factsOf } from '../driver.js';
import { type Moment, secondsSince } from '../moment.js';
import { waitUntil } from '../process-identity.js';
import type { Progress } from '../progress.js';
import type { Connection } from './connection.js';
import { type Container, isRunning } from './container.js';
import type { DockerDriverSpec } from './definition.js';

/** What has become of the request to stop the container. It is `done` once a kill has been reported. */
export type StopStages = { request: 'sending' | 'failed' | 'sent' | 'done' };

/** The engine sends the signal at once, answers only when the container has ended, and goes on if the caller hangs up. */
const HANG_UP_SECONDS = 2;
/** An engine remembers this many of its latest events. */
const EVENTS_KEPT = 256;
const KILLED_STATUS = 137;

const eventsSchema = z.array(z.object({ Action: z.string(), Actor: z.object({ ID: z.string() }), time: z.number() }));

/** Whether a request whose outcome is unknown has reached the engine. Undefined where its events cannot tell. */
async function wasSignalled(docker: Connection, id: string, since: Moment): Promise<boolean | undefined> {
  const { headers } = await docker.call('GET', `/containers/${id}/json`);
  // By the engine's own clock, to the second. It would wait for an `until` that is yet to come.
  const now = Date.parse(String(headers.date)) / 1000;
  const from = now - secondsSince(since) - 1;
  const query = { since: '1', until: String(now + 1) };
  const reply = await docker.call('GET', '/events', { query, expected: [400, 403, 404] });
  const { data: events } = eventsSchema.safeParse(reply.text.split('\n').filter(Boolean).map(jsonIn));
  if (events?.some(({ Action, Actor, time }) => Action === 'kill' && Actor.ID === id && time >= from)) return true;
  return events && (events.length < EVENTS_KEPT || events.some(({ time }) => time < from)) ? false : undefined;
}

/** Sends the request, unless an earlier call has: many workers take a second SIGTERM to mean "die now". */
async function askOnce(docker: Connection, id: string, progress: Progress<StopStages>): Promise<void> {
  const { request, stop } = progress.stages;
  if (request === 'sent' || request === 'done' || !stop) return;
  if (request !== undefined && progress.graceLeft <= 0) return;
  // One that a crash cut off has most likely arrived, and one that failed has most likely not.
  if (request !== undefined && ((await wasSignalled(docker, id, stop.since)) ?? request === 'sending')) return;
  await progress.save({ request: 'sending' });
  const began = systemClock.monotonic();
  const query = { t: String(Math.max(0, Math.ceil(progress.graceLeft))) };
  try {
    await docker.call('POST', `/containers/${id}/stop`, { query, timeout: HANG_UP_SECONDS, expected: [304, 404] });
  } catch (error) {
    progress.context.signal.throwIfAborted();
    if (!factsOf(error).unchanged && systemClock.monotonic() - began > 0.9 * HANG_UP_SECONDS) return;
    await progress.save({ request: 'failed' });
    throw error;
  }
}

/** Has the stop signal sent once, waits, and kills at the deadline in `progress`. It goes on from an earlier call. */
export async function stopContainer(
  docker: Connection,
  { status_interval, request_timeout }: DockerDriverSpec,
  progress: Progress<StopStages>,
  found: Container,
  inspect: () => Promise<Container | undefined>,
): Promise<void> {
  const { signal } = progress.context;
  const { request } = progress.stages;
  let last: Container | undefined = found;
  const hasEnded = async (): Promise<boolean> => {
    // An engine that is away for a while is no reason to give up on a stop that takes hours.
    last = await inspect().catch((error: unknown) => {
      if (error instanceof FatalDriverError || signal.aborted) throw error;
      return last;
    });
    return !last || !isRunning(last);
  };

  if (isRunning(found)) {
    await askOnce(docker, found.Id, progress);
    if (!(await hasEnded()) && request !== 'sent') await progress.save({ request: 'sent' });
    if (!(await waitUntil(hasEnded, progress.graceLeft, signal, status_interval))) {
      // The engine has the deadline too, but some versions forget it when the caller hangs up.
      await docker.call('POST', `/containers/${found.Id}/kill`, { expected: [404, 409] });
      if (!(await waitUntil(hasEnded, request_timeout, signal))) throw new Error('the container outlived SIGKILL');
    }
  } else if (request === undefined || request === 'done') return;
  if (last?.State.ExitCode !== KILLED_STATUS || last.State.OOMKilled || progress.graceLeft > 0) return;
  await progress.reportKill();
  await progress.save({ request: 'done' });
}
