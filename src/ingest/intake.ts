import type { PollOutcome } from '../model/poll-outcome.js';
import { endsSeries, type NodeRef, type Sample } from '../model/sample.js';
import { SampleBatch, SeriesNumbers } from '../model/sample-batch.js';
import type { Viewer } from '../model/visibility.js';
import type { Catalog } from '../store/catalog.js';
import type { Runtime } from '../telemetry/runtime.js';
import type { Owner } from '../util/fair-share.js';
import { Turns } from '../util/turns.js';
import { NEWLINE } from './formats/cursor.js';
import { parseLines } from './formats/lines.js';
import { type LineFormat, QuickReader } from './formats/quick-lines.js';
import type { Steps } from './formats/steps.js';
import type { IntakeNews, Refusal, Surroundings } from './intake-news.js';
import type { Match } from './matching/match.js';
import { TenantNames } from './matching/tenant-names.js';
import { ownerOf, Push, pathOf, type Receipt, type Sender } from './push.js';
import { PushLoad } from './push-load.js';
import { RefusedSeries } from './refused-series.js';
import { type SampleCounts, SampleLedger } from './sample-ledger.js';
import { SeriesTable, SWEEP_SECONDS } from './series-table.js';
import type { OpenSums, Part } from './sums/series-sums.js';

/** Takes matched samples to the windows and to history. @param isLocal Whether no other replica gets samples of their series. */
export type Delivery = (samples: SampleBatch, arrival: number, isLocal: boolean) => Promise<void> | void;

interface IntakeLimits {
  /** Seconds for which history keeps a sample. An older one is refused. */
  retention: number;
  seriesPerTenant: number;
}

function* readToEnd(push: Push, read: (push: Push) => Steps): Steps {
  yield* read(push);
  yield* push.close();
}

/** Where every pushed or polled sample comes in: matched to its instance, checked, counted and passed on. */
export class Intake {
  readonly ledger: SampleLedger;
  /** Pushes take turns, so that however many come, the engine's ticks get between them. */
  private readonly turns = new Turns();
  readonly load: PushLoad;
  /** For the server to fill in. */
  readonly surroundings: Surroundings = {};
  private readonly tenants = new Map<string, TenantNames>();
  /** By tenant, the change of names that is still being followed. */
  private readonly following = new Map<string, Promise<void>>();
  readonly numbers = new SeriesNumbers();
  private readonly accepted = new SampleBatch(this.numbers);
  private sweptAt: number;
  /** It is emptied at each sweep, so that a series which still reports is looked up between two. */
  private relayedSeries = new WeakMap<Match, number>();
  /** Polls run where their deployment is evaluated, so their outcomes need not cross replicas. */
  onPoll: ((outcome: PollOutcome) => void) | undefined;

  constructor(
    catalog: Catalog,
    private readonly deliver: Delivery,
    private readonly limits: IntakeLimits,
    private readonly runtime: Runtime,
  ) {
    this.ledger = new SampleLedger(runtime.clock);
    this.load = new PushLoad(this.turns, runtime);
    this.sweptAt = runtime.clock.monotonic();
    catalog.subscribe((ref, topology) => this.follow(ref, this.namesOf(ref.tenant).follow(ref.deployment, topology)));
  }

  /** Whether no deployment of the tenant is hidden from them. */
  seesAll(tenant: string, viewer: Viewer | undefined): boolean {
    return this.namesOf(tenant).seesAll(viewer);
  }

  /** Tells the policies how a poll ended. Tell of a fault before the poll's samples are passed on, and of a whole answer after. */
  notePoll(outcome: PollOutcome): void {
    this.onPoll?.(outcome);
  }

  /** Takes what another replica's intake has told. */
  hear(news: IntakeNews): void {
    if (news.kind === 'refused') this.noteRefusal(news);
    else this.namesOf(news.tenant).hear(news);
  }

  /** Of samples that replace each other, that come from strangers, or whose clock is wrong. */
  warningsOf(ref: NodeRef): string[] {
    const { directory, warnings } = this.namesOf(ref.tenant);
    return [...directory.clashesOf(ref.deployment, ref.node), ...warnings.of(ref, this.runtime.clock.monotonic())];
  }

  /** Runs work on samples, each step in one of the owner's turns. */
  async inTurns<Result>(owner: Owner, steps: Steps<Result>): Promise<Result> {
    for (;;) {
      const step = await this.turns.run(async () => steps.next(), owner);
      if (step.done) return step.value;
    }
  }

  push<Input>(sender: Sender, parse: (input: Input, sink: Push) => Steps, input: Input): Promise<Receipt> {
    return this.receive(sender, (push) => parse(input, push));
  }

  /** As `push` with the format's plain parser, but quicker. @param bytes UTF-8. */
  pushLines(sender: Sender, format: LineFormat, bytes: Buffer): Promise<Receipt> {
    const names = this.namesOf(sender.tenant);
    // Known lines are shared by the tenant, and say nothing of who may see what.
    if (!bytes.includes(NEWLINE) || !names.seesAll(sender.viewer))
      return this.receive(sender, (push) => parseLines(bytes, push, format));
    return this.receive(sender, (push) =>
      new QuickReader(bytes, format, () => names.series.linesOf(format.name), push).read(),
    );
  }

