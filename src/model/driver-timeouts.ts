import { formatDuration } from '../util/duration.js';
import type { Conflict, HooksSpec, NodeLimits } from './driver-parts.js';

/** Of a driver that starts and stops its instances itself. */
interface Timeouts {
  start_timeout: number;
  stop_timeout: number;
  health?: { timeout: number };
  hooks?: Pick<HooksSpec, 'after_start' | 'before_stop' | 'timeout'>;
}

/** A node that has this one has most likely not chosen it. */
const DEFAULT_NODE_TIMEOUT = 600;

/** The longest that a stop waits. */
export function stopTime({ stop_timeout, hooks }: Timeouts): number {
  return stop_timeout + (hooks?.before_stop ? hooks.timeout : 0);
}

export function timeoutConflicts(spec: Timeouts, { timeout }: NodeLimits): Conflict[] {
  const { start_timeout: start, stop_timeout: stop, health, hooks } = spec;
  const conflicts: Conflict[] = [];
  const warn = (key: string, seconds: number, message: string): void =>
    void conflicts.push({ path: ['driver', ...key.split('.')], message: `${formatDuration(seconds)} ${message}` });
  const longer = `is longer than the node's timeout of ${formatDuration(timeout)}`;
  const remedy = "raise the node's timeout, or lower this";
  if (start > timeout)
    warn('start_timeout', start, `${longer}, so a start fails after ${formatDuration(timeout)}; ${remedy}`);
  if (hooks?.after_start && hooks.timeout > timeout)
    warn('hooks.timeout', hooks.timeout, `${longer}, so after_start is ended sooner; ${remedy}`);
  if (stop > timeout && timeout !== DEFAULT_NODE_TIMEOUT)
    warn(
      'stop_timeout',
      stop,
      `${longer}. A stop still gets its full ${formatDuration(stop)}, so a scale-in or an uninstall can take that long; ${remedy}`,
    );
  if (health && health.timeout > start)
    warn(
      'health.timeout',
      health.timeout,
      `is longer than start_timeout (${formatDuration(start)}), so one slow check fails the start; raise start_timeout, or lower this`,
    );
  return conflicts;
}
