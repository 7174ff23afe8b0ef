import { LIMITS } from '../model/limits.js';

/** The newest time in one push, and when that came by the monotonic clock. */
interface Sighting {
  time: number;
  at: number;
}

interface SeriesClock {
  latest: Sighting;
  before: Sighting | undefined;
  /** Seconds by which its agent's clock is ahead, once that is known. Negative where it is behind. */
  lead: number | undefined;
}

/** Samples closer than this many seconds are one push. */
const ONE_PUSH = 0.5;
/** A batch may hold samples that are this much older than its newest. */
const LONGEST_BATCH = 300;
const FORGET_SECONDS = 1800;

/**
 * Tells a wrong clock from a wrong time. Under a wrong clock, a series' times advance as fast as its pushes come.
 * A lone bad time has no successor, and times in a wrong unit advance 60 or 1,000 times as fast or as slowly.
 */
export class ClockLeads {
  private readonly series = new Map<string, SeriesClock>();

  constructor(private readonly mostSeries: number) {}

  get isEmpty(): boolean {
    return this.series.size === 0;
  }

  /** The series' known lead, if this sample keeps to it. @param ahead Of the server's clock, in seconds. */
  leadOf(key: string, ahead: number, tolerance: number = LONGEST_BATCH): number | undefined {
    const lead = this.series.get(key)?.lead;
    return lead !== undefined && ahead <= lead + LIMITS.clockLead && ahead >= lead - tolerance ? lead : undefined;
  }

  /** Follows a sample whose time is out of bounds. Returns the lead that explains it, if one does. @param now Monotonic. */
  follow(key: string, time: number, ahead: number, now: number): number | undefined {
    const clock = this.series.get(key);
    if (!clock) {
      if (this.series.size < this.mostSeries)
        this.series.set(key, { latest: { time, at: now }, before: undefined, lead: undefined });
      return undefined;
    }
    if (now - clock.latest.at >= ONE_PUSH) [clock.before, clock.latest] = [clock.latest, { time, at: now }];
    else clock.latest.time = Math.max(clock.latest.time, time);
    const known = this.leadOf(key, ahead);
    if (known !== undefined || !clock.before) return known;
    const pace = (time - clock.before.time) / (now - clock.before.at);
    if (pace < 0.5 || pace > 1.5) return undefined;
    clock.lead = ahead;
    return ahead;
  }

  /** Seconds between the series' last two pushes. */
  intervalOf(key: string): number {
    const clock = this.series.get(key);
    return clock?.before ? clock.latest.at - clock.before.at : 0;
  }

  sweep(now: number): void {
    for (const [key, { latest }] of this.series) if (now - latest.at > FORGET_SECONDS) this.series.delete(key);
  }
}
