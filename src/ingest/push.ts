import { LIMITS } from '../model/limits.js';
import { endsSeries, OWN_METRIC_PREFIX, type Sample } from '../model/sample.js';
import type { SampleBatch } from '../model/sample-batch.js';
import { CONTROL_CHARACTER } from '../model/schema-parts.js';
import type { Viewer } from '../model/visibility.js';
import type { Owner } from '../util/fair-share.js';
import type { KnownLines, Summed } from './formats/known-lines.js';
import type { Placement } from './formats/quick-lines.js';
import type { SeriesSink } from './formats/remote-write.js';
import type { Reported, ReportedName } from './formats/reported.js';
import { PIECE_ITEMS, type Steps } from './formats/steps.js';
import type { Relay } from './intake-news.js';
import { type Match, type Mismatch, OUT_OF_SCOPE } from './matching/directory.js';
import type { TenantNames } from './matching/tenant-names.js';
import { displayName, type SampleCounts, type SampleLedger } from './sample-ledger.js';
import type { OpenSums, Part } from './sums/series-sums.js';
import type { Sum } from './sums/sum.js';

export interface Sender {
  tenant: string;
  /** The only deployment that it may push to. */
  within?: string;
  /** It may push only to what they see. */
  viewer?: Viewer;
  /** Whether it is a poll, which runs on the replica that evaluates the deployment. */
  polled?: boolean;
  /** Told at once of each line that is rejected. */
  onRejected?: (cause: string, line: number) => void;
}

/** Whose share of the turns its pushes take. */
export function ownerOf({ tenant, within }: Sender): Owner {
  return { tenant, deployment: within };
}

interface LineNote {
  line: number;
  message: string;
}

export interface Receipt extends SampleCounts {
  /** The first rejected lines, and the first that matched nothing. */
  errors: LineNote[];
  unmatched_lines: LineNote[];
  /** Whether some line was for a deployment that the sender may not push to. */
  outOfScope: boolean;
}

const NONE_VISIBLE: Mismatch = () => 'it matches no instance of a deployment that you can see';
const MOST_ERRORS = 100;
const MOST_EXAMPLES = 3;
/** Under a document with thousands of patterns, far fewer samples than usual fill a turn. */
const LONGEST_TURN_MS = 40;

function badName({ metric, instance = '', stranger = '' }: Match): string | undefined {
  if (metric.startsWith(OWN_METRIC_PREFIX)) return `metrics named ${OWN_METRIC_PREFIX}* are Tidemark's own`;
  if (metric === '') return 'the metric has no name';
  if (Math.max(metric.length, instance.length, stranger.length) > LIMITS.nameLength)
    return `a name is longer than the limit of ${LIMITS.nameLength} characters`;
  return CONTROL_CHARACTER.test(metric) || CONTROL_CHARACTER.test(instance)
    ? 'a name holds a control character'
    : undefined;
}

/** Stands in for a name that was not read again. */
export function pathOf({ deployment, node, instance = '_', metric }: Match): string {
  return `${deployment}.${node}.${instance}.${metric}`;
}

/** One push: each of its samples is matched to its series and checked, or else noted in the receipt. */
export class Push implements SeriesSink {
  readonly receipt: Receipt = {
    accepted: 0,
    rejected: 0,
    unmatched: 0,
    errors: [],
    unmatched_lines: [],
    outOfScope: false,
  };
  readonly within: string | undefined;
  /** Samples of hosts that are no instances. They are judged together, at the end of the piece. */
  private readonly strays: { match: Match; host: string; reported: Reported; line: number }[] = [];
  /** Samples that are added to others, at the end of the piece. */
  private readonly parts: (Part & { name: ReportedName | undefined; line: number })[] = [];
  /** Sums that wait for the end of the push, where it is known which of their series have ended. */
  private readonly unsettled: OpenSums = new Map();
  /** Of this piece: the samples passed on that are no values of the sender's, and all that were handled. */
  private uncounted = 0;
  private handled = 0;
  private deadline = 0;
  /** Set where some deployment is hidden from the sender. */
  private readonly limitedViewer: Viewer | undefined;

