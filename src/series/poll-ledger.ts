import type { NodeSpec } from '../model/deployment-spec.js';
import { LIMITS } from '../model/limits.js';
import type { Flaw, InstanceLife } from '../model/observation.js';
import type { PollFault, PollOutcome } from '../model/poll-outcome.js';
import { instanceSourcesOf, nodePollIntervals } from '../model/source-spec.js';
import { formatDuration } from '../util/duration.js';
import type { Changes } from './watched-metric.js';

/** A poll is overdue after three intervals and this many seconds, which allow for its timeout. */
const OVERDUE_SLACK = 30;
/** A refusal is kept this long after it has lapsed, for another rule's longer window. */
const FORGET_REFUSAL = 3600;
const UNPOLLED = 'it has not been polled yet';
const NO_QUERIES: ReadonlyMap<string, number> = new Map();

interface PollRecord extends Pick<PollOutcome, 'poll' | 'metrics' | 'fault'> {
  endedAt: number;
  /** When the present run of whole answers began. */
  wholeSince: number;
  lastFault: PollFault | undefined;
  /** The fault before the present one, where that named other metrics. */
  dropped?: { metrics: PollOutcome['metrics']; fault: PollFault; at: number };
}

interface Lapsing {
  cause: string;
  until: number;
}

/** The last answer about a metric. Ticks ask each second, and a poll may end twice a minute. */
interface Judged {
  window: number;
  instances: string[];
  flaws: readonly Flaw[];
  /** It stands until another poll ends, or until this time, when one may be overdue. */
  polls: number;
  until: number;
}

function recovering({ cause }: PollFault): Flaw {
  return {
    code: 'source_failing',
    quality: 'partial',
    cause: `it answers again, but not yet for a whole window since: ${cause}`,
  };
}

function gives({ metrics }: Pick<PollOutcome, 'metrics'>, metric: string): boolean {
  return metrics?.includes(metric) ?? true;
}

function areNamed(instances: readonly InstanceLife[], names: readonly string[]): boolean {
  return instances.length === names.length && instances.every(({ instance }, at) => instance === names[at]);
}

function overdueAfter(interval: number): number {
  return 3 * interval + OVERDUE_SLACK;
}

function delayOf({ endedAt }: PollRecord, interval: number, now: number): string | undefined {
  const idle = now - endedAt;
  return idle > overdueAfter(interval) ? `no poll has ended for ${formatDuration(Math.floor(idle))}` : undefined;
}

function flawIn(record: PollRecord, interval: number, window: number, now: number): Flaw | undefined {
  const { fault, lastFault, endedAt, wholeSince } = record;
  const cause = fault?.cause ?? delayOf(record, interval, now);
  if (cause !== undefined) return { code: 'source_failing', quality: fault?.quality ?? 'failed', cause };
  if (endedAt - wholeSince >= window) return undefined;
  if (lastFault) return recovering(lastFault);
  return { code: 'awaiting_poll', quality: 'absent', cause: 'it has not been polled for a whole window' };
}

/** How one node's polls have been ending, and so how far their values can be trusted. Most nodes need none of its maps. */
export class PollLedger {
  /** By instance, with the node's own polls under undefined. */
  private records: Map<string | undefined, PollRecord[]> | undefined;
  /** By metric and instance, samples that were lately refused. Their senders are not silent. */
  private refusals: Map<string, Map<string | undefined, Lapsing>> | undefined;
  /** By metric, why its values may lately have been too low. */
  private shortfalls: Map<string, Lapsing> | undefined;
  private queries = NO_QUERIES;
  /** How many polls each instance has. */
  private instancePolls = 0;
  private slowestInterval = 0;
  private endedPolls = 0;
  private watchers: Changes[] = [];
  private judged: Map<string, Judged> | undefined;

  constructor(private readonly monotonic: () => number) {}

  get isEmpty(): boolean {
    return this.queries.size + this.instancePolls === 0 && !this.hasLapsing;
  }

