import type { QueryReading } from '../model/poll-outcome.js';
import type { QuerySpec } from '../model/source-spec.js';
import type { Clock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';

/** Prometheus's own lookback. */
const OLDEST_SECONDS = 300;
/** A row's time before this, in 2001, is the start of an aggregate's range and not that of a point. */
const EARLIEST_POINT = 1e9;
const FORGET_SECONDS = 86_400;
const ADVICE = 'say how old a row may be, as with WHERE time > now() - 10m';

/** InfluxDB gives a series' last row for ever after its writer has stopped, unless the query bounds its time. */
export class OldRows {
  /** For rows with no time of their own. Both times are monotonic. */
  private readonly values = new Map<string, { value: number; since: number; seenAt: number }>();

  constructor(private readonly clock: Clock) {}

  /** Says why the reading is too old to use, if it is. @param key Names the query. */
  faultOf(key: string, spec: QuerySpec, { value, rowTime, answeredAt }: QueryReading): string | undefined {
    if (value === undefined || rowTime === undefined || /\bnow\s*\(/i.test(spec.query)) return undefined;
    const limit = Math.max(OLDEST_SECONDS, 3 * spec.interval);
    if (rowTime < EARLIEST_POINT)
      return this.unchangedFor(key, value) > limit
        ? `its row has no time, and has not changed for over ${formatDuration(limit)}; ${ADVICE}`
        : undefined;
    // Old by both clocks, so that a step of either one does not make it so.
    const age = Math.min(this.clock.now(), answeredAt ?? Number.POSITIVE_INFINITY) - rowTime;
    return age > limit ? `its newest row is more than ${formatDuration(limit)} old; ${ADVICE}` : undefined;
  }

  sweep(): void {
    const now = this.clock.monotonic();
    for (const [key, { seenAt }] of this.values) if (now - seenAt > FORGET_SECONDS) this.values.delete(key);
  }

  private unchangedFor(key: string, value: number): number {
    const now = this.clock.monotonic();
    const last = this.values.get(key);
    const since = last?.value === value ? last.since : now;
    this.values.set(key, { value, since, seenAt: now });
    return now - since;
  }
}
