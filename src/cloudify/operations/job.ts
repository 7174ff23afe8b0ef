import { FatalDriverError, Interrupted, RetryRequested } from '../../drivers/driver.js';
import { instanceEnvironment } from '../../drivers/launch.js';
import { LIMITS } from '../../model/limits.js';
import { systemClock } from '../../util/clock.js';
import { messageOf } from '../../util/errors.js';
import type { Json } from '../../util/json.js';
import type { Attempt, AttemptResult } from './attempt.js';
import { contextOf } from './context.js';
import { runCtx } from './ctx-command.js';
import { JobLog } from './job-log.js';
import { ConnectionLost, type Machine, type Places, shellWord } from './machine.js';

/** A command to run on a machine. While it runs, its `ctx` calls are answered through files. */
export interface Job {
  /** Names it in errors. */
  label: string;
  connect(): Promise<Machine>;
  /** Puts its files in place. Not called where an earlier worker has started it. */
  stage(machine: Machine, places: Places): Promise<{ command: string; env: Record<string, string> }>;
}

const POLL_MS = 250;
/** A daemon may hold the output open for ever, so its end is awaited only this long. */
const DRAIN_MS = 100;
const MOST_QUESTION_BYTES = 4 * LIMITS.propertyBytes;
const RECONNECT_SECONDS = 300;
const RECONNECT_PAUSE = 2;

/** The output goes through a pipe, since `echo >/dev/stderr` would empty a file. */
function wrapped(command: string, { control, state, runtime }: Places): string {
  const status = shellWord(`${state}/status`);
  return `export TIDEMARK_CTX=${shellWord(control)} PATH=${shellWord(`${runtime}/bin`)}:"$PATH"
exec >>"$TIDEMARK_CTX/output" 2>&1
: >${status}
{ (${command}
); echo $? >${status}; : >"$TIDEMARK_CTX/over"; echo 1<>"$TIDEMARK_CTX/bell"; } 2>&1 | command -p cat
: >"$TIDEMARK_CTX/drained"; echo 1<>"$TIDEMARK_CTX/bell"`;
}

/** Wakes the loop that serves a job. A ring that comes while the loop is busy ends its next wait at once. */
class Bell {
  private rung = false;
  private waiter: (() => void) | undefined;

  readonly ring = (): void => {
    this.rung = true;
    this.waiter?.();
  };

  /** False where the time ran out. */
  async wait(milliseconds: number): Promise<boolean> {
    if (!this.rung) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.waiter = resolve;
        timer = setTimeout(resolve, milliseconds);
      });
      clearTimeout(timer);
    }
    const { rung } = this;
    this.rung = false;
    return rung;
  }
}

async function answer(attempt: Attempt, machine: Machine, places: Places, log: JobLog, id: string): Promise<void> {
  const file = (part: string): string => `${places.control}/${id}.${part}`;
  const question = await machine.read(file('words'), 0, MOST_QUESTION_BYTES + 1);
  const [cwd = places.cwd, ...words] = question.toString().split('\0').slice(0, -1);
  let outcome: 'done' | 'text' | 'error';
  let reply: string;
  try {
    if (question.length > MOST_QUESTION_BYTES)
      throw new Error(`the arguments pass ${MOST_QUESTION_BYTES / 2 ** 20} MiB`);
    reply = await runCtx(contextOf({ attempt, machine, places, log, cwd }), words);
    outcome = reply ? 'text' : 'done';
  } catch (error) {
    if (error instanceof Interrupted || error instanceof ConnectionLost) throw error;
    [outcome, reply] = ['error', `ctx: ${attempt.masked(messageOf(error))}`];
  }
  if (reply) await machine.write(file('reply'), reply);
  await machine.wake(file('wake'), outcome);
  await machine.remove(file('ask'), file('words'), file('wake'));
}

function named(files: readonly string[], ending: string): string[] {
  return files.filter((name) => name.endsWith(ending)).map((name) => name.slice(0, -ending.length));
}

/** Answers the job's `ctx` calls until it ends. */
async function serve(attempt: Attempt, machine: Machine, places: Places, log: JobLog): Promise<void> {
  const { signal } = attempt.call;
  const bell = new Bell();
  await machine.listen(places, bell.ring);
  signal.addEventListener('abort', bell.ring);
  try {
    for (let rung = true; ; rung = await bell.wait(POLL_MS)) {
      const files = await machine.list(places.control);
      if (files.includes('over')) {
        const deadline = performance.now() + DRAIN_MS;
        while (!(await machine.list(places.control)).includes('drained') && performance.now() < deadline)
          await bell.wait(DRAIN_MS);
        return;
      }
      signal.throwIfAborted();
      await log.follow();
      for (const id of named(files, '.ask')) await answer(attempt, machine, places, log, id);
      await log.flushIfDue();
      if (!rung && (await machine.progress(places)) !== 'running') return;
    }
  } finally {
    signal.removeEventListener('abort', bell.ring);
  }
}

