import { LIMITS } from '../model/limits.js';
import type { NodeState } from '../model/node-state.js';
import type { Flaw, FleetSize, InstanceLife, InstanceObservation, RuleObservation } from '../model/observation.js';
import type { InstanceState } from '../model/records.js';
import type { Rule } from '../model/rule.js';
import { fitted, groupBy } from '../util/collections.js';
import { justBefore } from '../util/time.js';
import type { PollLedger } from './poll-ledger.js';
import { tellingRefusals } from './refusals.js';
import { leftListFlaws, Roster, type Seating } from './roster.js';
import type { Series } from './series.js';
import { observeSource } from './silence.js';
import { Source } from './source.js';
import { type Changes, WatchedMetric } from './watched-metric.js';
import { NO_VALUE } from './window.js';

export interface NodeShape {
  name: string;
  warmup: number;
  state: NodeState;
  /** Absent under a count driver, where whoever reports is an instance. */
  instances: (InstanceLife & { state: InstanceState })[] | undefined;
  /** The node-level metrics that its queries give. */
  queried: readonly string[];
  /** Absent in a simulation, where nothing is polled or refused. */
  polls?: PollLedger;
}

/** A reporter silent for this long beyond its windows is forgotten; one that comes back starts afresh. */
const FORGET_REPORTER_AFTER = 900;
const NEVER = Number.POSITIVE_INFINITY;

/** A learned stale limit may be long. While samples are refused, a value that rests on one from before the window is no evidence. */
function reachesPastWindow(series: Series | undefined, { window }: Rule, now: number): boolean {
  if (!series) return false;
  const { length, lastArrival } = series;
  return now - lastArrival > window || (length > 1 && series.timeAt(length - 1) - series.timeAt(length - 2) > window);
}

/** All the moving windows of one node, and the observations that they give. */
export class NodeWindows {
  private sources = new Map<string, Source>();
  private whole: Source;
  /** There are few, and 10,000 nodes may each have a list, which is smaller than a map. */
  private metrics: readonly WatchedMetric[] = [];
  private longestSpan = 0;
  private rosters: WeakMap<Rule, Roster> | undefined;
  private rules: readonly Rule[] = [];

  constructor(
    private shape: NodeShape,
    private readonly changes: Changes = { any: false },
  ) {
    this.whole = this.wholeSource();
    this.reshape(shape);
  }

  /** Returns the metrics whose windows are new or longer, and so worth refilling. */
  setRules(rules: readonly Rule[], now: number): string[] {
    const grown: string[] = [];
    this.metrics = [...groupBy(rules, ({ metric }) => metric)].map(([name, reading]) => {
      const metric = this.metricOf(name) ?? new WatchedMetric(name, 0, now, this.changes);
      const { span } = metric;
      metric.follow(reading);
      if (metric.span > span) {
        metric.listeningSince = now;
        grown.push(name);
      }
      return metric;
    });
    this.rules = fitted(rules);
    this.changes.any = true;
    this.longestSpan = Math.max(0, ...this.metrics.map(({ span }) => span));
    for (const source of [this.whole, ...this.sources.values()]) source.retain(this.metrics, grown);
    return grown;
  }

  /** Follows the node's instances. One that has started again begins with empty series. */
  reshape(shape: NodeShape): void {
    const changedKind = (shape.instances === undefined) !== (this.shape.instances === undefined);
    this.shape = shape;
    this.changes.any = true;
    if (changedKind) {
      this.sources.clear();
      this.rosters = undefined;
    }
    this.whole.relive(this.wholeSource().life);
    if (!shape.instances) return;
    const previous = this.sources;
    this.sources = new Map();
    for (const life of shape.instances) {
      const kept = previous.get(life.instance);
      const sameStart = kept?.life.createdAt === life.createdAt && kept.life.startedAt === life.startedAt;
      const source = kept && sameStart ? kept : new Source(life, NEVER);
      source.relive(life);
      source.countsFrom =
        life.state === 'started' && life.startedAt !== undefined ? life.startedAt + shape.warmup : NEVER;
      this.sources.set(life.instance, source);
    }
  }

  /** Records that samples may have been missed until now, through no fault of the agents. */
  markSamplesMissed(now: number): void {
    this.changes.any = true;
    for (const metric of this.metrics) metric.listeningSince = now;
  }

