import type { InstanceLife, InstanceObservation, Reading } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { LaggingRun } from './lagging-run.js';
import { Series } from './series.js';
import type { WatchedMetric } from './watched-metric.js';
import { NO_VALUE, Window } from './window.js';

const NONE: readonly never[] = [];
/** A steady stream that is older than its instance by more than this has a slow clock, and is not an earlier instance's. */
const LONGEST_DELIVERY = 300;

/** A class, whose fields share the boxes of their numbers. A literal would make two new ones for each instance and tick. */
class Observed implements InstanceObservation {
  readonly instance: string;
  readonly createdAt: number;
  readonly startedAt: number | undefined;

  constructor(
    { instance, createdAt, startedAt }: InstanceLife,
    readonly reading: Reading,
  ) {
    this.instance = instance;
    this.createdAt = createdAt;
    this.startedAt = startedAt;
  }
}

/** Whatever reports samples, for as long as one start lasts: an instance, or the node as a whole. */
export class Source {
  private lastAdded = Number.NEGATIVE_INFINITY;
  /** A source has few of each, and there may be 100,000 sources, so these are no maps, and the first is in no list. */
  private firstSeries: Series | undefined;
  private otherSeries: readonly Series[] = NONE;
  private firstWindow: Window | undefined;
  private otherWindows: readonly Window[] = NONE;
  /** Given again for as long as the reading is the same. */
  private observed: InstanceObservation | undefined;
  /** By metric, an end marker that came before any sample. History may yet fill in what lies before it. */
  private endedEarly: Map<string, number> | undefined;
  /** By metric, samples that are timed long before the instance existed. */
  private early: Map<string, LaggingRun> | undefined;

  /** @param countsFrom Samples timed before this are warm-up, or from an earlier start. */
  constructor(
    public life: InstanceLife,
    public countsFrom: number,
  ) {}

  private get series(): readonly Series[] {
    return this.firstSeries ? [this.firstSeries, ...this.otherSeries] : NONE;
  }

  get lastArrival(): number {
    let last = Math.max(this.lastAdded, this.firstSeries?.lastArrival ?? this.lastAdded);
    for (const series of this.otherSeries) last = Math.max(last, series.lastArrival);
    return last;
  }

  seriesOf(metric: string): Series | undefined {
    return this.firstSeries?.metric.name === metric
      ? this.firstSeries
      : this.otherSeries.find((series) => series.metric.name === metric);
  }

  abandon(): void {
    for (const series of this.series) series.abandoned = true;
  }

  /** False where the window is full. */
  add(metric: WatchedMetric, time: number, value: number, arrival: number): boolean {
    if (arrival > this.lastAdded) this.lastAdded = arrival;
    const series = this.seriesOf(metric.name);
    if (time >= this.countsFrom || (series?.runsBehind && arrival >= this.countsFrom))
      return (series ?? this.begin(metric)).add(time, value, arrival);
    if (arrival < this.countsFrom) return true;
    if (series) series.noteLagging(time, value, arrival);
    else if (time < this.life.createdAt - LONGEST_DELIVERY) {
      this.early ??= new Map();
      const run = this.early.get(metric.name) ?? new LaggingRun();
      this.early.set(metric.name, run);
      if (run.add(time, value, arrival) && this.early.delete(metric.name))
        this.begin(metric).restartFrom(run.points, arrival);
    }
    return true;
  }

  private begin(metric: WatchedMetric): Series {
    const series = new Series(metric);
    const endedAt = this.endedEarly?.get(metric.name);
    if (endedAt !== undefined) series.inheritBreak(endedAt);
    if (this.firstSeries) this.otherSeries = this.otherSeries.concat(series);
    else this.firstSeries = series;
    return series;
  }

  end(metric: string, time: number): void {
    const series = this.seriesOf(metric);
    if (series) series.end(time);
    else this.endedEarly = (this.endedEarly ?? new Map()).set(metric, time);
  }

  /** Keeps the series that rules still read, in the way that they now do. */
  retain(metrics: readonly WatchedMetric[], grown: readonly string[]): void {
    const kept = this.series.filter(({ metric }) => metrics.includes(metric));
    this.firstSeries = kept[0];
    this.otherSeries = kept.length > 1 ? kept.slice(1) : NONE;
    for (const series of kept) {
      // A longer window is covered only by what is still held, until history fills in the rest.
      if (grown.includes(series.metric.name)) series.firstTime = series.timeAt(0);
      series.forgetCalm();
    }
    this.firstWindow = undefined;
    this.otherWindows = NONE;
  }

  windowOf(rule: Rule): Window | undefined {
    if (this.firstWindow?.rule === rule) return this.firstWindow;
    for (const window of this.otherWindows) if (window.rule === rule) return window;
    const series = this.seriesOf(rule.metric);
    if (!series) return undefined;
    const window = new Window(series, rule);
    if (this.firstWindow) this.otherWindows = this.otherWindows.concat(window);
    else this.firstWindow = window;
    return window;
  }

  observe(rule: Rule, now: number): InstanceObservation {
    const reading = this.windowOf(rule)?.read(now) ?? NO_VALUE.no_samples;
    if (this.observed?.reading !== reading) this.observed = new Observed(this.observed ?? this.life, reading);
    return this.observed;
  }

  /** Until when silence changes nothing in what a rule makes of it. */
  steadyUntil(rule: Rule, now: number): number {
    return this.windowOf(rule)?.steadyUntil(now) ?? Number.POSITIVE_INFINITY;
  }

  /** Takes a newer record, and keeps its series. */
  relive(life: InstanceLife): void {
    this.life = life;
    this.observed = undefined;
  }

  reportingInterval(metric: string): number | undefined {
    return this.seriesOf(metric)?.meanGap();
  }
}
