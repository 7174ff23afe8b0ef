import { formatDuration } from '../util/duration.js';
import { plural } from '../util/text.js';

const MOST_FAILURES_SHOWN = 20;
/** A shorter wait is no news, whatever the interval. */
const SHORTEST_LATE = 2;
/** Polls count as behind for two intervals after one was late, and at least this long. */
const BEHIND_SECONDS = 10;

function isLate(waited: number, interval: number): boolean {
  return waited > Math.max(SHORTEST_LATE, interval / 2);
}

export function behindMessage(waited: number): string {
  return `polls are behind: one waited ${formatDuration(Math.round(waited))} for its turn, as targets answer slowly or there are too many`;
}

/** What is wrong with one node's polls. Times are monotonic. */
export class PollHealth {
  /** By label, why a poll last failed. */
  readonly failures = new Map<string, string>();
  /** By label, the polls that are due and have no slot yet, oldest first. */
  readonly waiting = new Map<string, { since: number; interval: number }>();
  private behind: { waited: number; until: number } | undefined;

  /** Notes that a poll has its slot. Where it is late, says by how much, and whether the node was on time until now. */
  begin(label: string, now: number): { waited: number; isNews: boolean } | undefined {
    const { since = now, interval = 0 } = this.waiting.get(label) ?? {};
    this.waiting.delete(label);
    const waited = now - since;
    if (!isLate(waited, interval)) return undefined;
    const isNews = !this.behind || now >= this.behind.until;
    this.behind = { waited, until: now + Math.max(BEHIND_SECONDS, 2 * interval, 2 * waited) };
    return { waited, isNews };
  }

  /** @param labels The node's polls, in the order to show them. */
  warnings(labels: Iterable<string>, now: number): string[] {
    const lines: string[] = [];
    const shown = Math.min(this.failures.size, MOST_FAILURES_SHOWN);
    for (const label of labels) {
      if (lines.length === shown) break;
      const failure = this.failures.get(label);
      if (failure) lines.push(failure);
    }
    const more = this.failures.size - lines.length;
    if (more > 0) lines.push(`${plural(more, 'more poll')} failed`);
    const [oldest] = this.waiting.values();
    if (oldest && isLate(now - oldest.since, oldest.interval)) lines.push(behindMessage(now - oldest.since));
    else if (this.behind && now < this.behind.until) lines.push(behindMessage(this.behind.waited));
    return lines;
  }
}