  constructor(
    private readonly sender: Sender,
    readonly accepted: SampleBatch,
    private readonly names: TenantNames,
    private readonly ledger: SampleLedger,
    readonly arrival: number,
    private readonly relay?: Relay,
  ) {
    this.within = sender.within;
    this.limitedViewer = names.seesAll(sender.viewer) ? undefined : sender.viewer;
  }

  beginPiece(): void {
    this.accepted.length = this.uncounted = this.handled = 0;
    this.deadline = performance.now() + LONGEST_TURN_MS;
  }

  isFull(): boolean {
    return this.handled >= PIECE_ITEMS || performance.now() > this.deadline;
  }

  acceptsTime(time: number): boolean {
    return this.names.times.isPlain(time, this.arrival);
  }

  sample(reported: Reported, line: number): Placement | undefined {
    this.handled++;
    const match = this.match(reported.name);
    if (typeof match === 'function') return this.mismatch(match, reported, line);
    if (!match.twins) return this.admit(match, reported, line);
    for (const each of [match, ...match.twins]) this.admit(each, reported, line);
    return undefined;
  }

  private admit(match: Match, reported: Reported, line: number): Placement | undefined {
    const { name, value } = reported;
    const fault = badName(match);
    if (fault) return this.reject(fault, line, name);
    if (match.stranger !== undefined) return void this.strays.push({ match, host: match.stranger, reported, line });
    const contested = match.instance === undefined && !endsSeries(value) && this.names.senders.hearNode(match);
    const series = this.take(match, reported, line);
    if (series === undefined || contested) return undefined;
    return { series, validity: this.names.validityOf(name, match), summed: match.addend && (match as Summed) };
  }

  /** They are shared by the tenant, and say nothing of who may see what. */
  knownSeries(): KnownLines | undefined {
    return this.limitedViewer ? undefined : this.names.series.linesOf('remote write');
  }

  addSummed(match: Summed, time: number, value: number, line: number): void {
    const { addend, gaps } = match;
    this.parts.push({ match, addend, time, value, timed: true, sender: undefined, gaps, name: undefined, line });
  }

  /** For samples whose place is settled, and whose time is the server's. */
  *place(samples: readonly Sample[]): Steps {
    for (const [index, sample] of samples.entries()) {
      if (this.isFull()) yield;
      this.handled++;
      const fault = badName(sample);
      const series = fault ? this.reject(fault, index + 1) : this.seriesOf(sample, index + 1);
      if (series === undefined) continue;
      if (sample.instance === undefined && !endsSeries(sample.value)) this.names.senders.hearNode(sample);
      this.accept(series, sample.time, sample.value);
    }
  }

  /** The last steps, once all of the input has been read. */
  *close(): Steps {
    this.addParts();
    for (const [sum, match] of this.unsettled) {
      if (this.isFull()) yield;
      this.handled++;
      // The number that it had before the pause may have been given up.
      this.settle(sum, this.names.series.numberOf(match));
    }
  }

  /** Returns how many of the piece's values were accepted, which sums and markers make differ from the samples passed on. */
  endPiece(): number {
    this.addParts();
    const values = this.accepted.length - this.uncounted;
    this.receipt.accepted += values;
    return values;
  }

  reject(message: string, line: number, name?: ReportedName): undefined {
    const { receipt } = this;
    this.handled++;
    this.sender.onRejected?.(message, line);
    if (++receipt.rejected <= MOST_ERRORS) receipt.errors.push({ line, message });
    if (receipt.rejected <= MOST_EXAMPLES)
      this.ledger.addExample(this.names.tenant, 'rejected', name ? displayName(name) : '', message, this.arrival);
  }

  /** Rejects a sample whose place is known. */
  private refuse(match: Match, cause: string, line: number, name?: ReportedName): undefined {
    if (this.names.isRead(match)) this.names.refused.note(match, () => cause);
    this.reject(cause, line, name);
  }

