import type { NodeSpec } from '../model/deployment-spec.js';
import { formatDuration } from '../model/duration.js';
import type { Flaw } from '../model/observation.js';
import type { PollFault, PollOutcome } from '../model/poll-outcome.js';

/** A poll is overdue after three intervals and this many seconds, which allow for its timeout. */
const OVERDUE_SLACK = 30;
const UNPOLLED = 'it has not been polled yet';

interface PollRecord extends Pick<PollOutcome, 'poll' | 'metrics' | 'fault'> {
  endedAt: number;
  /** When the present run of whole answers began. */
  wholeSince: number;
  lastFault: PollFault | undefined;
  /** The fault before the present one, where that named other metrics. */
  dropped?: { metrics: PollOutcome['metrics']; fault: PollFault; at: number };
}

function recovering({ cause }: PollFault): Flaw {
  return {
    code: 'source_failing',
    quality: 'partial',
    cause: `it answers again, but not yet for a whole window since: ${cause}`,
  };
}

/** How one node's polls have been ending, and so how far their values can be trusted. */
export class PollHealth {
  /** By instance, with the node's own polls under undefined. */
  private readonly records = new Map<string | undefined, PollRecord[]>();
  private queries = new Map<string, number>();
  /** The intervals of the polls that each instance has. */
  private instancePolls: number[] = [];

  constructor(private readonly monotonic: () => number) {}

  /** Forgets the polls that no longer run. */
  follow({ queries = {}, scrape, jmx }: NodeSpec, started: readonly string[]): void {
    const instancePolls = [scrape, jmx].flatMap((source) => source?.interval ?? []);
    const kept = new Set(instancePolls.length < this.instancePolls.length ? [] : started);
    this.instancePolls = instancePolls;
    this.queries = new Map(Object.entries(queries).map(([metric, { interval }]) => [metric, interval]));
    for (const instance of this.records.keys())
      if (instance !== undefined && !kept.has(instance)) this.records.delete(instance);
    const own = this.records.get(undefined)?.filter(({ metrics }) => metrics?.some((name) => this.queries.has(name)));
    if (own) this.records.set(undefined, own);
  }

  note({ poll, instance, metrics, fault }: PollOutcome): void {
    const now = this.monotonic();
    const records = this.records.get(instance) ?? [];
    const before = records.find((record) => record.poll === poll);
    const wholeSince = before && !before.fault ? before.wholeSince : now;
    const record = { poll, metrics, fault, endedAt: now, wholeSince, lastFault: fault ?? before?.lastFault };
    if (before?.fault && fault && String(before.metrics) !== String(metrics))
      before.dropped = { metrics: before.metrics, fault: before.fault, at: now };
    if (before) Object.assign(before, record);
    else this.records.set(instance, records.concat(record));
  }

  /**
   * Why the polls of a metric cannot vouch for its last `window` seconds, if they cannot. What came before the first
   * poll counts as unknown, since history does not say which of its samples were from partial answers.
   * @param instance Undefined for the node's own queries.
   */
  flawOf(instance: string | undefined, metric: string, window: number): Flaw | undefined {
    const interval = instance === undefined ? this.queries.get(metric) : Math.max(0, ...this.instancePolls);
    if (!interval) return undefined;
    const records = this.records.get(instance) ?? [];
    const giving = records.filter(({ metrics }) => metrics?.includes(metric) ?? true);
    const flaws = giving.flatMap((record) => this.flawIn(record, interval, window) ?? []);
    for (const { dropped, endedAt } of records)
      if (dropped && endedAt - dropped.at < window && (dropped.metrics?.includes(metric) ?? true))
        flaws.push(recovering(dropped.fault));
    if (instance === undefined ? giving.length === 0 : records.length < this.instancePolls.length)
      flaws.push({ code: 'awaiting_poll', quality: 'absent', cause: UNPOLLED });
    const flaw = flaws.find(({ code }) => code === 'source_failing') ?? flaws[0];
    return flaw && { ...flaw, instance };
  }

  /** Why an instance's silence on a metric may say nothing of its health. */
  excuseOf(instance: string, metric: string): string | undefined {
    if (this.instancePolls.length === 0) return undefined;
    const records = this.records.get(instance) ?? [];
    if (records.length < this.instancePolls.length) return UNPOLLED;
    const excusing = ({ metrics, fault }: PollRecord): boolean =>
      (metrics?.includes(metric) ?? true) && (fault?.quality === 'partial' || fault?.ours === true);
    return records.find(excusing)?.fault?.cause;
  }

  private flawIn(record: PollRecord, interval: number, window: number): Flaw | undefined {
    const { fault, lastFault, endedAt, wholeSince } = record;
    if (fault) return { code: 'source_failing', quality: fault.quality, cause: fault.cause };
    const idle = this.monotonic() - endedAt;
    if (idle > 3 * interval + OVERDUE_SLACK) {
      const cause = `no poll has ended for ${formatDuration(Math.floor(idle))}`;
      return { code: 'source_failing', quality: 'failed', cause };
    }
    if (endedAt - wholeSince >= window) return undefined;
    if (!lastFault)
      return { code: 'awaiting_poll', quality: 'absent', cause: 'it has not been polled for a whole window' };
    return recovering(lastFault);
  }
}
