import { factsOf } from '../drivers/driver.js';
import type { EventRecord } from '../model/records.js';
import { type DeploymentRef, deploymentKey, type NodeRef } from '../model/sample.js';
import type { Runtime } from '../telemetry/runtime.js';
import { type Loop, repeat } from '../util/clock.js';
import { Background } from '../util/concurrency.js';
import { messageOf } from '../util/errors.js';
import { FairQueue, type Release } from '../util/fair-share.js';
import { Heap, type Placed } from '../util/heap.js';
import { pacer } from '../util/turns.js';
import { LatePolls } from './late-polls.js';
import { PollHealth } from './poll-health.js';

export interface Poll {
  node: NodeRef;
  /** Names the poll within its node, in messages too. */
  label: string;
  /** `query`, `target`, or the key of a source that polls instances. */
  source: string;
  interval: number;
  /** Stands for what the poll asks, and of whom. Where this or the interval changes, the poll begins anew. */
  settings?: string;
  /**
   * @param signal Aborts once the poll is removed or edited, or the server stops.
   * @param identity The same object at each run, until the poll begins anew.
   */
  run(signal: AbortSignal, identity?: object): Promise<void>;
}

/** Makes some of a deployment's polls. One that throws takes no other's polls with it. */
export type PollMaker = () => Iterable<Poll>;

interface Schedule extends Placed {
  poll: Poll;
  health: PollHealth;
  dueAt: number;
  running: AbortController | undefined;
  ended: boolean;
}

interface Polled {
  /** By node, and then by label. */
  nodes: Map<string, { health: PollHealth; schedules: Map<string, Schedule> }>;
  /** Why some of its polls could not be made. */
  fault: string | undefined;
}

const ROUND_SECONDS = 0.25;
/** After a round that began a whole group. Hundreds that begin together wait on each other, and their garbage lasts. */
const BUSY_ROUND_SECONDS = 0.05;
/** A poll that takes a quarter of a second holds 850 slots at 3,400 a second. */
const INSTANCE_SLOTS = 1024;
const NODE_SLOTS = 256;
/** Of each pool, before the event loop goes round. */
const STARTS_PER_TURN = 64;
/** A tenant's new polls begin this many a second, or faster where that would outlast their interval or a minute. */
const FIRST_POLLS_PER_SECOND = 200;
/** So many new polls share a time. */
const GROUP = FIRST_POLLS_PER_SECOND * ROUND_SECONDS;
const LONGEST_SPREAD = 60;
const REMAKE_SECONDS = 5;

function poolOf({ source }: Poll): 'target' | 'query' | 'instance' {
  return source === 'target' || source === 'query' ? source : 'instance';
}

/** Runs periodic polls side by side, in fair shares. A poll that is not due costs nothing. Times are monotonic. */
export class Poller {
  private readonly deployments = new Map<string, Polled>();
  /** The deployments whose polls are to be made again, and from when. */
  private readonly outdated = new Map<string, { makers: readonly PollMaker[]; from: number }>();
  private readonly timetable = new Heap<Schedule>((one, other) => one.dueAt < other.dueAt);
  /** Apart, so that neither a target's status nor a query waits behind the polls of instances. */
  private readonly pools = {
    target: new FairQueue<Schedule>(NODE_SLOTS),
    query: new FairQueue<Schedule>(NODE_SLOTS),
    instance: new FairQueue<Schedule>(INSTANCE_SLOTS),
  };
  /** Left unaborted by polls of instances, which run no plug-in that might hold on to one. A new signal is slow to make, and slower to collect. */
  private readonly spareControllers: AbortController[] = [];
  private readonly tasks: Background;
  private readonly late: LatePolls;
  private loop: Loop | undefined;
  private nextDispatch: NodeJS.Immediate | undefined;
  private stopped = false;
  private dueLastRound = 0;

  constructor(
    private readonly record: (...events: EventRecord[]) => Promise<void>,
    private readonly runtime: Runtime,
  ) {
    this.tasks = new Background(this.onError);
    this.late = new LatePolls(runtime);
  }

  start(): void {
    const pause = (): number => (this.dueLastRound < GROUP ? ROUND_SECONDS : BUSY_ROUND_SECONDS);
    this.loop = repeat(this.runtime.clock, pause, () => this.round(), this.onError);
  }

