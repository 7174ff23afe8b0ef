import type { Clock } from '../util/clock.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';

/** What every long-running part of the server is given. */
export interface Runtime {
  clock: Clock;
  log: Log;
  metrics: Metrics;
}
