import type { Clock } from '../../util/clock.js';
import type { Surroundings } from '../intake-news.js';
import type { NodeWarnings } from '../node-warnings.js';
import type { RefusedSeries } from '../refused-series.js';
import { type NodeMetric, nodeMetric, type SeriesTable } from '../series-table.js';
import type { Match, Mismatch } from './directory.js';
import { Strangers, THE_NODE } from './strangers.js';

interface Tenant {
  readonly tenant: string;
  readonly series: SeriesTable;
  readonly warnings: NodeWarnings;
  readonly refused: RefusedSeries;
  /** Whether a policy reads the metric. */
  isRead(metric: NodeMetric): boolean;
  /** Has the node's lines matched again. */
  endLeases(deployment: string, nodes: Iterable<string>): void;
}

/** How far back history is asked, for what this process has not seen itself. */
const RECALL_SECONDS = 3600;
const TOO_MANY: Mismatch = () => 'its host is no instance, and the tenant has too many metrics from such hosts';

/** Decides, for one tenant, which hosts that are no instances may speak for their nodes. */
export class LoneSenders {
  private readonly metrics = new Map<string, Strangers>();

  constructor(
    private readonly owner: Tenant,
    private readonly surroundings: Surroundings,
    private readonly clock: Clock,
  ) {}

  /** For a sample of this replica's. Hear all of a batch before any is judged. */
  hear(about: NodeMetric, host: string): void {
    const { deployment, node, metric } = about;
    if (this.strangersOf(about)?.hear(host, this.clock.monotonic())) {
      this.surroundings.tell?.({ kind: 'stranger', tenant: this.owner.tenant, deployment, node, metric, host });
      this.warn(about, host);
    }
  }

  /** For a node's sample that names no sender. True where strangers send the metric too, so that each such sample matters. */
  hearNode(about: NodeMetric): boolean {
    const contested =
      this.metrics.size > 0 && this.metrics.get(nodeMetric(about))?.isForgotten(this.clock.monotonic()) === false;
    if (contested) this.hear(about, THE_NODE);
    return contested;
  }

  /** For a sample that came to another replica. */
  hearOf(about: NodeMetric, host: string): void {
    const { deployment, node, metric } = about;
    this.strangersOf(about)?.hear(host, this.clock.monotonic());
    this.warn(about, host);
    if (this.owner.series.hasInstances(about))
      this.surroundings.tell?.({ kind: 'instances_report', tenant: this.owner.tenant, deployment, node, metric });
  }

  noteInstances(about: NodeMetric): void {
    const strangers = this.metrics.get(nodeMetric(about));
    if (strangers) strangers.instancesReport = true;
  }

  /** Says why the host's sample is not the node's. Undefined where it is. */
  objection(about: NodeMetric, host: string): Mismatch | undefined {
    const strangers = this.metrics.get(nodeMetric(about));
    if (!strangers) return TOO_MANY;
    strangers.instancesReport ||= this.owner.series.hasInstances(about);
    return strangers.objection(host, this.clock.monotonic());
  }

  /** For a sample that was objected to. Where no instance reports the metric, the node may now lack a value that exists. */
  noteUnmatched(match: Match, host: string, objection: Mismatch): void {
    const strangers = this.metrics.get(nodeMetric(match));
    if (!strangers?.instancesReport && this.owner.isRead(match))
      this.owner.refused.note(match, objection, strangers?.expectedWithin(host));
  }

  forget(deployment: string): void {
    for (const key of this.metrics.keys()) if (key.startsWith(`${deployment}\n`)) this.metrics.delete(key);
  }

  sweep(): void {
    const now = this.clock.monotonic();
    for (const [key, strangers] of this.metrics) if (strangers.isForgotten(now)) this.metrics.delete(key);
  }

  private warn(about: NodeMetric, host: string): void {
    const strangers = this.metrics.get(nodeMetric(about));
    if (!strangers || host === THE_NODE || !this.owner.isRead(about)) return;
    const objection = this.objection(about, host);
    const topic = `strangers of ${about.metric}`;
    const until = this.clock.monotonic() + strangers.expectedWithin(host);
    if (objection) this.owner.warnings.set(about, topic, `samples are unmatched: ${objection()}`, until);
    else this.owner.warnings.clear(about, topic);
  }

  /** Undefined for a new metric past the limit. */
  private strangersOf(about: NodeMetric): Strangers | undefined {
    const key = nodeMetric(about);
    const known = this.metrics.get(key);
    if (known && !known.isForgotten(this.clock.monotonic())) return known;
    if (!known && this.metrics.size >= this.owner.series.limit) return undefined;
    // Cut from the key, so that they do not hold on to a request.
    const [deployment = '', node = '', metric = ''] = key.split('\n');
    const strangers = new Strangers(node, metric);
    this.metrics.set(key, strangers);
    // When those last came is not kept, so they are given time to come again.
    if (!known && this.owner.series.hasOwn(about)) this.hear(about, THE_NODE);
    if (!this.owner.isRead(about)) return strangers;
    // The node's own lines may be known ones, which would pass by unheard.
    this.owner.endLeases(deployment, [node]);
    this.surroundings
      .instancesReported?.({ tenant: this.owner.tenant, deployment, node }, metric, this.clock.now() - RECALL_SECONDS)
      .then((reported) => reported && this.noteInstances({ deployment, node, metric }))
      // Without history, the instances' next samples settle it.
      .catch(() => undefined);
    return strangers;
  }
}