  /** Replaces a deployment's polls, in the next round. Those that are as they were keep their times. */
  follow(ref: DeploymentRef, makers: readonly PollMaker[]): void {
    this.outdated.set(deploymentKey(ref), { makers, from: Number.NEGATIVE_INFINITY });
  }

  /** The node's polls that fail, cannot be made or are behind. */
  failuresOf(ref: NodeRef): string[] {
    const polled = this.deployments.get(deploymentKey(ref));
    const node = polled?.nodes.get(ref.node);
    const ofNode = node?.health.warnings(node.schedules.keys(), this.runtime.clock.monotonic()) ?? [];
    return polled?.fault ? [polled.fault, ...ofNode] : ofNode;
  }

  async stop(): Promise<void> {
    this.stopped = true;
    await this.loop?.stop();
    for (const { nodes } of this.deployments.values())
      for (const { schedules } of nodes.values()) for (const schedule of schedules.values()) this.end(schedule);
    await this.tasks.settled();
  }

  private readonly onError = (err: unknown): void => this.runtime.log.error({ err }, 'polling failed');

  private async round(): Promise<void> {
    if (this.outdated.size > 0) await this.remakeOutdated();
    const now = this.runtime.clock.monotonic();
    const events = this.late.takeEvents(now);
    if (events) this.tasks.add(this.record(...events));
    this.dueLastRound = 0;
    let due = this.timetable.first;
    if (!due || due.dueAt > now) return;
    for (; due && due.dueAt <= now; due = this.timetable.first) {
      const { node, label, interval } = due.poll;
      this.timetable.remove(due);
      this.dueLastRound++;
      due.health.waiting.set(label, { since: now, interval });
      this.pools[poolOf(due.poll)].add(node, due);
    }
    this.dispatch();
  }

  private async remakeOutdated(): Promise<void> {
    const { clock } = this.runtime;
    const pace = pacer();
    const batches = new Map<string, Schedule[]>();
    for (const key of [...this.outdated.keys()]) {
      const { makers = [], from = 0 } = this.outdated.get(key) ?? {};
      if (from > clock.monotonic()) continue;
      this.outdated.delete(key);
      for (const schedule of await this.remake(key, makers, pace)) {
        const batch = `${schedule.poll.source}/${schedule.poll.node.tenant}`;
        if (!batches.get(batch)?.push(schedule)) batches.set(batch, [schedule]);
      }
    }
    // Polls keep the places that they begin in, so this evens out every later interval too.
    const now = clock.monotonic();
    for (const batch of batches.values()) {
      for (const [index, schedule] of batch.entries()) {
        const rate = Math.max(FIRST_POLLS_PER_SECOND, batch.length / Math.min(schedule.poll.interval, LONGEST_SPREAD));
        schedule.dueAt = now + (index - (index % GROUP)) / rate;
        this.timetable.put(schedule);
      }
    }
  }

  /** Returns the new schedules, which have no time yet. */
  private async remake(key: string, makers: readonly PollMaker[], pace: () => unknown): Promise<Schedule[]> {
    const before = this.deployments.get(key);
    const after: Polled = { nodes: new Map(), fault: undefined };
    const added: Schedule[] = [];
    for (const make of makers) {
      try {
        for (const poll of make()) {
          const schedule = this.place(poll, before, after);
          if (schedule) added.push(schedule);
          const pause = pace();
          if (pause) await pause;
        }
      } catch (err) {
        after.fault = `some polls of this deployment cannot be set up: ${messageOf(err)}`;
        if (after.fault !== before?.fault) this.runtime.log.error({ err, deployment: key }, 'polls cannot be set up');
      }
    }
    for (const { schedules } of before?.nodes.values() ?? []) for (const left of schedules.values()) this.end(left);
    if (after.nodes.size > 0 || after.fault) this.deployments.set(key, after);
    else this.deployments.delete(key);
    if (after.fault && !this.outdated.has(key))
      this.outdated.set(key, { makers, from: this.runtime.clock.monotonic() + REMAKE_SECONDS });
    return added;
  }