  /** For one deployment's samples whose place is already known. Says why one was refused, if one was. */
  async accept(samples: readonly Sample[]): Promise<string | undefined> {
    const [first] = samples;
    if (!first) return undefined;
    const { errors } = await this.receive({ tenant: first.tenant, within: first.deployment, polled: true }, (push) =>
      push.place(samples),
    );
    return errors[0]?.message;
  }

  /** Adds parts that another replica has accepted, at once, and passes their totals on. @param now Monotonic. */
  addRelayed(tenant: string, parts: Part[], arrival: number, now: number): void {
    this.sweepIfDue();
    const names = this.namesOf(tenant);
    const open: OpenSums = new Map();
    names.sums.add(parts, now, open, ({ match, value }, cause) => {
      if (endsSeries(value)) return;
      if (names.isRead(match)) names.refused.note(match, () => cause);
      this.ledger.addExample(tenant, 'rejected', pathOf(match), cause, arrival);
      this.count(tenant, 'rejected', 1);
    });
    this.accepted.length = 0;
    for (const [sum, match] of open) {
      const totals = names.sums.settle(sum, now);
      const known = this.relayedSeries.get(match);
      const series = known ?? names.series.numberOf(match);
      if (series === undefined) continue;
      if (known === undefined) this.relayedSeries.set(match, series);
      for (const [time, value] of totals) this.accepted.add(series, time, value);
    }
    // They go to this replica's own windows. If it has just lost them, their next owner adds the parts again.
    this.pass({ tenant, polled: true }, 0, arrival).catch(() => undefined);
  }

  /** A small change is followed at once. A large one takes turns, and the tenant's next change waits for it. */
  private follow(owner: Owner, steps: Steps): Promise<void> | undefined {
    const { tenant } = owner;
    const before = this.following.get(tenant);
    if (!before && steps.next().done) return undefined;
    const following = (before ?? Promise.resolve())
      .then(() => this.inTurns(owner, steps))
      .catch((err: unknown) => this.runtime.log.error({ err, ...owner }, "a deployment's names could not be read"))
      .finally(() => this.following.get(tenant) === following && this.following.delete(tenant));
    this.following.set(tenant, following);
    return following;
  }

  /** @param read Is called in the first turn, and gets another for each time that it yields. */
  private async receive(sender: Sender, read: (push: Push) => Steps): Promise<Receipt> {
    const { tenant } = sender;
    const arrival = this.runtime.clock.now();
    this.sweepIfDue();
    const relay = sender.polled ? undefined : this.surroundings.relay?.(tenant, arrival);
    const push = new Push(sender, this.accepted, this.namesOf(tenant), this.ledger, arrival, relay);
    const steps = readToEnd(push, read);
    let done: boolean | undefined;
    // No piece waits for the delivery of the one before, so that they can cross Redis together.
    const deliveries: Promise<unknown>[] = [];
    const failures: unknown[] = [];
    try {
      while (!done && failures.length === 0)
        await this.turns.run(async () => {
          push.beginPiece();
          done = steps.next().done;
          deliveries.push(this.pass(sender, push.endPiece(), arrival).catch((error) => failures.push(error)));
        }, ownerOf(sender));
      await Promise.all([relay?.end(), ...deliveries]);
      if (failures.length > 0) throw failures[0];
    } finally {
      this.count(tenant, 'rejected', push.receipt.rejected);
      this.count(tenant, 'unmatched', push.receipt.unmatched);
    }
    return push.receipt;
  }

  private noteRefusal({ tenant, deployment, node, instance, metric, cause, seconds }: Refusal): void {
    const fault = { quality: 'failed', cause, ours: true } as const;
    this.notePoll({
      tenant,
      deployment,
      node,
      instance,
      poll: 'refused samples',
      metrics: [metric],
      fault,
      lapsesAfter: seconds,
    });
  }

  private sweepIfDue(): void {
    const now = this.runtime.clock.monotonic();
    if (now < this.sweptAt + SWEEP_SECONDS) return;
    this.sweptAt = now;
    this.relayedSeries = new WeakMap();
    for (const names of this.tenants.values()) names.sweep();
  }

  private async pass({ tenant, polled = false }: Sender, values: number, arrival: number): Promise<void> {
    if (this.accepted.length === 0) return this.count(tenant, 'accepted', values);
    try {
      await this.deliver(this.accepted, arrival, polled);
    } catch (error) {
      this.runtime.metrics.dropped.inc({ cause: 'undelivered' }, values);
      throw error;
    }
    this.count(tenant, 'accepted', values);
  }

  private count(tenant: string, outcome: keyof SampleCounts, samples: number): void {
    if (samples === 0) return;
    this.ledger.count(tenant, outcome, samples);
    this.runtime.metrics.samples.inc({ outcome }, samples);
  }

  namesOf(tenant: string): TenantNames {
    const known = this.tenants.get(tenant);
    if (known) return known;
    const series = new SeriesTable(tenant, this.limits.seriesPerTenant, this.numbers);
    const report = (refusal: Refusal): void => {
      this.noteRefusal(refusal);
      this.surroundings.tell?.(refusal);
    };
    const { clock } = this.runtime;
    const refused = new RefusedSeries(tenant, report, clock);
    const names = new TenantNames(tenant, series, refused, this.limits.retention, this.surroundings, clock);
    this.tenants.set(tenant, names);
    return names;
  }
}
