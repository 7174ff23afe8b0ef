import { NEWLINE } from '../collect/cursor.js';
import { type LineFormat, piecesOf, QuickReader } from '../collect/quick-lines.js';
import type { Parser } from '../collect/reported.js';
import { PIECE_BYTES, parseLinesInSteps, type SteppedParser } from '../collect/steps.js';
import type { PollOutcome } from '../model/poll-outcome.js';
import type { NodeRef, Sample } from '../model/sample.js';
import { SampleBatch, SeriesNumbers } from '../model/sample-batch.js';
import { Turns } from '../model/turns.js';
import type { Viewer } from '../model/visibility.js';
import type { Runtime } from '../telemetry/runtime.js';
import type { Catalog } from './catalog.js';
import { Push, type Receipt, type Sender } from './push.js';
import { PushLoad } from './push-load.js';
import { type SampleCounts, SampleLedger } from './sample-ledger.js';
import { SeriesTable, SWEEP_SECONDS } from './series-table.js';
import { TenantNames } from './tenant-names.js';

/** Takes matched samples to the windows and to history. */
export type Delivery = (samples: SampleBatch, arrival: number) => Promise<void> | void;

interface IntakeLimits {
  /** Seconds for which history keeps a sample. An older one is refused. */
  retention: number;
  seriesPerTenant: number;
}

/** Where every pushed or polled sample comes in: matched to its instance, checked, counted and passed on. */
export class Intake {
  readonly ledger = new SampleLedger();
  /** Pushes take turns, so that however many come, the engine's ticks get between them. */
  readonly turns = new Turns();
  readonly load: PushLoad;
  private readonly tenants = new Map<string, TenantNames>();
  private readonly numbers = new SeriesNumbers();
  private readonly accepted = new SampleBatch(this.numbers);
  private sweptAt: number;
  /** Polls run where their deployment is evaluated, so their outcomes need not cross replicas. */
  onPoll: ((outcome: PollOutcome) => void) | undefined;

  constructor(
    catalog: Catalog,
    private readonly deliver: Delivery,
    private readonly limits: IntakeLimits,
    private readonly runtime: Runtime,
  ) {
    this.load = new PushLoad(this.turns, runtime);
    this.sweptAt = runtime.clock.monotonic();
    catalog.subscribe(({ tenant, deployment }, topology) => this.namesOf(tenant).follow(deployment, topology));
  }

  /** Whether no deployment of the tenant is hidden from them. */
  seesAll(tenant: string, viewer: Viewer | undefined): boolean {
    return this.namesOf(tenant).seesAll(viewer);
  }

  /** Tells the policies how a poll ended. Call it before passing on the poll's samples. */
  notePoll(outcome: PollOutcome): void {
    this.onPoll?.(outcome);
  }

  /** Warnings of samples that replace each other. */
  clashesOf({ tenant, deployment, node }: NodeRef): string[] {
    return this.namesOf(tenant).directory.clashesOf(deployment, node);
  }

  /** In one turn, so for input that is known to be small. */
  push<Input>(sender: Sender, parse: Parser<Input>, input: Input): Promise<Receipt> {
    return this.receive(sender, (push) => {
      parse(input, push);
      return [];
    });
  }

  pushInSteps(sender: Sender, parse: SteppedParser, bytes: Buffer): Promise<Receipt> {
    return this.receive(sender, (push) => parse(bytes, push));
  }

  /** As `push` with the format's plain parser, but quicker. @param bytes UTF-8. */
  pushLines(sender: Sender, format: LineFormat, bytes: Buffer): Promise<Receipt> {
    const names = this.namesOf(sender.tenant);
    // Known lines are shared by the tenant, and say nothing of who may see what.
    if (!bytes.includes(NEWLINE) || !names.seesAll(sender.viewer))
      return this.receive(sender, (push) => parseLinesInSteps(bytes, push, format.parseLine));
    return this.receive(sender, function* (push) {
      let line = 1;
      for (const piece of piecesOf(bytes, PIECE_BYTES)) {
        if (line > 1) yield;
        line = new QuickReader(piece, format, names.series.linesOf(format.name), push).read(line);
      }
    });
  }

  /** For one tenant's samples whose place is already known. */
  async accept(samples: readonly Sample[]): Promise<void> {
    const [first] = samples;
    if (!first) return;
    await this.receive({ tenant: first.tenant }, (push) => {
      for (const [index, sample] of samples.entries()) push.placed(sample, index + 1);
      return [];
    });
  }

  /** @param read Is called in the first turn, and gets another for each time that it yields. */
  private async receive(sender: Sender, read: (push: Push) => Iterable<void>): Promise<Receipt> {
    const { tenant } = sender;
    const arrival = this.runtime.clock.now();
    const elapsed = this.runtime.clock.monotonic();
    if (elapsed >= this.sweptAt + SWEEP_SECONDS) {
      this.sweptAt = elapsed;
      for (const { series } of this.tenants.values()) series.sweep();
    }
    const push = new Push(sender, this.accepted, this.namesOf(tenant), this.ledger, arrival, this.limits.retention);
    let steps: Iterator<void> | undefined;
    let done: boolean | undefined;
    try {
      while (!done)
        await this.turns.run(() => {
          this.accepted.length = 0;
          steps ??= read(push)[Symbol.iterator]();
          done = steps.next().done;
          return this.pass(tenant, push.finish(), arrival);
        });
    } finally {
      this.count(tenant, 'rejected', push.receipt.rejected);
      this.count(tenant, 'unmatched', push.receipt.unmatched);
    }
    return push.receipt;
  }

  private async pass(tenant: string, values: number, arrival: number): Promise<void> {
    if (this.accepted.length === 0) return this.count(tenant, 'accepted', values);
    try {
      await this.deliver(this.accepted, arrival);
    } catch (error) {
      this.runtime.metrics.dropped.inc({ cause: 'undelivered' }, values);
      throw error;
    }
    this.count(tenant, 'accepted', values);
  }

  private count(tenant: string, outcome: keyof SampleCounts, samples: number): void {
    if (samples === 0) return;
    this.ledger.report(tenant)[outcome] += samples;
    this.runtime.metrics.samples.inc({ outcome }, samples);
  }

  private namesOf(tenant: string): TenantNames {
    const names =
      this.tenants.get(tenant) ??
      new TenantNames(tenant, new SeriesTable(tenant, this.limits.seriesPerTenant, this.numbers));
    this.tenants.set(tenant, names);
    return names;
  }
}
