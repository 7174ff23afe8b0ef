import type { Topology } from '../../model/records.js';
import { maySee, type Viewer, type Visibility } from '../../model/visibility.js';
import type { Clock } from '../../util/clock.js';
import type { ReportedName } from '../formats/reported.js';
import type { Steps } from '../formats/steps.js';
import type { IntakeNews, Refusal, Surroundings } from '../intake-news.js';
import { NodeWarnings } from '../node-warnings.js';
import type { RefusedSeries } from '../refused-series.js';
import { SampleTimes } from '../sample-times.js';
import type { SeriesTable } from '../series-table.js';
import { SeriesSums } from '../sums/series-sums.js';
import { Directory, type Match } from './directory.js';
import { namedInstances } from './instance-names.js';
import { LoneSenders } from './lone-senders.js';

type Validity = { valid: boolean };

/** In a node's place: the validity that ends at a change of any of a deployment's nodes. */
const ANY_NODE = '';

/** What the names of one tenant's samples mean, and for how long. */
export class TenantNames {
  readonly directory = new Directory();
  readonly sums = new SeriesSums();
  readonly warnings = new NodeWarnings();
  readonly senders: LoneSenders;
  readonly times: SampleTimes;
  /** The deployments that not all of the tenant may see. */
  private readonly restricted = new Map<string, Visibility>();
  /** By deployment and node. Each ends when the node's instances or the document change. */
  private readonly validities = new Map<string, Map<string, Validity>>();
  /** Ends at the next such change of any deployment. */
  private commonValidity: Validity = { valid: true };
  /** The deployments that spell names their own way, and so might claim one that was another's. */
  private readonly spellers = new Set<string>();

  /** @param retention Seconds for which history keeps a sample. */
  constructor(
    readonly tenant: string,
    readonly series: SeriesTable,
    readonly refused: RefusedSeries,
    retention: number,
    surroundings: Surroundings,
    readonly clock: Clock,
  ) {
    this.senders = new LoneSenders(this, surroundings, clock);
    this.times = new SampleTimes(this, retention, series.limit, surroundings, clock);
  }

  *follow(deployment: string, topology: Topology | undefined): Steps {
    if (!topology) return yield* this.forget(deployment);
    const { deployment: record } = topology;
    if (record.private || record.authGroups.length > 0) this.restricted.set(deployment, record);
    else this.restricted.delete(deployment);
    const changed = yield* this.directory.follow(record.spec, namedInstances(topology));
    if (changed === 'all' || changed.size > 0) this.endLeases(deployment, changed);
    const spells = record.spec.templates.length > 0 || record.spec.labels?.deployment !== undefined;
    // A template may find a host among any node's instances. A label does not depend on instances.
    const claims =
      changed === 'all'
        ? spells || this.spellers.has(deployment)
        : changed.size > 0 && record.spec.templates.length > 0;
    if (claims) this.series.forgetLines();
    if (spells) this.spellers.add(deployment);
    else this.spellers.delete(deployment);
  }

  /** A name that gives its deployment, or its node too, means the same whatever happens to the others. A host's name may not. */
  validityOf(name: ReportedName, { deployment, node }: Match): Validity {
    const isPath = name.kind === 'path';
    const ownLabels = this.directory.labelsOf(deployment);
    if (!(isPath ? name.path.startsWith(`${deployment}.`) : name.labels.get('deployment') === deployment))
      return this.commonValidity;
    const givesNode = isPath
      ? name.path.startsWith(`${node}.`, deployment.length + 1)
      : name.labels.get(ownLabels?.node ?? 'node') === node;
    const validities = this.validities.get(deployment) ?? new Map<string, Validity>();
    const validity = validities.get(givesNode ? node : ANY_NODE) ?? { valid: true };
    this.validities.set(deployment, validities.set(givesNode ? node : ANY_NODE, validity));
    return validity;
  }

  endLeases(deployment: string, nodes: Iterable<string> | 'all'): void {
    this.commonValidity.valid = false;
    this.commonValidity = { valid: true };
    const validities = this.validities.get(deployment);
    for (const node of nodes === 'all' ? (validities?.keys() ?? []) : [ANY_NODE, ...nodes]) {
      const validity = validities?.get(node);
      if (validity) validity.valid = false;
      validities?.delete(node);
    }
  }

  isRead({ deployment, metric }: Pick<Match, 'deployment' | 'metric'>): boolean {
    return this.directory.isRead(deployment, metric);
  }

  hear(news: Exclude<IntakeNews, Refusal>): void {
    if (news.kind === 'stranger') this.senders.hearOf(news, news.host);
    else if (news.kind === 'instances_report') this.senders.noteInstances(news);
    else if (news.kind === 'wrong_time') this.times.hearOf(news, news.time, news.ahead);
    else this.warnings.set(news, 'clock', news.warning, this.clock.monotonic() + news.seconds);
  }

  sweep(): void {
    this.series.sweep();
    this.directory.sweep();
    this.senders.sweep();
    this.times.sweep();
    this.refused.sweep();
    this.warnings.sweep(this.clock.monotonic());
  }

  /** Whether no deployment is hidden from them. */
  seesAll(viewer: Viewer | undefined): boolean {
    return !viewer || (viewer.seesUngrouped && [...this.restricted.values()].every((each) => maySee(viewer, each)));
  }

  sees(viewer: Viewer, deployment: string): boolean {
    const restriction = this.restricted.get(deployment);
    return restriction ? maySee(viewer, restriction) : viewer.seesUngrouped;
  }

  private *forget(deployment: string): Steps {
    yield* this.directory.delete(deployment);
    this.endLeases(deployment, 'all');
    this.series.delete(deployment);
    this.senders.forget(deployment);
    for (const map of [this.restricted, this.validities]) map.delete(deployment);
    if (this.spellers.delete(deployment)) this.series.forgetLines();
  }
}
