import { Counter } from 'prom-client';
import type { Runtime } from './runtime.js';

const NAME = 'tidemark_refusals_total';
const LOG_SECONDS = 60;

/** Returns a function that counts one refusal, and logs at most a line a minute, since refusals come in floods. */
export function refusalsOf({ metrics: { registry }, clock, log }: Runtime, limit: string): (cause: string) => void {
  const counter =
    (registry.getSingleMetric(NAME) as Counter | undefined) ??
    new Counter({
      name: NAME,
      help: 'Pushes and connections that were turned away, by the limit that they met',
      labelNames: ['limit'],
      registers: [registry],
    });
  counter.inc({ limit }, 0);
  let loggedAt = Number.NEGATIVE_INFINITY;
  return (cause) => {
    counter.inc({ limit });
    if (clock.monotonic() - loggedAt < LOG_SECONDS) return;
    loggedAt = clock.monotonic();
    log.warn({ limit, cause }, 'a limit is reached');
  };
}