async function begin(attempt: Attempt, job: Job, machine: Machine): Promise<Places> {
  const { call, host, progress } = attempt;
  if (progress.places) {
    if ((await machine.progress(progress.places)) !== 'unstarted') return progress.places;
    await machine.remove(progress.places.control, progress.places.cwd);
  }
  call.signal.throwIfAborted();
  const places = await machine.prepare(attempt.folder);
  attempt.save({ places });
  try {
    const { command, env } = await job.stage(machine, places);
    const own = { ...env, TIDEMARK_OPERATION: call.name, TIDEMARK_EXECUTION_ID: call.executionId };
    const caller = { instance: call.instance, pushToken: () => attempt.pushToken() };
    await machine.start(places, wrapped(command, places), await instanceEnvironment(caller, host, own));
  } catch (error) {
    if (!(error instanceof ConnectionLost)) await machine.remove(places.control, places.cwd);
    throw error;
  }
  return places;
}

async function conclude(attempt: Attempt, job: Job, machine: Machine, places: Places): Promise<AttemptResult> {
  const log = new JobLog(attempt, machine, `${places.control}/output`);
  let stoppedFor: string | undefined;
  try {
    await serve(attempt, machine, places, log);
  } catch (error) {
    if (error instanceof Interrupted || error instanceof ConnectionLost) {
      await log.flush().catch(() => undefined);
      throw error;
    }
    await machine.stop(places);
    stoppedFor = messageOf(error);
  }
  const lastLine = await log.finish();
  const status = (await machine.read(`${places.state}/status`, 0, 16)).toString().trim();
  const { declared } = attempt.progress;
  if (declared && declared.kind !== 'returns') return declared;
  if (status === '0') return declared ?? { kind: 'returns', value: null };
  const ending = stoppedFor ? `was stopped (${stoppedFor})` : status ? `exited with status ${status}` : 'was killed';
  return { kind: 'fail', message: `${job.label} ${ending}${lastLine && `: ${lastLine}`}` };
}

async function tidy(attempt: Attempt, machine: Machine, places: Places): Promise<void> {
  const { control, cwd } = places;
  for (const id of named(await machine.list(control), '.wake')) await machine.wake(`${control}/${id}.wake`, 'over');
  // A daemon needs its working folder, and one that `start` began may have left the process group.
  let needed = attempt.call.name.endsWith('.start');
  if (!needed && (await machine.lingers(places))) {
    // Most often that was the job's own shell, on its way out.
    await systemClock.sleep(0.005);
    needed = await machine.lingers(places);
  }
  if (!needed) await machine.removeIfEmpty(cwd);
  await machine.remove(control);
  attempt.save({ places: undefined });
}

/** Runs the job, or finds it or its result where an earlier worker began it. */
export async function runJob(attempt: Attempt, job: Job): Promise<Json> {
  const { clock, call } = attempt;
  await attempt.restore();
  const { progress } = attempt;
  let lostAt: number | undefined;
  while (!progress.outcome || progress.places) {
    let machine: Machine | undefined;
    try {
      if (!progress.places) call.signal.throwIfAborted();
      machine = await job.connect();
      lostAt = undefined;
      if (!progress.outcome)
        attempt.save({ outcome: await conclude(attempt, job, machine, await begin(attempt, job, machine)) });
      await tidy(attempt, machine, progress.places as Places);
    } catch (error) {
      if (progress.outcome && !(error instanceof Interrupted)) break;
      if (!(error instanceof ConnectionLost && progress.places)) throw error;
      lostAt ??= clock.monotonic();
      if (clock.monotonic() - lostAt >= RECONNECT_SECONDS)
        throw new FatalDriverError(`${error.message}; ${job.label} may still be running there`);
      await clock.sleep(RECONNECT_PAUSE, call.signal);
    } finally {
      machine?.close();
    }
  }
  const outcome = progress.outcome as AttemptResult;
  if (outcome.kind === 'returns') return outcome.value;
  call.signal.throwIfAborted();
  if (outcome.kind === 'abort') throw new FatalDriverError(outcome.message);
  throw outcome.kind === 'retry' || outcome.after !== undefined
    ? new RetryRequested(outcome.message, outcome.after)
    : new Error(outcome.message);
}
