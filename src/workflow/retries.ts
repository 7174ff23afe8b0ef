import { FatalDriverError, factsOf, Interrupted, RetryRequested } from '../drivers/driver.js';
import type { DeploymentChange, NewEvent } from '../store/change.js';
import type { Clock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { messageOf, TidemarkError } from '../util/errors.js';
import { WorkFailed } from './failure.js';

export interface Subject {
  node: string;
  instance?: string;
  operation: string;
  source?: string;
  target?: string;
}

export interface RetryPolicy {
  /** -1 is no limit. */
  retries: number;
  retry_interval: number;
  /** Whether the interval stays the same. It doubles otherwise. */
  fixed?: boolean;
  /** Whether an operation that asks for another go may do so until the execution times out. */
  patient?: boolean;
  /** These tell it from the subject's other calls, among the steps and in messages. */
  key?: string;
  label?: string;
}

interface FailedAttempt {
  message: string;
  final: boolean;
  /** Whether it used up a retry. */
  counts: boolean;
  /** What the target asked for, which a resumed execution waits out too. */
  wait?: { seconds: number; until: number };
}

const LONGEST_RETRY_INTERVAL = 60;
/** For retries without a limit. */
const SHORTEST_RETRY_INTERVAL = 0.25;

/** The part of a run that keeps its attempts. */
interface Steps {
  services: { clock: Clock };
  recorded<T>(key: string): T | undefined;
  step<T>(name: string, body: (change: DeploymentChange) => Promise<T>): Promise<T>;
  event(change: DeploymentChange, ...events: NewEvent[]): Promise<void>;
  masked(text: string): string;
}

/** Calls a driver until it succeeds or its retries are spent. Failed attempts are steps, so a crash grants no more. */
export async function retry<T>(
  run: Steps,
  subject: Subject,
  policy: RetryPolicy,
  signal: AbortSignal,
  call: (attempt: number) => Promise<T>,
): Promise<T> {
  const {
    retries,
    retry_interval: interval,
    key = `${subject.instance ?? ''}/${subject.operation}`,
    label = `${subject.operation} of ${subject.instance ?? subject.node}`,
  } = policy;
  for (let attempt = 1, spent = 0; ; attempt++) {
    let failure = run.recorded<FailedAttempt>(`${key}/attempt ${attempt}`);
    if (failure?.wait && !failure.final && !run.recorded(`${key}/attempt ${attempt + 1}`)) {
      const { until, seconds } = failure.wait;
      await run.services.clock.sleep(Math.min(seconds, until - run.services.clock.now()), signal);
    } else if (!failure) {
      try {
        return await call(attempt);
      } catch (error) {
        if (error instanceof Interrupted) throw error;
        signal.throwIfAborted();
        const asked = error instanceof RetryRequested ? error : undefined;
        const counts = retries >= 0 && !(asked && policy.patient);
        const final =
          error instanceof FatalDriverError || error instanceof TidemarkError || (counts && spent >= retries);
        const usual = policy.fixed
          ? interval
          : Math.min(interval * 2 ** (attempt - 1), Math.max(interval, LONGEST_RETRY_INTERVAL));
        const pause = Math.max(
          asked?.after ?? usual,
          factsOf(error).retryAfter ?? 0,
          counts ? 0 : SHORTEST_RETRY_INTERVAL,
        );
        failure = await run.step(`${key}/attempt ${attempt}`, async (change) => {
          const message = run.masked(`${label} ${asked && !final ? 'is waiting' : 'failed'}: ${messageOf(error)}`);
          const retrying = {
            type: 'task_rescheduled',
            level: 'warning',
            message: `${message}; trying again in ${formatDuration(pause)}`,
          } as const;
          await run.event(change, {
            ...subject,
            ...(final ? { type: 'task_failed', level: 'error', message } : retrying),
          });
          const seconds = factsOf(error).retryAfter;
          return { message, final, counts, wait: seconds ? { seconds, until: change.now + seconds } : undefined };
        });
        if (!final) await run.services.clock.sleep(pause, signal);
      }
    }
    if (failure.final) throw new WorkFailed(failure.message);
    if (failure.counts) spent++;
  }
}
