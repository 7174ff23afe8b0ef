import { randomUUID } from 'node:crypto';
import type { Lease } from '../engine/ownership.js';
import { type DeploymentRef, deploymentKey } from '../model/sample.js';
import {
  type Fence,
  LEASE_SECONDS,
  type Leases,
  type LeaseView,
  MembershipRefused,
  PARTITIONS,
} from '../store/leases.js';
import type { Log } from '../telemetry/log.js';
import { type Loop, repeat, systemClock } from '../util/clock.js';
import { messageOf } from '../util/errors.js';

export interface PartitionLease extends Lease {
  fence: Fence;
}

const ROUND_SECONDS = 0.5;
/** After the database has been away every lease has lapsed, and the first replica back must not take them all. */
const REJOIN_PATIENCE = 2;

/** Ends the id of a member that reads streams in binary form. One of 0.1.0 does not. */
const READS_PACKED = '.packed';

export function newMemberId(): string {
  return randomUUID() + READS_PACKED;
}

/** FNV-1a. Every replica of every version must agree on it. */
export function partitionOf(ref: DeploymentRef): number {
  const key = deploymentKey(ref);
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return (hash >>> 8) % PARTITIONS;
}

/** This process's place among the others. It runs on real time, since leases run on the database's. */
export class Membership {
  readonly leases = new Map<number, PartitionLease>();
  /** Why this process is shut out, where it is. */
  refusal: string | undefined;
  /** How many times the leases have been renewed. */
  rounds = 0;
  /** Whether a replica of 0.1.0 is running too. */
  hasOlderReplica = false;
  private view: LeaseView = { held: new Map(), owners: new Map(), replicas: [] };
  private takeFrom = Number.NEGATIVE_INFINITY;
  private failing = false;
  private loop: Loop | undefined;
  private onChange: () => void = () => undefined;

  constructor(
    private readonly table: Leases,
    private readonly log: Log,
  ) {}

  get replicas(): readonly string[] {
    return this.view.replicas;
  }

  ownerOf(ref: DeploymentRef): string | undefined {
    return this.view.owners.get(partitionOf(ref));
  }

  /** A member that stands in the way may have died a moment ago, so its lease is waited out. */
  async join(): Promise<void> {
    for (const deadline = systemClock.monotonic() + LEASE_SECONDS + 1; ; await systemClock.sleep(ROUND_SECONDS)) {
      try {
        return await this.table.join(true);
      } catch (error) {
        if (!(error instanceof MembershipRefused) || systemClock.monotonic() > deadline) throw error;
      }
    }
  }

  /** Resolves after the first round, so a lone replica owns everything by then. */
  async start(onChange: () => void): Promise<void> {
    this.onChange = onChange;
    await this.round();
    const onError = (error: unknown): void => {
      if (!this.failing) this.log.warn({ cause: messageOf(error) }, 'leases cannot be renewed');
      this.failing = true;
    };
    this.loop = repeat(systemClock, ROUND_SECONDS, () => this.round(), onError);
  }

  /** Hands its partitions on at once, with no wait for the leases to lapse. */
  async leave(): Promise<void> {
    await this.loop?.stop();
    await this.table.leave();
  }

  private async round(): Promise<void> {
    if (!(await this.table.heartbeat())) {
      this.takeFrom = systemClock.monotonic() + REJOIN_PATIENCE;
      await this.table.join(false).catch((error: unknown) => {
        if (error instanceof MembershipRefused) {
          this.refusal = error.message;
          this.adopt({ held: new Map(), owners: new Map(), replicas: [] });
        }
        throw error;
      });
    }
    this.refusal = undefined;
    this.adopt(await this.table.balance(systemClock.monotonic() >= this.takeFrom));
    this.failing = false;
    this.rounds++;
  }

  private adopt(view: LeaseView): void {
    this.view = view;
    this.hasOlderReplica = view.replicas.some((id) => !id.endsWith(READS_PACKED));
    const lost = [...this.leases.values()].filter(({ fence }) => view.held.get(fence.partition) !== fence.token);
    for (const { fence } of lost) this.leases.delete(fence.partition);
    const gained = [...view.held].filter(([partition]) => !this.leases.has(partition));
    for (const [partition, token] of gained) this.leases.set(partition, { fence: { partition, token }, ready: false });
    if (lost.length + gained.length === 0) return;
    this.log.info(
      { gained: gained.length, lost: lost.length, partitions: this.leases.size, replicas: view.replicas.length },
      'partitions moved',
    );
    this.onChange();
  }
}