  /** False where the sample is past a limit. One that no rule reads, or of an absent instance, is let go. */
  add(instance: string | undefined, name: string, time: number, value: number, arrival: number): boolean {
    const metric = this.metricOf(name);
    if (!metric) return true;
    this.changes.any = true;
    if (instance === undefined) return this.whole.add(metric, time, value, arrival);
    let source = this.sources.get(instance);
    if (!source) {
      if (this.shape.instances) return true;
      if (this.sources.size >= LIMITS.reportersPerNode) return false;
      source = new Source({ instance, createdAt: arrival, startedAt: arrival }, NEVER);
      this.sources.set(instance, source);
    }
    // A reporter's start is unknown, so its earliest sample stands for it.
    if (!this.shape.instances) source.countsFrom = Math.min(source.countsFrom, time + this.shape.warmup);
    // Warm-up leaves no series by which to tell later.
    metric.ofInstances ||= time < source.countsFrom;
    return source.add(metric, time, value, arrival);
  }

  /** The series has no value from `time` until its next sample. */
  end(instance: string | undefined, metric: string, time: number): void {
    this.changes.any = true;
    (instance === undefined ? this.whole : this.sources.get(instance))?.end(metric, time);
  }

  reads(metric: string): boolean {
    return this.metricOf(metric) !== undefined;
  }

  /** The series to which later samples may be appended directly, until the next `reshape` or `setRules`. */
  openSeries(instance: string | undefined, metric: string): Series | undefined {
    const source = instance === undefined ? this.whole : this.sources.get(instance);
    return source?.countsFrom === NEVER ? undefined : source?.seriesOf(metric);
  }

  observe(rule: Rule, now: number): RuleObservation {
    const listeningSince = this.metricOf(rule.metric)?.listeningSince ?? now;
    const whole = this.nodeSource(rule, now);
    if (whole) {
      const instances = [observeSource(whole, rule, now)];
      // An average is of the instances too. A total is the same whichever of them serve.
      const flaws = rule.isAverage ? leftListFlaws(rule, this.shape.state, now) : undefined;
      const outdated = reachesPastWindow(whole.seriesOf(rule.metric), rule, now);
      const judged = outdated ? instances.map((each) => ({ ...each, reading: NO_VALUE.stale })) : instances;
      return {
        scope: 'node',
        listeningSince,
        instances,
        flaws: this.flawsOf(rule, judged, false, now, flaws),
        fleetUnseen: rule.isAverage && !this.shape.instances && !this.shape.state.ready,
      };
    }
    if (!this.shape.instances) {
      const { instances, flaws: own, reporters } = this.observeReporters(rule, now);
      const flaws = this.flawsOf(rule, instances, false, now, own);
      return { scope: 'instance', listeningSince, instances, flaws, reporters };
    }
    const instances = new Array<InstanceObservation>(this.sources.size);
    let index = 0;
    for (const source of this.sources.values()) instances[index++] = observeSource(source, rule, now);
    return { scope: 'instance', listeningSince, instances, flaws: this.flawsOf(rule, instances, true, now) };
  }

  /** Until when time alone alters no observation. */
  steadyUntil(now: number): number {
    const { instances, polls } = this.shape;
    let until = polls ? now + polls.steadyFor(this.changes) : NEVER;
    for (const rule of this.rules) {
      if (!instances && !this.nodeSource(rule, now) && !this.rosterOf(rule).isSettled) return now;
      until = Math.min(until, this.whole.steadyUntil(rule, now));
      for (const source of this.sources.values()) until = Math.min(until, source.steadyUntil(rule, now));
    }
    if (!instances)
      for (const source of this.sources.values()) until = Math.min(until, justBefore(this.forgetAt(source), now));
    return until;
  }

  /** Says that the last observations stood until `time`, though nobody asked for them. */
  stoodUntil(time: number): void {
    for (const rule of this.rules) this.rosters?.get(rule)?.stoodUntil(this.sources.values(), time);
  }

  /** What a rule leaves out of the samples that arrive for it, in words. */
  ignoredBy(rule: Rule, now: number): string | undefined {
    if (this.nodeSource(rule, now)) return undefined;
    if (!rule.scope && this.whole.windowOf(rule)?.isFresh(now))
      return `node-level samples of ${rule.metric} are ignored, because instances send it too; "scope: node" reads them instead`;
    return this.rosters?.get(rule)?.leftOut([...this.sources.values()], now);
  }