  private get hasLapsing(): boolean {
    return Boolean(this.refusals?.size || this.shortfalls?.size);
  }

  /** Forgets the polls that no longer run. */
  follow(node: NodeSpec, started: readonly string[]): void {
    const intervals = instanceSourcesOf(node).map(({ spec }) => spec.interval);
    const kept = new Set(intervals.length < this.instancePolls ? [] : started);
    this.judged = undefined;
    this.wakeWatchers();
    this.instancePolls = intervals.length;
    this.slowestInterval = Math.max(0, ...intervals);
    const queries = nodePollIntervals(node);
    this.queries = queries.size > 0 ? queries : NO_QUERIES;
    if (!this.records) return;
    for (const instance of this.records.keys())
      if (instance !== undefined && !kept.has(instance)) this.records.delete(instance);
    const own = this.records.get(undefined)?.filter(({ metrics }) => metrics?.some((name) => this.queries.has(name)));
    if (own) this.records.set(undefined, own);
  }

  note({ poll, instance, metrics, fault, lapsesAfter }: PollOutcome): void {
    const now = this.monotonic();
    this.wakeWatchers();
    if (lapsesAfter !== undefined) {
      if (fault) for (const metric of metrics ?? []) this.noteLapsing(metric, instance, fault, now + lapsesAfter);
      return;
    }
    this.endedPolls++;
    this.records ??= new Map();
    const records = this.records.get(instance) ?? [];
    const before = records.find((record) => record.poll === poll);
    const wholeSince = before && !before.fault ? before.wholeSince : now;
    const record = { poll, metrics, fault, endedAt: now, wholeSince, lastFault: fault ?? before?.lastFault };
    if (before?.fault && fault && String(before.metrics) !== String(metrics))
      before.dropped = { metrics: before.metrics, fault: before.fault, at: now };
    if (before) Object.assign(before, record);
    else this.records.set(instance, records.concat(record));
  }

  private noteLapsing(
    metric: string,
    instance: string | undefined,
    { quality, cause }: PollFault,
    until: number,
  ): void {
    if (quality === 'partial') {
      if (until > (this.shortfalls?.get(metric)?.until ?? Number.NEGATIVE_INFINITY))
        this.shortfalls = (this.shortfalls ?? new Map()).set(metric, { cause, until });
      return;
    }
    const senders = this.refusals?.get(metric) ?? new Map();
    this.refusals = (this.refusals ?? new Map()).set(metric, senders);
    if (senders.size < LIMITS.reportersPerNode || senders.has(instance)) senders.set(instance, { cause, until });
  }

  /**
   * Why the polls of a metric cannot vouch for its last `window` seconds, if they cannot. What came before the first
   * poll counts as unknown, since history does not say which of its samples were from partial answers.
   * @param instance Undefined for the node's own queries.
   */
  private flawOf(
    instance: string | undefined,
    metric: string,
    interval: number,
    window: number,
    now: number,
  ): Flaw | undefined {
    const records = this.records?.get(instance) ?? [];
    let polled = instance !== undefined && records.length >= this.instancePolls;
    let worst: Flaw | undefined;
    for (const record of records) {
      const { dropped, endedAt } = record;
      let flaw = gives(record, metric) ? flawIn(record, interval, window, now) : undefined;
      if (dropped && endedAt - dropped.at < window && gives(dropped, metric)) flaw ??= recovering(dropped.fault);
      if (flaw && worst?.code !== 'source_failing') worst = flaw;
      polled ||= instance === undefined && gives(record, metric);
    }
    if (!polled) worst ??= { code: 'awaiting_poll', quality: 'absent', cause: UNPOLLED };
    return worst && { code: worst.code, quality: worst.quality, cause: worst.cause, instance };
  }