  /** Moves the poll's schedule from `before` to `after`. Where it has none that still fits, returns a new one. */
  private place(poll: Poll, before: Polled | undefined, after: Polled): Schedule | undefined {
    const earlier = before?.nodes.get(poll.node.node);
    let node = after.nodes.get(poll.node.node);
    if (!node) {
      node = { health: earlier?.health ?? new PollHealth(), schedules: new Map() };
      after.nodes.set(poll.node.node, node);
    }
    if (node.schedules.has(poll.label)) return undefined;
    const known = earlier?.schedules.get(poll.label);
    if (known?.poll.interval === poll.interval && known.poll.settings === poll.settings) {
      earlier?.schedules.delete(poll.label);
      known.poll = poll;
      node.schedules.set(poll.label, known);
      return undefined;
    }
    const schedule = { poll, health: node.health, dueAt: 0, place: -1, running: undefined, ended: false };
    node.schedules.set(poll.label, schedule);
    return schedule;
  }

  private end(schedule: Schedule): void {
    schedule.ended = true;
    schedule.running?.abort();
    schedule.health.failures.delete(schedule.poll.label);
    schedule.health.waiting.delete(schedule.poll.label);
    this.timetable.remove(schedule);
  }

  private get waiting(): number {
    return this.pools.target.waiting + this.pools.query.waiting + this.pools.instance.waiting;
  }

  private dispatch(): void {
    if (this.stopped) return;
    for (const pool of Object.values(this.pools)) {
      let started = 0;
      for (let more = 1; more > 0 && started < STARTS_PER_TURN; started += more) more = this.startSome(pool);
      if (started >= STARTS_PER_TURN) this.dispatchSoon();
    }
    this.runtime.metrics.pollsWaiting.set(this.waiting);
  }

  /**
   * Starts the poll whose turn it is. In a long line, its deployment's next ones go with it. Else a node's polls would
   * end in as many ticks, each of which decides afresh, and polls that are behind would never catch up.
   */
  private startSome(pool: FairQueue<Schedule>): number {
    const most = pool.waiting > STARTS_PER_TURN ? GROUP : 1;
    let started = 0;
    for (let next = pool.next(); next; next = ++started < most ? pool.nextOf(next.item.poll.node) : undefined) {
      if (next.item.ended) next.release();
      else this.tasks.add(this.run(next.item, next.release));
    }
    return started;
  }

  private dispatchSoon(): void {
    if (this.waiting === 0) return;
    this.nextDispatch ??= setImmediate(() => {
      this.nextDispatch = undefined;
      this.dispatch();
    });
  }

  private async run(schedule: Schedule, release: Release): Promise<void> {
    const { poll, health } = schedule;
    const { clock } = this.runtime;
    const now = clock.monotonic();
    const late = health.begin(poll.label, now);
    if (late) this.late.note(poll, late, this.waiting);
    // From when it was due, so that the rounds' coarseness does not stretch the interval.
    schedule.dueAt = Math.max(schedule.dueAt + poll.interval, now + poll.interval / 2);
    const reuses = poolOf(poll) === 'instance';
    const running = (reuses && this.spareControllers.pop()) || new AbortController();
    schedule.running = running;
    try {
      await poll.run(running.signal, schedule);
      if (!schedule.ended) health.failures.delete(poll.label);
    } catch (error) {
      if (schedule.ended) return;
      schedule.dueAt = Math.max(schedule.dueAt, clock.monotonic() + (factsOf(error).retryAfter ?? 0));
      this.noteFailure(schedule, `${poll.label}: ${messageOf(error)}`);
    } finally {
      schedule.running = undefined;
      if (!schedule.ended) this.timetable.put(schedule);
      if (!schedule.ended && reuses) this.spareControllers.push(running);
      release();
      this.dispatchSoon();
    }
  }

  private noteFailure({ poll, health }: Schedule, failure: string): void {
    const { tenant, deployment, node } = poll.node;
    if (failure !== health.failures.get(poll.label))
      this.runtime.log.warn({ tenant, deployment, node, cause: failure }, 'a poll failed');
    this.runtime.metrics.pollFailures.inc({ source: poll.source });
    health.failures.set(poll.label, failure);
  }
}
