import { formatDuration } from '../../util/duration.js';
import type { QueryPoll } from '../polling.js';
import type { InfluxSpec } from './definition.js';

/** Prometheus's own lookback. */
const OLDEST_SECONDS = 300;
/** A row's time before this, in 2001, is the start of an aggregate's range and not that of a point. */
const EARLIEST_POINT = 1e9;
const ADVICE = 'say how old a row may be, as with WHERE time > now() - 10m';

export interface Row {
  /** Undefined for an empty result or null. */
  value: number | undefined;
  /** An aggregate has the start of its range, which is 0 where it has none. */
  rowTime?: number;
}

/** By query, the last value of a row with no time of its own. `since` is monotonic. */
const timeless = new WeakMap<object, { value: number; since: number }>();

function unchangedFor(value: number, { identity, clock }: QueryPoll): number {
  const last = timeless.get(identity);
  const since = last?.value === value ? last.since : clock.monotonic();
  timeless.set(identity, { value, since });
  return clock.monotonic() - since;
}

/**
 * Says why a row is too old to use, if it is. InfluxDB gives a series' last row for ever after its writer has stopped,
 * unless the query bounds its time.
 * @param answeredAt By the server's own clock.
 */
export function faultOfAge(
  { value, rowTime }: Row,
  answeredAt: number | undefined,
  spec: InfluxSpec,
  poll: QueryPoll,
): string | undefined {
  if (value === undefined || rowTime === undefined || /\bnow\s*\(/i.test(spec.query)) return undefined;
  const limit = Math.max(OLDEST_SECONDS, 3 * spec.interval);
  if (rowTime < EARLIEST_POINT)
    return unchangedFor(value, poll) > limit
      ? `its row has no time, and has not changed for over ${formatDuration(limit)}; ${ADVICE}`
      : undefined;
  // Old by both clocks, so that a step of either one does not make it so.
  const age = Math.min(poll.clock.now(), answeredAt ?? Number.POSITIVE_INFINITY) - rowTime;
  return age > limit ? `its newest row is more than ${formatDuration(limit)} old; ${ADVICE}` : undefined;
}