  /** Those of the node's own queries, and of each instance. */
  flawsOf(instances: readonly InstanceLife[], metric: string, window: number): readonly Flaw[] {
    const now = this.monotonic();
    const polled = this.instancePolls > 0 ? instances : [];
    const last = this.judged?.get(metric);
    const stands = last?.polls === this.endedPolls && last.window === window && now < last.until;
    if (stands && areNamed(polled, last.instances)) return last.flaws;
    const names = polled.map(({ instance }) => instance);
    const flaws: Flaw[] = [];
    let until = Number.POSITIVE_INFINITY;
    for (const instance of [undefined, ...names]) {
      const interval = instance === undefined ? this.queries.get(metric) : this.slowestInterval;
      if (!interval) continue;
      const flaw = this.flawOf(instance, metric, interval, window, now);
      if (flaw) flaws.push(flaw);
      for (const { endedAt } of this.records?.get(instance) ?? [])
        until = Math.min(until, endedAt + overdueAfter(interval));
    }
    this.judged = (this.judged ?? new Map()).set(metric, {
      window,
      instances: names,
      flaws,
      polls: this.endedPolls,
      until,
    });
    return flaws;
  }

  /** Seconds for which all flaws are sure to stay as they are, unless `changes` is set, as it is at the next outcome. */
  steadyFor(changes: Changes): number {
    if (this.hasLapsing) return 0;
    if (!this.watchers.includes(changes)) this.watchers = this.watchers.concat(changes);
    let dueAt = Number.POSITIVE_INFINITY;
    for (const [instance, records] of this.records ?? []) {
      const interval = instance === undefined ? Math.min(...this.queries.values()) : this.slowestInterval;
      // Short of being overdue by the slack, since the caller counts by another clock.
      for (const { endedAt } of records) dueAt = Math.min(dueAt, endedAt + overdueAfter(interval) - OVERDUE_SLACK);
    }
    return dueAt - this.monotonic();
  }

  private wakeWatchers(): void {
    for (let changes = this.watchers.pop(); changes; changes = this.watchers.pop()) changes.any = true;
  }

  /** The senders of a metric whose samples have been refused within the window. */
  refusalsOf(metric: string, window: number): Flaw[] {
    const senders = this.refusals?.get(metric);
    if (!senders) return [];
    const now = this.monotonic();
    const flaws: Flaw[] = [];
    for (const [instance, { cause, until }] of senders) {
      if (now < until + window) flaws.push({ code: 'source_failing', quality: 'failed', cause, instance });
      else if (now >= until + FORGET_REFUSAL) senders.delete(instance);
    }
    if (senders.size === 0) this.refusals?.delete(metric);
    return flaws;
  }

  /** A flaw while the window may hold values that lack a part. */
  shortfallOf(metric: string, window: number): Flaw[] {
    const shortfall = this.shortfalls?.get(metric);
    if (!shortfall) return [];
    const lapsedFor = this.monotonic() - shortfall.until;
    if (lapsedFor < window) return [{ code: 'source_failing', quality: 'partial', cause: shortfall.cause }];
    if (lapsedFor >= FORGET_REFUSAL) this.shortfalls?.delete(metric);
    return [];
  }

  /** Why an instance's silence on a metric may say nothing of its health. */
  excuseOf(instance: string, metric: string): string | undefined {
    for (const lapsing of [this.refusals?.get(metric)?.get(instance), this.shortfalls?.get(metric)])
      if (lapsing && this.monotonic() < lapsing.until) return lapsing.cause;
    if (this.instancePolls === 0) return undefined;
    const records = this.records?.get(instance) ?? [];
    if (records.length < this.instancePolls) return UNPOLLED;
    for (const record of records.filter((each) => gives(each, metric))) {
      const { fault } = record;
      const excused = fault?.quality === 'partial' || fault?.ours;
      const excuse = excused ? fault.cause : delayOf(record, this.slowestInterval, this.monotonic());
      if (excuse) return excuse;
    }
    return undefined;
  }
}
