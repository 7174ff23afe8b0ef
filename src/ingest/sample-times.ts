import { LIMITS } from '../model/limits.js';
import { seriesKey } from '../model/sample.js';
import type { Clock } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { quote } from '../util/text.js';
import { ClockLeads } from './clock-leads.js';
import type { Surroundings } from './intake-news.js';
import type { Match } from './matching/directory.js';
import type { NodeWarnings } from './node-warnings.js';

const CLOCK_HINT = "check the agent's clock and the timestamp's unit, such as precision=s for line protocol";
/** A lead near the limit would cross it back and forth, so one that is known holds this far below it. */
const MARGIN = LIMITS.clockLead / 2;
const WARN_EVERY = 5;
/** Times that stay wrong are told for as long as they come. */
const MOST_TOLD_A_SECOND = 5000;

function keyOf(match: Match): string {
  return [match.deployment, seriesKey(match)].join('\n');
}

/** Checks the times of one tenant's samples, and corrects those whose agent's clock is steadily wrong. */
export class SampleTimes {
  private readonly leads: ClockLeads;
  /** By node, and monotonic. */
  private readonly warnedAt = new Map<string, number>();
  private told = { second: 0, count: 0 };

  /** @param retention Seconds for which history keeps a sample. */
  constructor(
    private readonly owner: { tenant: string; warnings: NodeWarnings },
    private readonly retention: number,
    mostSeries: number,
    private readonly surroundings: Surroundings,
    private readonly clock: Clock,
  ) {
    this.leads = new ClockLeads(mostSeries);
  }

  /** Whether a time is good as it stands, whatever its series. */
  isPlain(time: number, arrival: number): boolean {
    return time >= arrival - this.retention && time <= arrival + (this.leads.isEmpty ? LIMITS.clockLead : MARGIN);
  }

  /** The time by the server's clock, or why there is none. */
  correct(match: Match, time: number, arrival: number): number | string {
    if (this.isPlain(time, arrival)) return time;
    const key = keyOf(match);
    const ahead = time - arrival;
    const inBounds = ahead <= LIMITS.clockLead && ahead >= -this.retention;
    if (inBounds && this.leads.leadOf(key, ahead, MARGIN) === undefined) return time;
    if (this.leads.leadOf(key, ahead) === undefined) this.tell(match, time, ahead);
    const lead = this.leads.follow(key, time, ahead, this.clock.monotonic());
    if (lead === undefined)
      return ahead > 0
        ? `the time ${time} is more than ${LIMITS.clockLead} s ahead of the server's; ${CLOCK_HINT}`
        : `the time ${time} is older than the ${formatDuration(this.retention)} that history keeps; ${CLOCK_HINT}`;
    this.warn(match, lead, this.leads.intervalOf(key));
    return time - lead;
  }

  /** For a sample that came to another replica, so that all learn a lead as soon, and alike. */
  hearOf(match: Match, time: number, ahead: number): void {
    this.leads.follow(keyOf(match), time, ahead, this.clock.monotonic());
  }

  sweep(): void {
    this.leads.sweep(this.clock.monotonic());
    this.warnedAt.clear();
  }

  private tell({ deployment, node, instance, metric }: Match, time: number, ahead: number): void {
    const second = Math.floor(this.clock.monotonic());
    if (this.told.second !== second) this.told = { second, count: 0 };
    if (++this.told.count > MOST_TOLD_A_SECOND) return;
    const { tenant } = this.owner;
    this.surroundings.tell?.({ kind: 'wrong_time', tenant, deployment, node, instance, metric, time, ahead });
  }

  private warn({ deployment, node, instance }: Match, lead: number, interval: number): void {
    const now = this.clock.monotonic();
    const key = `${deployment}/${node}`;
    if (now - (this.warnedAt.get(key) ?? Number.NEGATIVE_INFINITY) < WARN_EVERY) return;
    this.warnedAt.set(key, now);
    const gap = `${formatDuration(Math.round(Math.abs(lead)))} ${lead > 0 ? 'ahead of' : 'behind'}`;
    const warning = `the clock of the agent of ${quote(instance ?? node)} is ${gap} the server's, so its samples are timed by the server's clock; set the one that is wrong`;
    const seconds = Math.max(60, 3 * interval);
    this.owner.warnings.set({ deployment, node }, 'clock', warning, now + seconds);
    this.surroundings.tell?.({ kind: 'clock', tenant: this.owner.tenant, deployment, node, warning, seconds });
  }
}
