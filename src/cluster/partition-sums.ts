import { deserialize, serialize } from 'node:v8';
import type { Intake } from '../ingest/intake.js';
import type { Match } from '../ingest/matching/directory.js';
import { nodeMetric } from '../ingest/series-table.js';
import type { Part, SavedSums } from '../ingest/sums/series-sums.js';
import { FORGET_AFTER } from '../ingest/sums/sum.js';
import type { DeploymentRef, NodeRef } from '../model/sample.js';
import type { Clock } from '../util/clock.js';
import { addTo } from '../util/collections.js';
import { mapInTurns } from '../util/slices.js';
import type { Interests } from './interests.js';
import { partOf, type partUnpacker } from './packed-parts.js';
import type { SharedLog, Tally } from './shared-log.js';

export interface SumServices {
  intake: Intake;
  interests: Pick<Interests, 'in'>;
  unpacker: ReturnType<typeof partUnpacker>;
  hasOtherReplicas(): boolean;
  clock: Clock;
}

/** Within this many seconds, each series of a sum that has begun again is expected to have reported. */
const REFILL_SECONDS = 60;
/** A cause that lasts is noticed again within this many seconds. */
export const DOUBT_SECONDS = 3;

/** The sums of one partition's deployments, at its owner. They are kept by the intake, which adds scrapes to them too. */
export class PartitionSums implements Tally<Buffer[]> {
  /** The metrics that policies read, and whose parts may come to any replica. */
  private readonly read = new Map<string, NodeRef & { metric: string; heardAt: number }>();
  /** Those that have been heard since the last checkpoint. A series brings the same match again and again. */
  private heard = new WeakSet<Match>();
  private doubt: { cause: string; until: number } | undefined;

  constructor(
    private readonly log: Pick<SharedLog<PartitionSums>, 'lease' | 'taker' | 'isRead' | 'timeOf'>,
    private readonly services: SumServices,
  ) {
    // What is left of an earlier lease has missed all that came since.
    this.close();
  }

  async restore(saved: Buffer[], age: number): Promise<void> {
    const { intake, clock } = this.services;
    const savedAt = clock.monotonic() - age;
    await mapInTurns(saved, (bytes) => {
      const [{ tenant, deployment }, sums, theirs] = deserialize(bytes) as [DeploymentRef, SavedSums, number];
      intake.namesOf(tenant).sums.restore(deployment, sums, savedAt - theirs);
    });
  }

  /** It takes turns, so it may hold later entries too. A sum knows a part that it is given twice. */
  save(): Promise<Buffer[]> {
    const now = this.services.clock.monotonic();
    this.heard = new WeakSet();
    for (const [key, { heardAt }] of this.read) if (now - heardAt > FORGET_AFTER) this.read.delete(key);
    return mapInTurns(this.slices(), ([ref, sums]) => serialize([ref, sums, now]));
  }

  take(entry: Buffer): void {
    const { unpacker } = this.services;
    unpacker.open(entry);
    if (unpacker.taker === this.log.taker) return;
    const tenants = new Map<string, Part[]>();
    for (let series = unpacker.next(); series; series = unpacker.next())
      addTo(tenants, series.tenant, partOf(series, unpacker));
    for (const [tenant, parts] of tenants) this.add(tenant, parts, unpacker.arrival);
  }

  add(tenant: string, parts: Part[], arrival: number): void {
    for (const { match } of parts) this.hear(tenant, match);
    this.services.intake.addRelayed(tenant, parts, arrival, this.log.timeOf(arrival));
  }

  /** For each part that is added. */
  hear(tenant: string, match: Match): void {
    const { intake, clock } = this.services;
    if (this.heard.has(match) || !intake.namesOf(tenant).isRead(match)) return;
    this.heard.add(match);
    const key = `${tenant}\n${nodeMetric(match)}`;
    const known = this.read.get(key);
    if (known) {
      known.heardAt = clock.monotonic();
      return;
    }
    // The copy lets go of the request that the names were cut from.
    const { deployment, node, metric } = match;
    const heard = structuredClone({ tenant, deployment, node, metric, heardAt: clock.monotonic() });
    this.read.set(key, heard);
    this.tellDoubt([heard]);
  }

  noteLoss(what: 'entries' | 'all'): void {
    if (what === 'entries') this.noteTrouble('Redis has lost what it held');
    else if (this.deployments().length > 0)
      this.raiseDoubt('its sums have begun again, and some series may not have reported yet', REFILL_SECONDS);
  }

  /** Parts that came to other replicas may not be coming here. */
  noteTrouble(cause: string): void {
    if (this.services.hasOtherReplicas()) this.raiseDoubt(`its sums may lack parts, since ${cause}`, DOUBT_SECONDS);
  }

  /** Tells the policies, which then do not scale in on these metrics. Call it each second: windows may be made anew. */
  tellDoubt(metrics: Iterable<NodeRef & { metric: string }> = this.read.values()): void {
    const { intake, clock } = this.services;
    const lapsesAfter = (this.doubt?.until ?? 0) - clock.monotonic();
    if (!this.doubt || lapsesAfter <= 0) return;
    const fault = { quality: 'partial', cause: this.doubt.cause, ours: true } as const;
    for (const { tenant, deployment, node, metric } of metrics)
      intake.notePoll({
        tenant,
        deployment,
        node,
        instance: undefined,
        poll: 'sums',
        metrics: [metric],
        fault,
        lapsesAfter,
      });
  }

  close(): void {
    for (const { tenant, deployment } of this.deployments())
      this.services.intake.namesOf(tenant).sums.forget(deployment);
  }

  private raiseDoubt(cause: string, seconds: number): void {
    const until = this.services.clock.monotonic() + seconds;
    if (this.doubt && until < this.doubt.until + 1) return;
    this.doubt = { cause, until };
    this.tellDoubt();
  }

  private deployments(): DeploymentRef[] {
    return this.services.interests.in(this.log.lease.fence.partition);
  }

  private *slices(): Iterable<[DeploymentRef, SavedSums]> {
    for (const { tenant, deployment } of this.deployments())
      for (const sums of this.services.intake.namesOf(tenant).sums.slicesOf(deployment))
        yield [{ tenant, deployment }, sums];
  }
}
