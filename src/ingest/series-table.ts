import { type SeriesRef, seriesKey } from '../model/sample.js';
import type { SeriesNumbers } from '../model/sample-batch.js';
import { intern } from '../util/intern.js';
import { LargeMap } from '../util/large-map.js';
import { KnownLines } from './formats/known-lines.js';
import type { LineFormat } from './formats/quick-lines.js';

type KnownFormat = LineFormat['name'] | 'remote write';

interface ActiveSeries extends SeriesRef {
  number: number;
  /** The sweeps that have passed since it was last looked up. */
  idle: number;
  /** Whether some sample of it came from no stranger. */
  isOwn: boolean;
}

/** Known lines are forgotten at each sweep, so every series that still reports is looked up between two. */
export const SWEEP_SECONDS = 600;
const IDLE_SWEEPS = 2;

export type NodeMetric = Pick<SeriesRef, 'deployment' | 'node' | 'metric'>;

export function nodeMetric({ deployment, node, metric }: NodeMetric): string {
  return [deployment, node, metric].join('\n');
}

/** One tenant's active series, and the lines by which agents name them. */
export class SeriesTable {
  private size = 0;
  /** They are given up together, at the next sweep. */
  private unused: number[] = [];
  private readonly deployments = new Map<string, LargeMap<string, ActiveSeries>>();
  /** By `nodeMetric`, how many of the active series are instances'. */
  private readonly reporters = new LargeMap<string, number>();
  private readonly lines = new Map<KnownFormat, KnownLines>();

  constructor(
    private readonly tenant: string,
    readonly limit: number,
    private readonly numbers: SeriesNumbers,
  ) {}

  /** Undefined for a new series past the limit. */
  numberOf(ref: Omit<SeriesRef, 'tenant'> & { stranger?: string }): number | undefined {
    const key = seriesKey(ref);
    const found = this.deployments.get(ref.deployment)?.get(key) ?? this.add(ref, key);
    if (!found) return undefined;
    found.idle = 0;
    found.isOwn ||= ref.stranger === undefined;
    return found.number;
  }

  /** Whether the node has lately had samples of the metric that named no sender. */
  hasOwn({ deployment, node, metric }: NodeMetric): boolean {
    return this.deployments.get(deployment)?.get(seriesKey({ node, instance: undefined, metric }))?.isOwn ?? false;
  }

  /** Whether some instance has sent the metric lately, even one that has been removed since. */
  hasInstances(ref: NodeMetric): boolean {
    return this.reporters.get(nodeMetric(ref)) !== undefined;
  }

  linesOf(format: KnownFormat): KnownLines {
    const lines = this.lines.get(format) ?? new KnownLines();
    this.lines.set(format, lines);
    return lines;
  }

  forgetLines(): void {
    this.lines.clear();
  }

  delete(deployment: string): void {
    for (const [, series] of this.deployments.get(deployment) ?? []) this.release(series);
    this.deployments.delete(deployment);
  }

  sweep(): void {
    this.forgetLines();
    for (const members of this.deployments.values())
      for (const [key, series] of members)
        if (series.idle++ >= IDLE_SWEEPS && members.delete(key)) this.release(series);
    this.numbers.release(this.unused);
    this.unused = [];
  }

  private add(
    { deployment, node, instance, metric }: Omit<SeriesRef, 'tenant'>,
    key: string,
  ): ActiveSeries | undefined {
    if (this.size >= this.limit) return undefined;
    const series = {
      tenant: this.tenant,
      deployment,
      node: intern(node),
      instance: instance ? intern(instance) : undefined,
      metric: intern(metric),
      number: 0,
      idle: 0,
      isOwn: false,
    };
    series.number = this.numbers.add(series);
    const members = this.deployments.get(deployment) ?? new LargeMap<string, ActiveSeries>();
    this.deployments.set(deployment, members.set(intern(key), series));
    this.size++;
    this.countReporter(series, 1);
    return series;
  }

  private release(series: ActiveSeries): void {
    this.unused.push(series.number);
    this.size--;
    this.countReporter(series, -1);
  }

  private countReporter(series: SeriesRef, change: number): void {
    if (series.instance === undefined) return;
    const key = nodeMetric(series);
    const count = (this.reporters.get(key) ?? 0) + change;
    if (count > 0) this.reporters.set(key, count);
    else this.reporters.delete(key);
  }
}
