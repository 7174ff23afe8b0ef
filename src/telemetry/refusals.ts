import type { Runtime } from './runtime.js';

const LOG_SECONDS = 60;

/** Returns a function that counts one refusal, and logs at most a line a minute, since refusals come in floods. */
export function refusalsOf({ metrics, clock, log }: Runtime, limit: string): (cause: string) => void {
  metrics.refusals.inc({ limit }, 0);
  let loggedAt = Number.NEGATIVE_INFINITY;
  return (cause) => {
    metrics.refusals.inc({ limit });
    if (clock.monotonic() - loggedAt < LOG_SECONDS) return;
    loggedAt = clock.monotonic();
    log.warn({ limit, cause }, 'a limit is reached');
  };
}
