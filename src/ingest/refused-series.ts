import { seriesKey } from '../model/sample.js';
import type { Clock } from '../util/clock.js';
import type { Refusal } from './intake-news.js';
import type { Match } from './matching/directory.js';

/** For how long a refusal stands, unless its sender is known to be slower. */
const STANDS_SECONDS = 60;
const REPORT_EVERY = 1;
const MOST_REMEMBERED = 100_000;

/** Reports one tenant's series whose samples arrive and are refused, so that no policy takes that for silence. */
export class RefusedSeries {
  /** By series, and monotonic. */
  private readonly reportedAt = new Map<string, number>();

  constructor(
    private readonly tenant: string,
    private readonly report: (refusal: Refusal) => void,
    private readonly clock: Clock,
  ) {}

  note(match: Match, cause: () => string, seconds = STANDS_SECONDS): void {
    const { deployment, node, instance, metric } = match;
    const key = [deployment, seriesKey(match)].join('\n');
    const now = this.clock.monotonic();
    if (now - (this.reportedAt.get(key) ?? Number.NEGATIVE_INFINITY) < REPORT_EVERY) return;
    if (this.reportedAt.size >= MOST_REMEMBERED) this.sweep();
    this.reportedAt.set(key, now);
    this.report({ kind: 'refused', tenant: this.tenant, deployment, node, instance, metric, cause: cause(), seconds });
  }

  sweep(): void {
    this.reportedAt.clear();
  }
}
