import { setTimeout as delay } from 'node:timers/promises';

/** Every time and duration in Tidemark is in seconds; times count from the Unix epoch. */
export interface Clock {
  /** The wall clock, for times that are stored, shown or compared with another machine's. It may step either way. */
  now(): number;
  /** Seconds from an arbitrary start, for intervals, deadlines and ages within this process. It never steps. */
  monotonic(): number;
  /** Rejects with the signal's reason once it aborts. */
  sleep(seconds: number, signal?: AbortSignal): Promise<void>;
}

/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now() / 1000,
  monotonic: () => performance.now() / 1000,
  async sleep(seconds, signal) {
    try {
      for (let left = seconds * 1000; left > 0; left -= LONGEST_TIMER_MS) {
        await delay(Math.min(Math.ceil(left), LONGEST_TIMER_MS), undefined, { signal });
      }
    } finally {
      signal?.throwIfAborted();
    }
  },
};

export interface Loop {
  /** Resolves once the round in progress has ended. Safe to call twice. */
  stop(): Promise<void>;
}

/**
 * Runs `round` now and then `period` after each one ends, so rounds never overlap.
 * @param onError Without it, a round's failure is passed over.
 */
export function repeat(
  clock: Clock,
  period: number | (() => number),
  round: (signal: AbortSignal) => Promise<void>,
  onError: (error: unknown) => void = () => undefined,
): Loop {
  const stopping = new AbortController();
  const finished = (async (): Promise<void> => {
    while (!stopping.signal.aborted) {
      await round(stopping.signal).catch((error: unknown) => stopping.signal.aborted || onError(error));
      await clock.sleep(typeof period === 'number' ? period : period(), stopping.signal).catch(() => undefined);
    }
  })();
  return {
    stop() {
      stopping.abort();
      return finished;
    },
  };
}
