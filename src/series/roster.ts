import { highestCount, type NodeState } from '../model/node-state.js';
import type { Flaw, InstanceObservation, RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { listNames } from '../util/text.js';
import { Outliers, type Reporter, valueIn } from './outliers.js';
import { observeSource } from './silence.js';
import type { Source } from './source.js';
import { NO_VALUE } from './window.js';

/** The `createdAt` of every place that is yet to be filled, so that a further order does not make the old ones new. */
const NOT_CREATED = -1;

export type Seating = Pick<RuleObservation, 'instances' | 'flaws' | 'reporters'>;

type StandIn = Omit<InstanceObservation, 'instance'>;

function namesOf(reporters: readonly Reporter[]): string {
  return listNames(
    reporters.map(({ observed }) => observed.instance),
    3,
  );
}

/** A guard protects work in progress, so for it such an instance is never given up. */
export function leftListFlaws(rule: Rule, { leftListAt }: NodeState, now: number): Flaw[] {
  if (leftListAt === undefined || (rule.role.kind !== 'guard' && now >= leftListAt + rule.lostAfter)) return [];
  const cause = "instances that were ready have left the target's list, and may still be at work";
  return [{ code: 'left_list', quality: 'partial', cause }];
}

/**
 * For one rule under a count driver, fills the count's places from whoever reports. With too many reporters the
 * highest values get the places, so that neither a stranger nor a replaced pod adds to the load or lowers it.
 */
export class Roster {
  /** Whether, at the last look, each place had a reporter with a value and no timer ran. */
  isSettled = false;
  private count = 0;
  /** The places for which no reporter has come yet. */
  private awaited = 0;
  private readonly known = new WeakSet<Source>();
  /** How many of those that history has brought are from before the last scale-out. */
  private elders = 0;
  /** The number under which each reporter last showed as unreported. */
  private readonly numbers = new WeakMap<Source, number>();
  private listed: ReadonlySet<string> | undefined;
  /** When a name last appeared in the target's list, which is the latest that an unheard instance can have started. */
  private joinedAt = Number.NEGATIVE_INFINITY;
  /** When the target last listed each reporter. */
  private readonly listedAt = new WeakMap<Source, number>();
  private readonly removed = new WeakSet<Source>();
  /** When each reporter that had no place was first and last without one. */
  private spare = new WeakMap<Source, { since: number; last: number }>();
  /** Set once a listed instance has sent the metric. From then on, no outsider speaks for the node. */
  private listedSend = false;
  private lone: Source | undefined;

  private lists: Pick<NodeState, 'ready' | 'unready'> = {};
  private readonly outliers: Outliers;

  constructor(private readonly rule: Rule) {
    this.outliers = new Outliers(rule.lostAfter);
  }

  /** The one sender of the metric, where the target's list shows that it is no instance, such as a queue's broker. */
  loneSender(sources: Iterable<Source>, { count, ready, unready }: NodeState, now: number): Source | undefined {
    if (this.listedSend || !(ready || this.lone)) return undefined;
    const senders = [...sources].filter((source) => source.windowOf(this.rule));
    if (ready && senders.length > 0) {
      const listed = new Set([...ready, ...(unready ?? [])]);
      this.listedSend = senders.some((source) => listed.has(source.life.instance) || this.listedAt.has(source));
    }
    const [fresh, rival] = senders.filter((source) => source.windowOf(this.rule)?.isFresh(now));
    if (this.listedSend || rival) this.lone = undefined;
    // While no instance is ready, the sender may be the first one, on its way up.
    else if (fresh && ready && (ready.length > 0 || count === 0 || this.lone)) this.lone = fresh;
    return this.lone;
  }

  observe(sources: Iterable<Source>, state: NodeState, now: number): Seating {
    const { count, unready, lastListed } = state;
    const listed = this.followList(state, now);
    const failing = unready && new Set(unready);
    const valued: Reporter[] = [];
    const warming: Reporter[] = [];
    const silent: Reporter[] = [];
    const unlisted: Reporter[] = [];
    // Where someone else has raised the count, or a call may have, those that seem to be beyond it are its instances.
    const wasRaised = count > this.count && state.lastChange?.outAfter !== undefined;
    if (wasRaised || highestCount(state) > count) this.spare = new WeakMap();
    this.awaited += count - this.count;
    this.count = count;
    for (const source of sources) {
      if (!this.known.has(source)) this.meet(source, state);
      const observed = observeSource(source, this.rule, now);
      const { instance, reading } = observed;
      if (listed?.has(instance)) {
        this.listedAt.set(source, now);
        this.removed.delete(source);
      }
      if (listed && !listed.has(instance)) {
        // It left the list before these windows began.
        if (!this.listedAt.has(source) && state.leftList?.includes(instance))
          this.listedAt.set(source, state.leftListAt ?? now);
        if (reading.kind === 'value') unlisted.push({ source, observed });
      } else if (reading.kind === 'value')
        valued.push({ source, observed: failing?.has(instance) ? { ...observed, standing: 'unready' } : observed });
      else if (reading.cause === 'stale') silent.push({ source, observed });
      else if (reading.cause !== 'no_samples' || now < source.countsFrom + this.rule.window)
        warming.push({ source, observed });
    }

    const places = count - (listed?.size ?? count);
    // One that is off a full list has been removed or replaced, and does not take a place that opens later.
    if (places <= 0) for (const { source } of unlisted) this.removed.add(source);
    const dropped = this.droppedOff(unlisted, places);
    valued.push(...dropped);
    const reporters = listed ? undefined : valued.length + warming.length;
    // A guard must heed the one busy worker among idle newcomers.
    const mayStray = !listed && this.rule.role.kind !== 'guard';
    const outliers = mayStray ? this.outliers.among(valued, warming.length, state, now) : [];
    this.isSettled =
      valued.length === count &&
      warming.length + dropped.length === 0 &&
      !this.outliers.isWatching &&
      !valued.some(({ source }) => this.spare.has(source));
    const flaws = this.seat(valued, warming, outliers, now).concat(leftListFlaws(this.rule, state, now));
    if (lastListed)
      flaws.push({ code: 'source_failing', quality: 'partial', cause: 'the target fails to list its instances' });
    const vacant = count - valued.length;
    this.awaited = Math.max(0, Math.min(this.awaited, vacant - warming.length));
    const instances = valued.map(({ observed }) => observed);
    if (vacant > 0) {
      const pending = listed ? Math.min(vacant, count - listed.size - dropped.length) : this.awaited;
      // A list that lacks someone who reports may be out of date.
      const heardLately = unlisted.length > dropped.length;
      const standing = listed && !heardLately ? 'missing' : 'awaited';
      const heard = [...warming, ...silent.sort((a, b) => b.source.lastArrival - a.source.lastArrival)];
      const changedAt = state.lastChange?.at ?? state.installedAt;
      for (let place = 0, number = 0; place < vacant; place++) {
        const reporter = place < pending ? undefined : heard[place - Math.max(0, pending)];
        number = this.numberOf(reporter, number + 1, now);
        const standIn: StandIn =
          place < pending
            ? { createdAt: NOT_CREATED, startedAt: changedAt, reading: NO_VALUE.no_samples, standing, heardLately }
            : standInFor(reporter, changedAt, listed && this.joinedAt);
        instances.push({ ...standIn, instance: `unreported #${number}` });
      }
    }
    return { instances, flaws: flaws.length > 0 ? flaws : undefined, reporters };
  }

  stoodUntil(sources: Iterable<Source>, time: number): void {
    for (const source of sources)
      if (this.listed?.has(source.life.instance) && (this.listedAt.get(source) ?? time) < time)
        this.listedAt.set(source, time);
  }

  /** Says whose samples have long been left out, and still are. */
  leftOut(sources: readonly Source[], now: number): string | undefined {
    const { metric, window } = this.rule;
    const named = (some: readonly Source[]): string =>
      listNames(
        some.map(({ life }) => life.instance),
        3,
      );
    const spare = sources.filter((source) => this.wasLongSpare(source, now) && this.spare.get(source)?.last === now);
    if (spare.length > 0)
      return `more send ${metric} than the count of ${this.count}, so the lowest are left out: ${named(spare)}`;
    const steady = sources.filter(
      (source) => source.windowOf(this.rule)?.isFresh(now) && now > source.life.createdAt + 2 * window,
    );
    const hint = 'if it is a value of the whole node, give "scope: node"';
    if (!this.listed)
      return steady.length === 1 && this.count > 1 ? `only ${named(steady)} sends ${metric}; ${hint}` : undefined;
    const strangers = steady.filter((source) => !this.listedAt.has(source));
    if (strangers.length === 0) return undefined;
    return `samples of ${metric} from ${named(strangers)} are left out, since the target lists no such instance as ready`;
  }

  /** A new reporter fills a place. History brings removed ones too, and none of those has come for a later order. */
  private meet(source: Source, { lastChange }: NodeState): void {
    this.known.add(source);
    const isElder = lastChange?.direction === 'out' && source.life.createdAt < lastChange.at;
    if (!isElder || this.elders++ < (lastChange.from ?? this.count)) this.awaited--;
  }

  /** An absence is timed by its name. So one that is long silent keeps its number, and takes over no newcomer's time to settle. */
  private numberOf(reporter: Reporter | undefined, next: number, now: number): number {
    if (!reporter) return next;
    const { source } = reporter;
    const kept = now - source.lastArrival > this.rule.window ? this.numbers.get(source) : undefined;
    const number = Math.max(next, kept ?? 0);
    this.numbers.set(source, number);
    return number;
  }

  private followList({ ready, unready }: NodeState, now: number): ReadonlySet<string> | undefined {
    const before = this.listed;
    if (ready === this.lists.ready && unready === this.lists.unready) return before;
    this.lists = { ready, unready };
    this.listed = ready && new Set([...ready, ...(unready ?? [])]);
    if (ready?.some((name) => !before?.has(name))) this.joinedAt = now;
    return this.listed;
  }

  /** A target may list only the ready ones. One that has left its list and goes on reporting is then not ready. */
  private droppedOff(unlisted: readonly Reporter[], places: number): Reporter[] {
    if (places <= 0 || unlisted.length === 0) return [];
    return unlisted
      .filter(({ source }) => !this.removed.has(source))
      .filter(({ source }) => source.lastArrival > (this.listedAt.get(source) ?? Number.POSITIVE_INFINITY) + 1)
      .sort((a, b) => valueIn(b) - valueIn(a))
      .slice(0, places)
      .map(({ source, observed }) => ({ source, observed: { ...observed, standing: 'unready' } }));
  }

  /** Cuts `valued` down to the count. Returns a flaw where one who stays may not be an instance. */
  private seat(valued: Reporter[], warming: readonly Reporter[], outliers: readonly Reporter[], now: number): Flaw[] {
    const flaws: Flaw[] = [];
    const doubt = (cause: string): number => flaws.push({ code: 'surplus_reporters', quality: 'partial', cause });
    for (const outlier of outliers) valued.splice(valued.indexOf(outlier), 1);
    if (outliers.length > 0)
      doubt(`more report than the count, and ${namesOf(outliers)} stayed far above the instances that were added`);
    if (warming.length > 0 && valued.length + warming.length > this.count && valued.length > 0 && this.count > 0)
      doubt(`more report than the count of ${this.count}, and there is no value yet of ${namesOf(warming)}`);
    if (valued.length > this.count) {
      valued.sort((a, b) => valueIn(b) - valueIn(a));
      for (const { source } of valued.splice(this.count))
        this.spare.set(source, { since: this.spare.get(source)?.since ?? now, last: now });
      for (const { source } of valued) this.spare.delete(source);
      return flaws;
    }
    const strangers = valued.filter(({ source }) => this.wasLongSpare(source, now));
    if (strangers.length > 0) doubt(`${namesOf(strangers)} reported beyond the count, and may hide a silent instance`);
    return flaws;
  }

  /** For longer than a replacement overlaps with the pod that it replaces. */
  private wasLongSpare(source: Source, now: number): boolean {
    const spell = this.spare.get(source);
    if (!spell) return false;
    const overlap = this.rule.window + (source.windowOf(this.rule)?.staleLimit() ?? 0);
    const long = spell.last - spell.since > overlap && now - spell.last < this.rule.lostAfter;
    if (!long && spell.last < now) this.spare.delete(source);
    return long;
  }
}

/**
 * For an instance that exists and has no value. Without a reporter, it is listed and never heard, or long forgotten.
 * @param joinedAt Absent where the target lists nothing.
 */
function standInFor(
  reporter: Reporter | undefined,
  changedAt: number | undefined,
  joinedAt: number | undefined,
): StandIn {
  const { reading, startedAt, heardLately } = reporter?.observed ?? {
    reading: joinedAt === undefined ? NO_VALUE.stale : NO_VALUE.no_samples,
    startedAt: joinedAt,
  };
  const newcomer = reading !== NO_VALUE.stale && changedAt !== undefined && startedAt !== undefined;
  return {
    createdAt: changedAt ?? 0,
    startedAt: newcomer ? Math.max(changedAt, startedAt) : changedAt,
    reading,
    heardLately,
  };
}