  /** Undefined where the driver does not say which instances serve. */
  fleet(): FleetSize | undefined {
    const { instances, state } = this.shape;
    if (!instances) return state.ready && { ordered: state.count, serving: state.ready.length };
    return { ordered: instances.length, serving: instances.filter((instance) => instance.state === 'started').length };
  }

  /** Whether the node, or one of its present instances, has sent the rule's metric, or a query is to give it. */
  hasSeries(rule: Rule): boolean {
    if (this.shape.queried.includes(rule.metric)) return true;
    return [this.whole, ...this.sources.values()].some((source) => source.windowOf(rule));
  }

  /** The median time between deliveries of a metric. */
  reportingInterval(metric: string): number | undefined {
    const intervals = [this.whole, ...this.sources.values()]
      .flatMap((source) => source.reportingInterval(metric) ?? [])
      .sort((a, b) => a - b);
    return intervals[intervals.length >> 1];
  }

  private metricOf(name: string): WatchedMetric | undefined {
    for (const metric of this.metrics) if (metric.name === name) return metric;
    return undefined;
  }

  private wholeSource(): Source {
    const { name, state } = this.shape;
    const life = { instance: name, createdAt: state.installedAt ?? 0, startedAt: state.installedAt };
    return new Source(life, Number.NEGATIVE_INFINITY);
  }

  /** @param named Whether the observations bear the names of instances, and not of the node or of stand-ins. */
  private flawsOf(
    { metric, window }: Rule,
    observed: readonly InstanceObservation[],
    named: boolean,
    now: number,
    others?: Flaw[],
  ): Flaw[] | undefined {
    const { polls } = this.shape;
    if (!polls || polls.isEmpty) return others;
    const refusals = polls.refusalsOf(metric, window);
    const flaws = polls
      .flawsOf(named ? observed : [], metric, window)
      .concat(
        others ?? [],
        polls.shortfallOf(metric, window),
        refusals.length > 0 ? tellingRefusals(refusals, observed, named, named && this.isWarmingUp(now)) : [],
      );
    return flaws.length > 0 ? flaws : undefined;
  }

  private isWarmingUp(now: number): boolean {
    return [...this.sources.values()].every(({ countsFrom }) => now < countsFrom);
  }

  /** Undefined where the rule reads the instances. */
  private nodeSource(rule: Rule, now: number): Source | undefined {
    if (this.readsWholeNode(rule, now)) return this.whole;
    if (rule.scope || this.shape.instances) return undefined;
    return this.rosterOf(rule).loneSender(this.sources.values(), this.shape.state, now);
  }

  private rosterOf(rule: Rule): Roster {
    this.rosters ??= new WeakMap();
    return this.rosters.get(rule) ?? (this.rosters.set(rule, new Roster(rule)).get(rule) as Roster);
  }

  /** By default, node-level samples never outrank the instances' own, even while those are silent, unless there are none. */
  private readsWholeNode(rule: Rule, now: number): boolean {
    if (rule.scope) return rule.scope === 'node';
    if (this.shape.state.count > 0 && this.instancesSend(rule, now)) return false;
    return this.whole.windowOf(rule) !== undefined || this.shape.queried.includes(rule.metric);
  }

  /** One stray sample with an instance's name must not blind a rule for good, so it counts only while it is fresh. */
  private instancesSend(rule: Rule, now: number): boolean {
    const metric = this.metricOf(rule.metric);
    if (metric?.ofInstances !== false) return metric?.ofInstances === true;
    const sources = [...this.sources.values()];
    if (!sources.some((source) => (source.seriesOf(rule.metric)?.length ?? 0) > 1))
      return sources.some((source) => source.windowOf(rule)?.isFresh(now));
    metric.ofInstances = true;
    return true;
  }

  private forgetAt({ lastArrival }: Source): number {
    return lastArrival + FORGET_REPORTER_AFTER + 2 * this.longestSpan;
  }

  private observeReporters(rule: Rule, now: number): Seating {
    for (const source of this.sources.values())
      if (now > this.forgetAt(source) && this.sources.delete(source.life.instance)) source.abandon();
    return this.rosterOf(rule).observe(this.sources.values(), this.shape.state, now);
  }
}