  /** Returns the series of a sample that is taken. */
  private take(match: Match, { name, value, time: given }: Reported, line: number): number | undefined {
    const time = given === undefined ? this.arrival : this.names.times.correct(match, given, this.arrival);
    if (typeof time === 'string') return this.refuse(match, time, line, name);
    const series = this.seriesOf(match, line, name);
    if (series === undefined) return undefined;
    match.series = series;
    let { addend } = match;
    if (addend?.start !== undefined && given !== undefined && given !== time)
      addend = { ...addend, start: addend.start - (given - time) };
    const { stranger: sender, gaps } = match;
    if (addend) this.parts.push({ match, addend, time, value, timed: given !== undefined, sender, gaps, name, line });
    else this.accept(series, time, value);
    return series;
  }

  private judgeStrays(): void {
    const { senders } = this.names;
    const strays = this.strays.splice(0);
    for (const { match, host, reported } of strays) if (!endsSeries(reported.value)) senders.hear(match, host);
    for (const { match, host, reported, line } of strays) {
      const objection = senders.objection(match, host);
      if (!objection) this.take(match, reported, line);
      else if (!endsSeries(reported.value)) {
        senders.noteUnmatched(match, host, objection);
        this.mismatch(objection, reported, line);
      }
    }
  }

  private addParts(): void {
    if (this.strays.length > 0) this.judgeStrays();
    if (this.parts.length === 0) return;
    const parts = this.parts.splice(0);
    const open: OpenSums = new Map();
    this.uncounted -= parts.filter(({ value }) => !endsSeries(value)).length;
    const own = this.relay?.take(parts) ?? parts;
    this.names.sums.add(own, this.names.clock.monotonic(), open, ({ match, value, name, line }, cause) => {
      if (endsSeries(value)) return;
      this.uncounted++;
      this.refuse(match, cause, line, name ?? { kind: 'path', path: pathOf(match) });
    });
    for (const [sum, match] of open) {
      if (sum.complete) this.unsettled.set(sum, match);
      else this.settle(sum, match.series);
    }
  }

  private settle(sum: Sum, series: number | undefined): void {
    const totals = this.names.sums.settle(sum, this.names.clock.monotonic());
    if (series === undefined) return;
    for (const [time, value] of totals) this.accepted.add(series, time, value);
    this.uncounted += totals.length;
  }

  private accept(series: number, time: number, value: number): void {
    if (endsSeries(value)) this.uncounted++;
    this.accepted.add(series, time, value);
  }

  private seriesOf(match: Match, line: number, name?: ReportedName): number | undefined {
    const table = this.names.series;
    return (
      table.numberOf(match) ??
      this.refuse(
        match,
        `the tenant is at its limit of ${table.limit} active series, and this is a new one`,
        line,
        name,
      )
    );
  }

  private match(name: ReportedName): Match | Mismatch {
    const match = this.names.directory.match(name, this.within);
    if (!this.limitedViewer) return match;
    // The usual reasons name deployments, which here may be someone else's.
    return typeof match !== 'function' && this.names.sees(this.limitedViewer, match.deployment) ? match : NONE_VISIBLE;
  }

  private mismatch(mismatch: Mismatch, { name, value }: Reported, line: number): undefined {
    const { receipt } = this;
    // Markers follow an instance that is removed, so it is no news that they match nothing.
    if (endsSeries(value)) return;
    const { aim } = mismatch;
    if (aim)
      for (const node of aim.nodes)
        this.names.refused.note(
          { deployment: aim.deployment, node, instance: undefined, metric: aim.metric },
          mismatch,
        );
    if (mismatch === OUT_OF_SCOPE) {
      receipt.outOfScope = true;
      this.reject(mismatch(), line, name);
    } else if (++receipt.unmatched <= MOST_EXAMPLES) {
      const message = mismatch();
      receipt.unmatched_lines.push({ line, message });
      this.ledger.addExample(this.names.tenant, 'unmatched', displayName(name), message, this.arrival, mismatch.stands);
    }
  }
}
